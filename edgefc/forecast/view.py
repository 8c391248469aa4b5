"""What a model sees when it forecasts. Fitting sees the same, over the whole training span."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import as_strided

from edgefc.core.arrays import Array, Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.forecast.history import History

MAX_HORIZONS = 96
MAX_LAGS = 96


@dataclass(frozen=True)
class View:
    """Consecutive origins. A forecast from one of them may read no row later than its own.

    `values`, `departures` and `usual` start `back` slots before the first origin, which is over a
    day and at least `MAX_LAGS`. Read them through `now`, `lags` and `ahead`.
    """

    calendar: Calendar
    horizons: int
    learning: bool  # false when the model must stay as it was trained
    slots: Ints  # origins
    local: LocalTime  # origins + horizons
    values: Floats  # (back + origins) × stations; NaN is missing
    usual: Floats  # (back + origins + horizons) × stations
    spread: Floats  # (origins + horizons) × stations: the usual size of a departure, in `unit`s
    departures: Floats  # like `values`: from usual, in `unit`s, fading to zero through a gap
    drifts: Floats  # origins × half-lives × stations: moving means of the departure, in `unit`s
    ratios: Floats  # origins × half-lives × stations: moving traffic over usual traffic, less one
    last: Floats  # origins × stations: the newest reading, however old
    silence: Ints  # origins × stations: slots since the newest reading
    level: Floats  # stations: the mean reading, above zero
    unit: Floats  # stations: the mean absolute departure, above zero
    history: History  # when forecasting, up to the last local midnight

    @property
    def back(self) -> int:
        return len(self.values) - len(self.slots)

    @cached_property
    def filled(self) -> Floats:
        """Like `values`, with each gap's best guess."""
        guess = np.maximum(self.usual[: len(self.values)] + self.departures * self.unit, 0)
        return np.where(np.isnan(self.values), guess, self.values)

    def select(self, columns: Ints) -> Self:
        """The view of these stations alone."""
        by_station = {
            field.name: np.take(array, columns, axis=-1)
            for field in fields(self)
            if isinstance(array := getattr(self, field.name), np.ndarray) and field.name != "slots"
        }
        history = self.history.derived(columns.tobytes(), lambda: self.history.select(columns))
        changes: dict[str, Any] = {**by_station, "history": history}
        return replace(self, **changes)

    def now(self, series: Array) -> Array:
        """origins × stations."""
        return series[self.back : len(self.values)]

    def lags(self, series: Array, count: int) -> Array:
        """origins × count × stations, oldest first and ending at the origin."""
        return self.window(series, 1 - count, count)

    def ahead(self, series: Array) -> Array:
        """origins × horizons × stations."""
        return self.window(series, 1, self.horizons)

    def window(self, series: Array, first: int, count: int) -> Array:
        """origins × count × stations, from `first` slots after each origin. No copy is made."""
        return windows(series, self.back + first, len(self.slots), count)

    def local_ahead(self, series: Array) -> Array:
        """A field of `local` at the slots forecast: origins × horizons."""
        return windows(series, 1, len(self.slots), self.horizons)


def windows(series: Array, start: int, origins: int, count: int) -> Array:
    """`result[o, i]` is `series[start + o + i]`."""
    if start < 0 or start + origins + count - 1 > len(series):
        raise IndexError(f"no {origins} windows of {count} from row {start} of {len(series)}")
    if origins == 1:  # a live step; slicing is many times quicker
        return series[None, start : start + count]
    shape, strides = (origins, count, *series.shape[1:]), (series.strides[0], *series.strides)
    return as_strided(series[start:], shape, strides, writeable=False)


def linked(series: Floats, links: Ints) -> Floats:
    """Other stations' columns, zero where there is none: ... × links × stations."""
    return np.where(links >= 0, series[..., links], 0)


def fall_due(pending: Floats, forecasts: Floats) -> tuple[Floats, Floats]:
    """Line forecasts up with the slots that they were for, so that a model can learn from errors.

    `pending` holds the forecasts of the last `horizons` origins, and `forecasts` those made since:
    origins × horizons × any other axes. Returns, shaped like `forecasts`, what was said of each
    origin's own slot from 1, 2, ... slots before; and the next `pending`.
    """
    horizons = len(pending)
    made = np.concatenate([pending, forecasts])
    steps = np.arange(horizons)
    due = made[np.arange(len(forecasts))[:, None] + (horizons - 1 - steps), steps]
    return due, made[-horizons:].copy()
