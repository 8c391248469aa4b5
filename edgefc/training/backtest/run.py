"""Runs models over folds, through the same engine as the agent."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import DAY, HOUR, format_time, slot_from
from edgefc.forecast.bundle import Bundle
from edgefc.forecast.engine import Engine
from edgefc.forecast.packing import pack
from edgefc.forecast.span import forecast_span
from edgefc.training.backtest.folds import Fold
from edgefc.training.backtest.metrics import Tally, flow_level_edges
from edgefc.training.backtest.results import Backtest, FoldRun, Summary, Trace, rank_models
from edgefc.training.data import Surroundings
from edgefc.training.held_out import beside_truth
from edgefc.training.tables import cold_tables, span_table, table_of

TRACE_S = 3 * DAY
TRACE_SLOTS = 336  # at least, so that a coarse interval shows two weeks

# Given the past, the bundle to test.
Contender = Callable[[Panel, Progress], Bundle]


@dataclass(frozen=True)
class Trial:
    """What every model in a backtest is given, so that all are scored on the same targets."""

    panel: Panel
    surroundings: Surroundings
    folds: list[Fold]
    horizons: int
    frozen: bool = False
    live_data: bool = True

    @property
    def scored(self) -> list[str]:
        """Where there are segments, they are the job."""
        segments = {segment.id for segment in self.surroundings.topology.segments}
        return [s for s in self.panel.stations if s in segments] or list(self.panel.stations)


@dataclass(frozen=True)
class Batch:
    """Forecasts beside what happened. All but `times` are origins × horizons × stations."""

    times: Ints  # origins × horizons
    value: Floats
    lower: Floats
    upper: Floats
    truth: Floats


def run_backtest(
    trial: Trial,
    contenders: Mapping[str, Contender],
    sink: Callable[[pl.DataFrame], None] | None = None,
    progress: Progress = no_progress,
) -> Backtest:
    """`sink` is handed every forecast, a table at a time."""
    tested = trial.panel.select(trial.scored).between(trial.folds[0].start)
    if np.isnan(tested.values).all():
        raise EdgefcError("the test span has no readings to score. Choose an earlier --test-from.")
    edges = flow_level_edges(tested.values)
    runs: dict[str, list[FoldRun]] = {name: [] for name in contenders}
    steps = [(name, fold) for name in contenders for fold in trial.folds]
    for done, (name, fold) in enumerate(steps):
        part = _share(progress, f"Backtesting {name}", done, len(steps))
        with threadpool_limits(1):
            runs[name].append(_run_fold(trial, name, contenders[name], fold, edges, sink, part))
    if not any(run.tally.cells[0].any() for run in next(iter(runs.values()))):
        raise EdgefcError("no station has readings both before the test span and in it.")

    models, test = rank_models(runs, trial.scored)
    traces = {name: folds[-1].trace for name, folds in runs.items()}
    slots = next(iter(traces.values())).slots
    summary = Summary(
        timezone=trial.surroundings.timezone,
        interval_s=trial.panel.interval_s,
        measure=trial.panel.measure if tested.stations == trial.panel.stations else "travel_time",
        horizons=trial.horizons if trial.live_data else 1,
        frozen=trial.frozen,
        live_data=trial.live_data,
        trained_from=format_time(trial.panel.start),
        folds=[(format_time(start), format_time(end)) for start, end in trial.folds],
        stations=trial.scored,
        friedman=test,
        models=models,
    )
    return Backtest(summary, traces, tested.between(int(slots[0]), int(slots[-1]) + 1).values)


def _run_fold(
    trial: Trial,
    name: str,
    contender: Contender,
    fold: Fold,
    edges: Floats,
    sink: Callable[[pl.DataFrame], None] | None,
    progress: Progress,
) -> FoldRun:
    panel, past = trial.panel, trial.panel.between(end=fold.start)
    began = time.process_time()
    bundle = contender(past, _share(progress, "", 0, 2)).stamped(model=name)
    fitted = time.process_time()

    # A station with no past is forecast cold, the same by every model, so it is not scored.
    columns = bundle.info.columns(trial.scored)
    known = np.isin(trial.scored, past.trimmed().stations) & (columns >= 0)
    shown = bundle.stamped(targets=tuple(np.array(trial.scored)[columns >= 0].tolist()))
    tally = Tally(trial.horizons if trial.live_data else 1, len(columns), edges)
    traced = max(TRACE_S, TRACE_SLOTS * panel.interval_s)
    slots = panel.between(max(fold.start, fold.end - traced), fold.end).slots
    trace = Trace(slots, np.full((3, len(slots), len(columns)), np.nan, np.float32))

    forecast = _with_live_data if trial.live_data else _without_live_data
    for batch in forecast(trial, shown, fold, sink):
        numbers = np.stack([batch.value, batch.lower, batch.upper])[..., columns]
        truth = np.where(known, batch.truth[..., columns], np.nan)
        tally.add(numbers[0], numbers[1], numbers[2], truth)
        if all(bundle.info.measure_of(station) == "count" for station in trial.scored):
            tally.add_hours(*(_hours(x, batch.times, trial) for x in (numbers[0], truth)))
        drawn = batch.times[:, -1] >= slots[0]
        rows = (batch.times[drawn, -1] - slots[0]) // panel.interval_s
        trace.numbers[:, rows] = np.where(known, numbers[:, drawn, -1], np.nan)
        elapsed = (batch.times.max(initial=fold.start) - fold.start) / (fold.end - fold.start)
        progress("", 1 + elapsed, 2)
    forecast_seconds = time.process_time() - fitted
    size = len(pack(bundle, self_test=False)) if fold == trial.folds[-1] else 0
    return FoldRun(tally, trace, fitted - began, forecast_seconds, size)


def _with_live_data(
    trial: Trial, bundle: Bundle, fold: Fold, sink: Callable[[pl.DataFrame], None] | None
) -> Iterator[Batch]:
    """Forecast from the last training slot on. Score the origins that have all their slots."""
    panel, interval_s = trial.panel.between(end=fold.end), trial.panel.interval_s
    # The next fold starts from this one's last slot.
    last_origin = fold.end - interval_s * (1 if fold == trial.folds[-1] else 2)
    engine = Engine(bundle, trial.frozen)
    engine.catch_up(panel.between(end=fold.start))
    for forecasts, truth in beside_truth(engine, panel):
        if sink:
            sink(table_of(bundle.info, forecasts, last_origin))
        times = forecasts.origins[:, None] + interval_s * np.arange(1, bundle.info.horizons + 1)
        whole = np.s_[: int((times[:, trial.horizons - 1] < fold.end).sum()), : trial.horizons]
        arrays = (forecasts.value, forecasts.lower, forecasts.upper, truth)
        yield Batch(times[whole], *(array[whole] for array in arrays))
    if sink:
        for table in cold_tables(bundle, panel.select(trial.scored), fold.start, last_origin):
            sink(table.with_columns(model=pl.lit(bundle.info.model)))


def _without_live_data(
    trial: Trial, bundle: Bundle, fold: Fold, sink: Callable[[pl.DataFrame], None] | None
) -> Iterator[Batch]:
    """The whole fold from the calendar. Its weather is handed over as if perfectly forecast."""
    span = forecast_span(bundle, fold.start, fold.end, trial.surroundings.weather)
    if sink:
        sink(span_table(bundle.info, fold.start - trial.panel.interval_s, span))
    truth = trial.panel.between(fold.start, fold.end).select(bundle.info.stations).values
    yield Batch(
        *(array[:, None] for array in (span.slots, span.value, span.lower, span.upper, truth))
    )


def _hours(series: Floats, times: Ints, trial: Trial) -> Floats:
    """hours × slots of the hour × stations: the hour after each origin, or each clock hour."""
    per_hour = HOUR // trial.panel.interval_s
    if trial.live_data:
        return series[:, :per_hour] if per_hour <= trial.horizons else series[:0]
    whole = series[times[:, 0] >= slot_from(times[0, 0], HOUR)]
    return whole[: len(whole) // per_hour * per_hour].reshape(-1, per_hour, series.shape[2])


def _share(progress: Progress, name: str, part: int, parts: int) -> Progress:
    """Progress within one of several equal parts."""
    return lambda task, done, total: progress(name, part + min(done / (total or 1), 1), parts)
