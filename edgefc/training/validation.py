"""How a bundle does on readings that it was not trained on."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.panel import Panel
from edgefc.core.readings import Measure, by_measure
from edgefc.core.times import HOUR
from edgefc.forecast.bundles.bundle import Info
from edgefc.forecast.engine import Engine, Forecasts
from edgefc.forecast.intervals import MISS, SIDES, noise
from edgefc.forecast.view import windows

FEW_ERRORS = 200  # a station with this many leans half on its own errors, half on the network's
LEAST_PAST_S = 20 * HOUR  # of readings before validation: a day, but for some gaps
UNKNOWN_WIDTH = 2.0  # in units of noise, where there are no errors at all


@dataclass(frozen=True)
class Errors:
    """Absolute errors summed over the horizons."""

    origins: Ints
    stations: tuple[str, ...]
    total: Floats  # origins × stations
    count: Ints

    @property
    def mae(self) -> float:
        """The mean absolute error, or NaN. Split `by_measure` first if the units differ."""
        return float(self.total.sum(dtype=float) / (self.count.sum() or np.nan))

    def of(self, stations: Iterable[str]) -> "Errors":
        """The errors of those of its stations that are among these."""
        wanted = set(stations)
        columns = [index for index, station in enumerate(self.stations) if station in wanted]
        kept = tuple(self.stations[index] for index in columns)
        return Errors(self.origins, kept, self.total[:, columns], self.count[:, columns])

    def by_measure(self, info: Info) -> dict[Measure, "Errors"]:
        """The errors of each measure apart, the main one first."""
        groups = by_measure(self.stations, info.measure, info.segments)
        return {measure: self.of(stations) for measure, stations in groups.items()}

    def shared_with(self, other: "Errors") -> "Errors":
        """Only the origins and stations that both have, to compare the two fairly."""
        rows, columns = np.isin(self.origins, other.origins), np.isin(self.stations, other.stations)
        cells = np.ix_(rows, columns)
        stations = tuple(self.stations[index] for index in np.flatnonzero(columns))
        return Errors(self.origins[rows], stations, self.total[cells], self.count[cells])


def beside_truth(engine: Engine, panel: Panel) -> Iterator[tuple[Forecasts, Floats]]:
    """Forecasts from the engine's newest slot and each later one, with what then happened."""
    info, start = engine.bundle.info, engine.next_slot
    future = panel.between(start, max(start, panel.end)).select(info.stations)
    truth = future.between(start, future.end + info.horizons * info.interval_s).values

    def happened(forecasts: Forecasts) -> Floats:
        row = (int(forecasts.origins[0]) - start) // info.interval_s + 1
        return windows(truth, row, len(forecasts.origins), info.horizons)

    yield engine.latest(), happened(engine.latest())
    for forecasts in engine.run(future):
        yield forecasts, happened(forecasts)


def run_held_out(engine: Engine, panel: Panel) -> tuple[Errors, Floats]:
    """The errors on the panel's later slots, and the interval widths that would have fitted."""
    origins, totals, counts, scaled = [], [], [], []
    for forecasts, truth in beside_truth(engine, panel):
        error = truth - forecasts.value
        origins.append(forecasts.origins)
        totals.append(np.nansum(np.abs(error), axis=1))
        counts.append((~np.isnan(error)).sum(axis=1))
        scaled.append(error / noise(forecasts.value))
    info = engine.bundle.info
    errors = Errors(np.concatenate(origins), info.stations, np.vstack(totals), np.vstack(counts))
    every, widths = np.concatenate(scaled), np.empty((info.horizons, 2, len(info.stations)))
    for stations in by_measure(info.stations, info.measure, info.segments).values():
        columns = info.columns(stations)  # a station leans only on those of its own measure
        widths[..., columns] = interval_widths(every[..., columns])
    return errors, widths


def interval_widths(scaled: Floats) -> Floats:
    """The widths that hold 90% of errors (origins × horizons × stations, in units of noise)."""
    own, count = _tails(scaled)
    pooled, pooled_count = _tails(scaled.transpose(0, 2, 1).reshape(-1, scaled.shape[1], 1))
    pooled = np.where(pooled_count > 0, pooled, UNKNOWN_WIDTH)
    share = count**2 / (count**2 + FEW_ERRORS**2)
    return np.maximum(share * np.nan_to_num(own) + (1 - share) * pooled, 0)


def _tails(scaled: Floats) -> tuple[Floats, Ints]:
    """Both tails' quantiles along the first axis, and how many errors stand behind them."""
    count = (~np.isnan(scaled)).sum(axis=0)
    ranks = np.round(np.multiply.outer([MISS, 1 - MISS], np.maximum(count - 1, 0))).astype(int)
    tails = np.take_along_axis(np.sort(scaled, axis=0), ranks, axis=0)  # NaN sorts last
    return SIDES * tails.transpose(1, 0, 2), count[:, None]


def young_stations(panel: Panel, held_out: int) -> tuple[str, ...]:
    """The stations that are read from `held_out` on, and had under a day of readings before it.

    A validation fit knows too little of them for its errors to say anything of the final one.
    """
    before, after = (
        (~np.isnan(part.values)).sum(axis=0)
        for part in (panel.between(end=held_out), panel.between(held_out))
    )
    young = (before * panel.interval_s < LEAST_PAST_S) & (after > 0)
    return tuple(panel.stations[index] for index in np.flatnonzero(young))
