"""KNN keeps the history itself, so fitting is only the search for each horizon's d and k."""

from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.knn import FUNCTIONS, weigh
from edgefc.forecast.models.knn.analogs import NOWHERE, Library, Reach, nearest, readings_after
from edgefc.forecast.view import MAX_LAGS
from edgefc.training.data import TrainingData

SEARCHED_D, SEARCHED_K = range(1, 26), range(1, 31)  # the paper's grid
UNSEARCHED = 12  # d and k where the span is too short to try any
# The search scores a sample, so it takes the same time on any network.
SAMPLED_STATIONS = 32
SAMPLED_TARGETS = 120_000
ORIGINS_AT_ONCE = 16


class Settings(msgspec.Struct, frozen=True):
    """What a `knn` recipe can set."""

    function: Annotated[int, msgspec.Meta(ge=min(FUNCTIONS), le=max(FUNCTIONS))] = 5
    d: Annotated[int, msgspec.Meta(ge=1, le=MAX_LAGS)] | None = None  # searched if not given
    k: Annotated[int, msgspec.Meta(ge=1, le=200)] | None = None  # likewise
    window: Annotated[int, msgspec.Meta(ge=0, le=12)] = 1
    history_weeks: Annotated[int, msgspec.Meta(ge=2, le=104)] = 9


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Choose each horizon's d and k, unless the recipe gives them."""
    key = f"knn {settings}"
    if key not in data.memo:
        data.memo[key] = _choose(data, settings)
    d, k = data.memo[key]
    chosen = {"function": settings.function, "window": settings.window, "d": d, "k": k}
    return Fitted("knn", chosen, history_weeks=settings.history_weeks)


def _choose(data: TrainingData, settings: Settings) -> tuple[list[int], list[int]]:
    """Each horizon's d, and its k."""
    depths = [settings.d] if settings.d else SEARCHED_D
    counts = [settings.k] if settings.k else SEARCHED_K
    if len(depths) == len(counts) == 1:
        return [depths[0]] * data.horizons, [counts[0]] * data.horizons
    errors = search(data, settings, depths, counts)
    if not errors.any():
        d, k = settings.d or UNSEARCHED, settings.k or UNSEARCHED
        return [d] * data.horizons, [k] * data.horizons
    # Among equals the most analogs win, since the device's history will grow.
    flat = errors[:, :, ::-1].reshape(data.horizons, -1).argmin(axis=1)
    return [depths[i] for i in flat // len(counts)], [counts[-1 - i] for i in flat % len(counts)]


def search(
    data: TrainingData, settings: Settings, depths: Sequence[int], counts: Sequence[int]
) -> Floats:
    """Summed absolute errors, horizons × depths × counts, with each origin's own day kept out."""
    columns = _spread(np.flatnonzero(~np.isnan(data.live_values).all(axis=0)), SAMPLED_STATIONS)
    history = data.history.select(columns)
    history = history.with_readings(history.slots[:0], history.values[:0], settings.history_weeks)
    library = Library.of(history, Reach(depths[-1], data.horizons, settings.window))
    usable = np.flatnonzero(library.usable[library.rows].any(axis=1))
    sample = _spread(usable, SAMPLED_TARGETS // (max(len(columns), 1) * data.horizons))

    function, unit = FUNCTIONS[settings.function], data.profile.unit[columns]
    steps, half_day = np.arange(1, data.horizons + 1), data.calendar.slots_per_day // 2
    errors = np.zeros((data.horizons, len(depths), len(counts)))
    for first in range(0, len(sample), ORIGINS_AT_ONCE):
        data.progress("Searching for d and k", first, len(sample))
        origins = sample[first : first + ORIGINS_AT_ONCE]
        rows = library.rows[origins]
        candidates = library.candidates[history.calendar.local(history.slots[origins]).slot_of_day]
        candidates = np.where(np.abs(candidates - rows[:, None]) > half_day, candidates, NOWHERE)
        recent = library.values[rows - np.arange(depths[-1])[:, None]]
        truth = library.values[rows[:, None] + steps].transpose(0, 2, 1)[..., None]
        last = np.minimum(counts, candidates.shape[1]) - 1
        for index, analogs in enumerate(nearest(library, candidates, recent, depths, counts[-1])):
            weight, ratio = weigh(function, library, analogs, recent[: depths[index]], unit)
            scored = library.usable[rows] & (weight[:, :, 0] > 0)
            terms = readings_after(library, analogs, steps) * (weight * ratio)[:, :, None]
            forecasts = terms[scored].cumsum(axis=2) / weight[scored].cumsum(axis=1)[:, None]
            errors[:, index] += np.abs(forecasts - truth[scored]).sum(axis=0)[:, last]
    return errors


def _spread(items: Ints, most: int) -> Ints:
    """A sample that is the same each time. It is random, as a stride could hit one time of day."""
    return np.sort(np.random.default_rng(0).permutation(items)[:most])
