"""Runs every model on every fold, and ranks them."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from edgefc.backtest.fold_test import Conditions, run_fold
from edgefc.backtest.metrics import flow_level_edges
from edgefc.backtest.nearness import Nearness
from edgefc.backtest.results import Backtest, FoldRun, Summary, rank_models
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import format_time
from edgefc.forecast.bundles.bundle import Bundle

T = TypeVar("T")

# Given the past, the bundle to test and the CPU seconds that it took to fit.
Contender = Callable[[Panel, Progress], tuple[Bundle, float]]


def run_backtest(
    trial: Conditions,
    contenders: Mapping[str, Contender],
    sink: Callable[[pl.DataFrame], None] | None = None,
    progress: Progress = no_progress,
    fits_at_once: int = 1,
) -> Backtest:
    """Fit and test every model on every fold. `sink` is handed the forecasts, table by table.

    Where contenders fit on workers, `fits_at_once` lets later folds start while one is scored.
    """
    tested = trial.panel.select(trial.scored).between(trial.folds[0].start)
    if np.isnan(main := tested.values[:, trial.main]).all():
        raise EdgefcError("the test span has no readings to score. Choose an earlier --test-from.")
    edges = flow_level_edges(main)
    sink = _near_readings(sink, trial.panel) if sink else None
    runs: dict[str, list[FoldRun]] = {name: [] for name in contenders}
    steps = [(name, fold) for name in contenders for fold in trial.folds]

    def fit(step: int) -> tuple[Bundle, float]:
        name, fold = steps[step]
        shown = _share(progress, f"Fitting {name}", 2 * step, 2 * len(steps))
        past = trial.panel.between(end=fold.start)
        return contenders[name](past, shown if fits_at_once == 1 else no_progress)

    with threadpool_limits(1), closing(_ahead(fit, len(steps), fits_at_once)) as fits:
        for step, ((name, fold), (bundle, seconds)) in enumerate(zip(steps, fits, strict=True)):
            shown = _share(progress, f"Testing {name}", 2 * step + 1, 2 * len(steps))
            run = run_fold(trial, bundle.stamped(model=name), fold, edges, sink, shown)
            runs[name].append(replace(run, fit_seconds=seconds))
    if not any(run.tally.cells[0][:, trial.main].any() for run in next(iter(runs.values()))):
        raise EdgefcError("no station has readings both before the test span and in it.")

    models, test = rank_models(runs, trial.scored, trial.measures)
    traces = {name: folds[-1].trace for name, folds in runs.items()}
    slots = next(iter(traces.values())).slots
    summary = Summary(
        timezone=trial.surroundings.timezone,
        interval_s=trial.panel.interval_s,
        measure=next(iter(trial.measures)),
        horizons=trial.horizons if trial.live_data else 1,
        frozen=trial.frozen,
        live_data=trial.live_data,
        trained_from=format_time(trial.panel.start),
        folds=[(format_time(start), format_time(end)) for start, end in trial.folds],
        stations=trial.scored,
        friedman=test,
        models=models,
        untrained=trial.untrained,
    )
    described = trial.surroundings.topology.describe
    return Backtest(
        summary,
        traces,
        tested.between(int(slots[0]), int(slots[-1]) + 1).values,
        hours={name: np.sum([r.tally.hours for r in folds], 0) for name, folds in runs.items()},
        names={s: label for s in trial.scored if (label := described(s).name)},
    )


def _near_readings(
    sink: Callable[[pl.DataFrame], None], panel: Panel
) -> Callable[[pl.DataFrame], None]:
    nearness = Nearness(panel)
    return lambda forecasts: sink(nearness.rows_of(forecasts))


def _ahead(work: Callable[[int], T], count: int, at_once: int) -> Generator[T, None, None]:
    if at_once == 1:
        yield from map(work, range(count))
        return
    threads = ThreadPoolExecutor(at_once)
    try:
        yield from threads.map(work, range(count))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)


def _share(progress: Progress, name: str, part: int, parts: int) -> Progress:
    """Progress within one of several equal parts."""
    return lambda task, done, total: progress(name, part + min(done / (total or 1), 1), parts)
