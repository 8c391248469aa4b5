"""Whether a refit does clearly worse on recent readings than the bundle in service.

The two meet only on readings that neither was fitted on. That favors the one in service, whose fit
saw more than the refit's rehearsal did, and an ordinary refit should go out. So it takes a wide
margin, held hour after hour, to stop one.
"""

import math
from dataclasses import replace

import numpy as np

from edgefc.core.panel import Panel
from edgefc.core.times import HOUR
from edgefc.forecast.bundles.bundle import Bundle, Info
from edgefc.forecast.engine import Engine
from edgefc.training.parallel.network import Source
from edgefc.training.train import Trained
from edgefc.training.validation import Errors, run_held_out

CLEARLY_WORSE = 1.15  # times the error
MOST_HOURS = 0.75  # the share of them in which it must also be behind
LEAST_HOURS = 6
SAMPLED_STATIONS = 200  # spread evenly over a larger network


def objection(refit: Trained, serving: Bundle, readings: Source) -> str | None:
    """Why the refit should be held back, or None."""
    new, old = refit.bundle.info, serving.info
    if (new.horizons, new.measure) != (old.horizons, old.measure):
        return None  # the operator asked for something else, and the errors are not alike
    if abs(new.trained_until - old.trained_until) < LEAST_HOURS * HOUR:
        worse = compare_rehearsals(new, old)
    else:
        errors = _errors_since_release(serving, new, readings)
        worse = compare_errors(refit.held_out, errors) if errors else None
    if worse is None:
        return None
    return (
        f"its error on recent readings is {worse[0]:.3g}, against {worse[1]:.3g} for "
        f"version {old.model_version}, which stays in service"
    )


def compare_errors(new: Errors, old: Errors) -> tuple[float, float] | None:
    """Both mean errors, if the new one is clearly worse where both forecast the same things."""
    new, old = new.shared_with(old), old.shared_with(new)
    new_order, old_order = (np.argsort(np.array(e.stations, str)) for e in (new, old))
    alike = (new.count[:, new_order] == old.count[:, old_order]) & (old.count[:, old_order] > 0)
    hour = np.unique(new.origins // HOUR, return_inverse=True)[1]
    count, new_total, old_total = (
        np.bincount(hour, np.where(alike, cells, 0).sum(axis=1))
        for cells in (new.count[:, new_order], new.total[:, new_order], old.total[:, old_order])
    )
    behind = (new_total > old_total)[count > 0]
    if len(behind) < LEAST_HOURS or behind.mean() < MOST_HOURS:
        return None
    return _if_clearly_worse(new_total.sum() / count.sum(), old_total.sum() / count.sum())


def compare_rehearsals(new: Info, old: Info) -> tuple[float, float] | None:
    """For two fits that end together, and so leave too few readings that neither has seen."""
    if not new.scores or not old.scores or set(new.targets) != set(old.targets):
        return None
    if abs(new.scores.start - old.scores.start) >= LEAST_HOURS * HOUR:
        return None
    ours, theirs = new.scores.last_value_mae, old.scores.last_value_mae
    # The spans differ a little, and the last value's errors tell how much harder one is.
    harder = max(ours / theirs, 1) if ours and theirs else 1
    return _if_clearly_worse(new.scores.mae, old.scores.mae * harder)


def _errors_since_release(serving: Bundle, new: Info, readings: Source) -> Errors | None:
    """As devices will have run it: learning as it goes."""
    shared = sorted(set(serving.info.targets).intersection(new.targets))
    if not shared or serving.info.trained_until >= new.trained_until:
        return None
    engine = Engine(serving.cut(shared[:: math.ceil(len(shared) / SAMPLED_STATIONS)]))
    if engine.next_slot < new.trained_from:
        engine.restart_at(new.trained_from)
    info = engine.bundle.info
    part = readings.select(info.stations)
    errors, _ = run_held_out(engine, part if isinstance(part, Panel) else part.load())
    is_target = np.isin(info.stations, info.targets)
    return replace(errors, count=errors.count * is_target)


def _if_clearly_worse(new: float, old: float) -> tuple[float, float] | None:
    return (new, old) if new > CLEARLY_WORSE * old + 0.01 else None  # forecasts have two decimals
