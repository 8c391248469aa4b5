"""Tests one bundle on one fold, through the same engine as the agent."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from edgefc.backtest.cold_stations import YoungStations, new_tables
from edgefc.backtest.folds import Fold
from edgefc.backtest.metrics import FoldSums
from edgefc.backtest.results import FoldRun, Trace
from edgefc.backtest.time_of_day import add_errors
from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress
from edgefc.core.readings import Measure, by_measure
from edgefc.core.times import DAY, HOUR, slot_from
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.packing import pack
from edgefc.forecast.engine import Engine
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.training.data import Surroundings
from edgefc.training.tables import span_table, table_of
from edgefc.training.train import is_enough
from edgefc.training.validation import beside_truth

TRACE_S = 3 * DAY
TRACE_SLOTS = 336  # at least, so that a coarse interval shows two weeks


@dataclass(frozen=True)
class Conditions:
    """What every model in a backtest is given, so that all are scored on the same targets."""

    panel: Panel
    surroundings: Surroundings
    folds: list[Fold]
    horizons: int
    frozen: bool = False
    live_data: bool = True
    fits: bool = True  # some model needs a training span

    @property
    def scored(self) -> list[str]:
        """The series that are scored: the segments if there are any, else all."""
        return [s for s in self.panel.stations if s in self._segments] or list(self.panel.stations)

    @cached_property
    def measures(self) -> dict[Measure, Bools]:
        """Which of the scored series each measure has, the main one first."""
        groups = by_measure(self.scored, self.panel.measure, self._segments)
        return {measure: np.isin(self.scored, names) for measure, names in groups.items()}

    @property
    def main(self) -> Bools:
        """Which of the scored series have the main measure, by which models are ranked."""
        return next(iter(self.measures.values()))

    @cached_property
    def untrained(self) -> bool:
        """Whether too little comes before the test to fit on, so that models start cold."""
        past = self.panel.between(end=self.folds[0].start)
        return not (self.fits or is_enough(past.busy_slots, past.interval_s))

    @cached_property
    def _segments(self) -> set[str]:
        return {segment.id for segment in self.surroundings.topology.segments}


@dataclass(frozen=True)
class Batch:
    """Forecasts beside what happened. All but `times` are origins × horizons × stations."""

    times: Ints  # origins × horizons
    value: Floats
    lower: Floats
    upper: Floats
    truth: Floats


def run_fold(
    trial: Conditions,
    bundle: Bundle,
    fold: Fold,
    edges: Floats,
    sink: Callable[[pl.DataFrame], None] | None,
    progress: Progress,
) -> FoldRun:
    """Forecast through one fold and sum the errors. `edges` divide the flow levels."""
    panel, past = trial.panel, trial.panel.between(end=fold.start)
    began = time.thread_time()

    # A station with no past is forecast cold, the same by every model, so it is not scored.
    columns = bundle.info.columns(trial.scored)
    known = (np.isin(trial.scored, past.trimmed().stations) | trial.untrained) & (columns >= 0)
    shown = bundle.stamped(targets=tuple(np.array(trial.scored)[columns >= 0].tolist()))
    sums = FoldSums(trial.horizons if trial.live_data else 1, len(columns), edges, trial.main)
    traced = max(TRACE_S, TRACE_SLOTS * panel.interval_s)
    slots = panel.between(max(fold.start, fold.end - traced), fold.end).slots
    furthest, nearest = np.full((2, 3, len(slots), len(columns)), np.nan, np.float32)

    forecast = _with_live_data if trial.live_data else _without_live_data
    for batch in forecast(trial, shown, fold, sink):
        numbers = np.stack([batch.value, batch.lower, batch.upper])[..., columns]
        # With no training span, nothing is forecast for a station before its first reading.
        truth = np.where(known & ~np.isnan(numbers[0]), batch.truth[..., columns], np.nan)
        sums.add(numbers[0], numbers[1], numbers[2], truth)
        if "count" in trial.measures:
            counted = np.where(trial.measures["count"], truth, np.nan)
            sums.add_hours(*(_hours(x, batch.times, trial) for x in (numbers[0], counted)))
        of_main = np.where(trial.main, truth, np.nan)
        add_errors(sums.hours, bundle.calendar, batch.times, numbers[0], of_main)
        for horizon, trace in ((0, nearest), (-1, furthest)):
            drawn = batch.times[:, horizon] >= slots[0]
            rows = (batch.times[drawn, horizon] - slots[0]) // panel.interval_s
            trace[:, rows] = np.where(known, numbers[:, drawn, horizon], np.nan)
        elapsed = (batch.times.max(initial=fold.start) - fold.start) / (fold.end - fold.start)
        progress("", elapsed, 1)
    forecast_seconds = time.thread_time() - began
    size = len(pack(bundle, self_test=False)) if fold == trial.folds[-1] else 0
    return FoldRun(sums, Trace(slots, furthest, nearest), forecast_seconds, size)


def _with_live_data(
    trial: Conditions, bundle: Bundle, fold: Fold, sink: Callable[[pl.DataFrame], None] | None
) -> Iterator[Batch]:
    """Forecast from the last training slot on. Score the origins that have all their slots."""
    panel, interval_s = trial.panel.between(end=fold.end), trial.panel.interval_s
    # The next fold starts from this one's last slot.
    last_origin = fold.end - interval_s * (1 if fold == trial.folds[-1] else 2)
    engine = Engine(bundle, trial.frozen)
    engine.catch_up(panel.between(end=fold.start))
    young = YoungStations(bundle, panel, fold.start - interval_s)
    for fitted, truth in beside_truth(engine, panel):
        forecasts = young.put_into(fitted)
        if sink:
            sink(table_of(bundle.info, forecasts, last_origin))
        times = forecasts.origins[:, None] + interval_s * np.arange(1, bundle.info.horizons + 1)
        whole = np.s_[: int((times[:, trial.horizons - 1] < fold.end).sum()), : trial.horizons]
        arrays = (forecasts.value, forecasts.lower, forecasts.upper, truth)
        yield Batch(times[whole], *(array[whole] for array in arrays))
    if sink:
        for table in new_tables(bundle, panel.select(trial.scored), fold.start, last_origin):
            sink(table.with_columns(model=pl.lit(bundle.info.model)))


def _without_live_data(
    trial: Conditions, bundle: Bundle, fold: Fold, sink: Callable[[pl.DataFrame], None] | None
) -> Iterator[Batch]:
    """The whole fold from the calendar. Its weather is handed over as if perfectly forecast."""
    span = forecast_span(bundle, fold.start, fold.end, trial.surroundings.weather)
    if sink:
        sink(span_table(bundle.info, fold.start - trial.panel.interval_s, span))
    truth = trial.panel.between(fold.start, fold.end).select(bundle.info.stations).values
    numbers = (array[:, None] for array in (span.value, span.lower, span.upper, truth))
    yield Batch(span.slots[:, None], *numbers)


def _hours(series: Floats, times: Ints, trial: Conditions) -> Floats:
    """hours × slots of the hour × stations: the hour after each origin, or each clock hour."""
    per_hour = HOUR // trial.panel.interval_s
    if trial.live_data:
        return series[:, :per_hour] if per_hour <= trial.horizons else series[:0]
    whole = series[times[:, 0] >= slot_from(times[0, 0], HOUR)]
    return whole[: len(whole) // per_hour * per_hour].reshape(-1, per_hour, series.shape[2])
