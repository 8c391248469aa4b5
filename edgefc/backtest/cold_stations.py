"""The stations of a fold that agents would forecast cold: young ones, and those that join in it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from edgefc.backtest.nearness import REACH_DAYS
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, WEEK
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.engine import Forecasts
from edgefc.training.tables import cold_forecasts, cold_tables


class YoungStations:
    """The cold forecasts of a bundle's young stations, from each origin up to the panel's end."""

    def __init__(self, bundle: Bundle, panel: Panel, first_origin: int) -> None:
        info = self._info = bundle.info
        self._first = first_origin
        origins = (panel.end - first_origin) // info.interval_s
        # (value, lower, upper) × origins × horizons × young stations
        self._numbers = np.full((3, origins, info.horizons, len(info.young)), np.nan, np.float32)
        young, last_origin = panel.select(info.young), panel.end - info.interval_s
        for cold, made in cold_forecasts(
            young, bundle.calendar, info.horizons, first_origin, last_origin
        ):
            columns = cold.info.columns(info.young)
            numbers = np.stack([made.value, made.lower, made.upper])[..., columns]
            self._numbers[:, self._rows(made)] = np.where(columns >= 0, numbers, np.nan)

    def put_into(self, fitted: Forecasts) -> Forecasts:
        """The bundle's forecasts, with the cold ones in their place where there are any."""
        if not self._info.young:
            return fitted
        columns, cold = self._info.columns(self._info.young), self._numbers[:, self._rows(fitted)]
        numbers = np.stack([fitted.value, fitted.lower, fitted.upper])
        numbers[..., columns] = np.where(np.isnan(cold), numbers[..., columns], cold)
        return replace(fitted, value=numbers[0], lower=numbers[1], upper=numbers[2])

    def _rows(self, forecasts: Forecasts) -> slice:
        first = (int(forecasts.origins[0]) - self._first) // self._info.interval_s
        return slice(first, first + len(forecasts.origins))


def new_tables(
    bundle: Bundle, panel: Panel, first_origin: int, last_origin: int
) -> Iterator[pl.DataFrame]:
    """Cold forecasts of the stations that the bundle lacks, until days after their last readings.

    Those that end in the same week run together, so a short count costs only its own days.
    """
    known, slots, by_week = set(bundle.info.stations), panel.slots, defaultdict(list)
    for station, values in zip(panel.stations, panel.values.T, strict=True):
        if station not in known and len(read := slots[~np.isnan(values)]):
            by_week[int(read[-1]) // WEEK].append(station)
    for week, stations in sorted(by_week.items()):
        end = min(last_origin, (week + 1) * WEEK + REACH_DAYS * DAY)
        if end >= first_origin:
            yield from cold_tables(bundle, panel.select(stations), first_origin, end)
