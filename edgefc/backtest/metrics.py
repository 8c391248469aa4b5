"""Error measures, gathered block by block so that no backtest holds all its forecasts."""

from typing import NamedTuple

import msgspec
import numpy as np

from edgefc.backtest.time_of_day import blank_hours
from edgefc.core.arrays import Bools, Floats, Ints

GOOD_GEH = 5  # the usual bound when a traffic model is checked against hourly counts
FLOW_LEVELS = 5


class Metrics(msgspec.Struct, frozen=True):
    """Error measures, NaN where undefined. Only percentage errors leave out zero readings."""

    targets: int
    mae: float
    rmse: float
    mape: float
    mrpe: float  # mean of the signed percentage errors
    sdrpe: float  # their standard deviation
    coverage: float  # share of readings within their interval
    width: float
    geh_under_5: float  # share of hourly sums


class Sums(NamedTuple):
    """What the metrics are made from. Sums of sums are sums, so any grouping can follow."""

    targets: float
    absolute: float
    squared: float
    nonzero: float
    absolute_percent: float
    percent: float
    squared_percent: float
    covered: float
    width: float
    hours: float
    good_hours: float

    def metrics(self) -> Metrics:
        """The error measures of these sums."""
        targets, nonzero, hours = (n or np.nan for n in (self.targets, self.nonzero, self.hours))
        mrpe = self.percent / nonzero
        return Metrics(
            targets=int(self.targets),
            mae=self.absolute / targets,
            rmse=(self.squared / targets) ** 0.5,
            mape=self.absolute_percent / nonzero,
            mrpe=mrpe,
            sdrpe=abs(self.squared_percent / nonzero - mrpe**2) ** 0.5,
            coverage=self.covered / targets,
            width=self.width / targets,
            geh_under_5=self.good_hours / hours,
        )


def metrics_of(sums: Floats) -> Metrics:
    """Pool everything but the first axis, which is the fields of `Sums`."""
    return Sums(*sums.reshape(len(sums), -1).sum(axis=1).tolist()).metrics()


def flow_level_edges(readings: Floats) -> Floats:
    """Where one level ends and the next begins, so that each has about as many readings."""
    shares = np.arange(1, FLOW_LEVELS) / FLOW_LEVELS
    edges = np.unique(np.nanquantile(readings, shares, method="nearest"))
    return edges[edges > np.nanmin(readings)]


class FoldSums:
    """One model's sums over one fold. Only the `main` measure's stations have flow levels."""

    def __init__(
        self, horizons: int, stations: int, level_edges: Floats, main: Bools | None = None
    ) -> None:
        self.main = slice(None) if main is None or main.all() else main
        self.level_edges = level_edges
        self.cells = np.zeros((len(Sums._fields), horizons, stations))
        self.hours = blank_hours(stations)
        self.levels = np.zeros((len(Sums._fields), len(level_edges) + 1))

    def add(self, value: Floats, lower: Floats, upper: Floats, truth: Floats) -> None:
        """Add forecasts, each array origins × horizons × stations. A missing truth is left out."""
        seen, nonzero = ~np.isnan(truth), truth > 0
        error = np.where(seen, value - truth, 0)
        percent = np.divide(100 * error, truth, out=np.zeros_like(error), where=nonzero)
        covered = (lower <= truth) & (truth <= upper)
        terms = (seen, abs(error), error**2, nonzero, abs(percent), percent, percent**2)
        level: Ints = np.searchsorted(self.level_edges, truth[..., self.main].ravel(), side="right")
        for field, term in enumerate((*terms, covered, np.where(seen, upper - lower, 0))):
            self.cells[field] += term.sum(axis=0, dtype=float)
            self.levels[field] += np.bincount(
                level, term[..., self.main].ravel(), self.levels.shape[1]
            )

    def add_hours(self, value: Floats, truth: Floats) -> None:
        """Add hourly sums' GEH, from hours × slots × stations. An hour with a gap is left out."""
        forecast, counted = value.sum(axis=1), truth.sum(axis=1)
        geh = np.sqrt(2 * (forecast - counted) ** 2 / np.maximum(forecast + counted, 1e-9))
        # An hour belongs to no one horizon, so every horizon gets an equal share of it.
        self.cells[-2] += (~np.isnan(counted)).sum(axis=0) / self.cells.shape[1]
        self.cells[-1] += (geh < GOOD_GEH).sum(axis=0) / self.cells.shape[1]
