"""Time-series cross-validation inside the training span: the inner loop of a backtest's folds."""

from dataclasses import dataclass

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.progress import Progress
from edgefc.forecast.intervals import noise
from edgefc.forecast.models.calendar import forecast
from edgefc.training.models.calendar.fitter import Fitter
from edgefc.training.models.calendar.history import DailyHistory
from edgefc.training.models.calendar.settings import Candidate, Settings, candidates
from edgefc.training.validation import UNKNOWN_WIDTH, interval_widths

FIRST_CUT = 0.55  # of the days with readings; the other cuts share out the rest
LONGEST_LEAD_DAYS = 366  # each fold forecasts all that follows its cut, up to this far
MOST_CELLS = 1_000_000  # slots × stations scored in a fold
CLOSE = 1.03  # an estimator whose error is within this of the best joins the average
FEWEST_DAYS = 14  # with fewer, `auto` has nothing to choose by and keeps to the usual week


@dataclass(frozen=True)
class Validation:
    """What cross-validation chose, and the errors that it saw."""

    chosen: list[Candidate]
    errors: dict[Candidate, float]  # mean absolute
    widths: Floats  # sides × stations, in units of noise: what held 90% of the choice's errors
    lead_days: float  # how far ahead those errors were, on average


def cross_validate(record: DailyHistory, settings: Settings, progress: Progress) -> Validation:
    """Fit on the days before each cut, and forecast those after it from the calendar alone."""
    entered = candidates(settings)
    if settings.estimator == "auto" and len(record.days) < FEWEST_DAYS:
        entered = [Candidate("weekly")]
    forecasts: dict[Candidate, list[Floats]] = {candidate: [] for candidate in entered}
    truths, leads = [], []
    cuts = _cuts(record, settings.folds)
    for done, cut in enumerate(cuts):
        progress("Cross-validating the calendar", done, len(cuts))
        past, future = _split(record, cut)
        fitter = Fitter(past, brief(settings))
        for candidate, made in forecasts.items():
            made.append(forecast(fitter.fit([candidate]), record.calendar, future.local))
        truths.append(np.where(np.isnan(past.values).all(axis=0), np.nan, future.values))
        leads.append(future.local.day - past.days[-1])
    progress("Cross-validating the calendar", len(cuts), len(cuts))
    if all(np.isnan(truth).all() for truth in truths):
        return Validation(entered[:1], {}, np.full((2, record.values.shape[1]), UNKNOWN_WIDTH), 0)
    truth = np.concatenate(truths)
    errors = {c: float(np.nanmean(np.abs(np.vstack(forecasts[c]) - truth))) for c in entered}
    chosen = choose(errors)
    value = np.mean([np.vstack(forecasts[candidate]) for candidate in chosen], axis=0)
    widths = interval_widths(((truth - value) / noise(value))[:, None])[0]
    return Validation(chosen, errors, widths, float(np.concatenate(leads).mean()))


def choose(errors: dict[Candidate, float]) -> list[Candidate]:
    """Each estimator's best settings, if they come close to the best of all.

    The usual week is in every estimator, so it stands alone only where none comes close to it.
    """
    ranked = sorted(errors, key=errors.__getitem__)
    best: dict[str, Candidate] = {}
    for candidate in ranked:
        if candidate.estimator != "weekly" and errors[candidate] <= CLOSE * errors[ranked[0]]:
            best.setdefault(candidate.estimator, candidate)
    return list(best.values()) or ranked[:1]


def brief(settings: Settings) -> Settings:
    """Cheaper settings for fits that are only scored: two nets stand in for the ensemble."""
    return msgspec.structs.replace(settings, nets=2)


def _cuts(record: DailyHistory, folds: int) -> list[int]:
    """The first day that each fold forecasts."""
    places = np.linspace(FIRST_CUT, 1, folds, endpoint=False) * len(record.days)
    return [int(record.days[place]) for place in np.unique(places.astype(int)) if place]


def _split(record: DailyHistory, cut: int) -> tuple[DailyHistory, DailyHistory]:
    first, stop = np.searchsorted(record.local.day, [cut, cut + LONGEST_LEAD_DAYS])
    most = max(MOST_CELLS // record.values.shape[1], 1)
    rows = first + np.sort(np.random.default_rng(0).permutation(stop - first)[:most])
    return record.take(slice(first)), record.take(rows)
