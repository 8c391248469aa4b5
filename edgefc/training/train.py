"""From readings and a recipe to a bundle."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles.bundle import Bundle, Info, MeasureScores, Scores, blank_state
from edgefc.forecast.engine import Engine
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.intervals import FIRST_STRETCH, Intervals
from edgefc.forecast.models import pretrained
from edgefc.forecast.view import MAX_HORIZONS
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.recipes import Recipe
from edgefc.training.validation import UNKNOWN_WIDTH, Errors, run_held_out, young_stations

DEFAULT_HORIZONS = 12
NEIGHBORS = 3  # that a bundle names for each station
LEAST_DAYS = 2  # one to learn usual traffic from, and one to depart from it
HELD_OUT_SHARE = 0.15
LONGEST_HELD_OUT_S = 7 * DAY


class TooLittleData(EdgefcError):
    """There are too few readings to fit on. The center waits; a command says how many it needs."""


class Trained(NamedTuple):
    """A new bundle, with the errors of its validation fit."""

    bundle: Bundle
    held_out: Errors  # the validation fit's
    last_value: Errors | None  # on the same readings
    cpu_seconds: float

    @classmethod
    def scored(
        cls, bundle: Bundle, held_out: Errors, last_value: Errors | None, cpu_seconds: float
    ) -> "Trained":
        """Build the result, with the validation errors written into the bundle's `info`."""
        info = bundle.info
        baselines = last_value.by_measure(info) if last_value else {}
        errors = held_out.by_measure(info)
        scores = {
            measure: MeasureScores(part.mae, baselines[measure].mae if baselines else None)
            for measure, part in errors.items()
            if part.count.any()
        }
        if main := scores.get(next(iter(errors))):
            span = int(held_out.origins[0]) + info.interval_s, info.trained_until
            bundle = bundle.stamped(scores=Scores(*span, main.mae, main.last_value_mae, scores))
        return cls(bundle, held_out, last_value, cpu_seconds)


def train(
    panel: Panel,
    recipe: Recipe,
    surroundings: Surroundings,
    horizons: int = DEFAULT_HORIZONS,
    previous: Bundle | None = None,
    progress: Progress = no_progress,
) -> Trained:
    """Fit on the panel's stations and slots that have readings, all in this process."""
    panel = panel.trimmed()
    held_out = held_out_start(panel.busy_slots, panel.interval_s)
    data = TrainingData(panel, surroundings, horizons, previous=previous, progress=progress)
    return rehearse_and_fit(data, recipe, held_out)


def rehearse_and_fit(data: TrainingData, recipe: Recipe, held_out: int) -> Trained:
    """Fit on the slots before `held_out` to get honest errors on the rest, then fit on them all."""
    panel, began = data.panel, time.thread_time()
    check_horizons(data.horizons)
    data = replace(data, young=young_stations(panel, held_out))
    # Against a profile of nothing, a young station's readings would widen everyone's intervals.
    panel = panel.select([s for s in panel.stations if s not in data.young])
    past = replace(data, panel=data.panel.between(end=held_out), rehearsal=True)
    unknown = np.full((data.horizons, 2, len(data.panel.stations)), UNKNOWN_WIDTH)
    with threadpool_limits(1):  # on matrices this small, more threads only burn time
        rehearsal = _assemble(past, recipe, unknown)
        del past  # its features are as large as the ones about to be made
        engine = Engine(rehearsal)
        errors, widths = run_held_out(engine, panel)
        bundle = _assemble(data, recipe, widths, taught_by=engine.bundle)
    baseline = None
    if not bundle.info.segments:  # no travel time is known live, so none has a last value
        baseline, _ = run_held_out(Engine(replace(rehearsal, model=Fitted("last"))), panel)
    return Trained.scored(bundle, errors, baseline, time.thread_time() - began)


def fit(recipe: Recipe, data: TrainingData) -> Fitted:
    """Fit the recipe's model alone, with no validation and no bundle around it."""
    fitted: Fitted = recipe.module.fit(data, recipe.settings)
    return fitted


def check_horizons(horizons: int) -> None:
    """Refuse more slots ahead than any model gives."""
    if not 1 <= horizons <= MAX_HORIZONS:
        raise UsageError(f"horizons must be from 1 to {MAX_HORIZONS}, not {horizons}.")


def is_enough(busy_slots: Ints, interval_s: int) -> bool:
    """Whether there is enough to fit on. A few gaps, or a day of 23 hours, do no harm."""
    return len(busy_slots) * interval_s >= 0.9 * LEAST_DAYS * DAY


def check_enough(busy_slots: Ints, interval_s: int) -> None:
    """Raise `TooLittleData` unless the slots with readings add up to about two days."""
    if not is_enough(busy_slots, interval_s):
        hours = len(busy_slots) * interval_s / HOUR
        raise TooLittleData(
            f"there are {hours:.3g} hours of readings to fit on, and a model needs at least "
            f"{LEAST_DAYS} days. Give it a longer span; four weeks or more is best."
        )


def held_out_start(busy_slots: Ints, interval_s: int) -> int:
    """Where validation begins. Slots with readings are counted, so gaps empty neither side."""
    check_enough(busy_slots, interval_s)
    count = min(int(HELD_OUT_SHARE * len(busy_slots)), LONGEST_HELD_OUT_S // interval_s)
    return int(busy_slots[-count])


def _assemble(
    data: TrainingData, recipe: Recipe, widths: Floats, taught_by: Bundle | None = None
) -> Bundle:
    """Fit, then let the engine take the span's last slot so that it has a forecast from there."""
    panel, model = data.panel, fit(recipe, data)
    weeks = max(part.history_weeks for part in model.walk())
    state = blank_state(data.horizons, len(panel.stations))
    if any(part.kind == pretrained.KIND for part in model.walk()):
        first = np.full(widths.shape, FIRST_STRETCH, np.float32)
        state["stretch"] = taught_by.state["stretch"] if taught_by else first
    bundle = Bundle(
        info=_describe(data, recipe),
        origin=panel.end - 2 * panel.interval_s,
        learned_until=panel.end,
        model=model,
        fallback=fit(recipe.fallback, data) if recipe.fallback else None,
        profile=data.profile,
        history=data.history.with_readings(panel.slots[:0], panel.values[:0], weeks),
        recent=data.observe(data.live_values[:-1])[1],
        intervals=Intervals.starting_at(widths),
        state={**state, "presence": state["presence"] + 1},
    )
    engine = Engine(bundle.inheriting(taught_by) if taught_by else bundle, frozen=True)
    engine.step(engine.next_slot, panel.values[-1])
    return engine.bundle


def _describe(data: TrainingData, recipe: Recipe) -> Info:
    panel, around = data.panel, data.surroundings
    nearest = data.nearest(NEIGHBORS).T.tolist()
    segments = {s.id: s.stations for s in around.topology.segments if s.id in panel.stations}
    return Info(
        model=recipe.name,
        recipe=recipe.table,
        interval_s=panel.interval_s,
        timezone=around.timezone,
        horizons=data.horizons,
        measure=panel.measure,
        stations=panel.stations,
        targets=panel.stations,
        segments=segments,
        neighbors={
            station: tuple(panel.stations[index] for index in row if index >= 0)
            for station, row in zip(panel.stations, nearest, strict=True)
        },
        holidays=dict(sorted(around.holidays.items())),
        trained_from=panel.start,
        trained_until=panel.end,
        young=tuple(s for s in data.young if s not in segments and recipe.kind != "last"),
    )
