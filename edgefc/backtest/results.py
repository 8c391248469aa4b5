"""What a backtest found, as `--json` prints it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import msgspec
import numpy as np
import polars as pl

from edgefc.backtest.metrics import FoldSums, Metrics, metrics_of
from edgefc.backtest.ranking import SIGNIFICANCE, Friedman, adjusted_ratios, friedman
from edgefc.backtest.tables import By, scores_table
from edgefc.core.arguments import check
from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.readings import Measure

BASELINE_NAMES = {"profile": "historical average", "last": "persistence"}


@dataclass(frozen=True)
class Trace:
    """Forecasts to draw, by the slot that they were for."""

    slots: Ints
    numbers: Floats  # (value, lower, upper) × slots × stations, at the furthest horizon
    nearest: Floats | None = None  # the same, at the first horizon


@dataclass(frozen=True)
class FoldRun:
    """One model on one fold."""

    tally: FoldSums
    trace: Trace
    forecast_seconds: float
    bundle_bytes: int
    fit_seconds: float = 0


class ModelResult(msgspec.Struct, frozen=True):
    """One model's scores. All but `by_station` and `by_measure` are of the main measure alone."""

    model: str
    overall: Metrics
    mean_rank: float
    behind_best: bool  # by more than the critical difference
    arr: float
    fit_seconds: float  # CPU time, over all folds
    forecast_seconds: float
    bundle_bytes: int  # for the whole network, in the last fold
    by_horizon: list[Metrics]
    by_station: dict[str, Metrics]
    by_flow_level: dict[str, Metrics]
    by_fold: list[Metrics]
    by_measure: dict[Measure, Metrics] = {}

    def __repr__(self) -> str:
        return f"<{self.model}: MAE {self.overall.mae:.4g}, covered {self.overall.coverage:.1%}>"


class Summary(msgspec.Struct, frozen=True, kw_only=True):
    """What was tested, and every model's scores."""

    timezone: str
    interval_s: int
    measure: Measure
    horizons: int
    frozen: bool
    live_data: bool
    trained_from: str
    folds: list[tuple[str, str]]
    stations: list[str]
    friedman: Friedman | None
    models: list[ModelResult]  # lowest mean absolute error first
    untrained: bool = False  # the models began cold, with the first reading

    def __repr__(self) -> str:
        span = f"from {self.folds[0][0]} until {self.folds[-1][1]}"
        head = f"Backtest of {len(self.stations):,} series {span}"
        return "\n  ".join([head, *(repr(model)[1:-1] for model in self.models)])


@dataclass(frozen=True)
class Backtest:
    """A backtest's scores, and forecasts to draw."""

    summary: Summary
    traces: dict[str, Trace]  # the end of the last fold
    truth: Floats  # at the traces' slots: slots × stations
    hours: dict[str, Floats] = field(default_factory=dict)  # each model's `time_of_day` sums
    names: dict[str, str] = field(default_factory=dict)  # of the stations that have one
    baselines: Sequence[ModelResult] = ()  # tested for the report alone, and not ranked

    def table(self, by: By | None = None) -> pl.DataFrame:
        """The scores as a table, with a row for each model or for each model and group."""
        check("table()", "by", by, By | None)
        return scores_table(self, by)

    def __repr__(self) -> str:
        return repr(self.summary)


def rank_models(
    runs: dict[str, list[FoldRun]],
    stations: Sequence[str],
    measures: Mapping[Measure, Bools] | None = None,
) -> tuple[list[ModelResult], Friedman | None]:
    """Score and rank the models, lowest mean absolute error first, with the Friedman test.

    `measures` tells which stations each measure has, the main one first.
    """
    # models × folds × sums × horizons × stations
    every = np.array([[run.tally.cells for run in folds] for folds in runs.values()])
    measures = measures or {}
    cells = every.compress(next(iter(measures.values())), axis=-1) if measures else every
    targets, absolute = (cells[:, :, row].sum(axis=2).reshape(len(runs), -1).T for row in (0, 1))
    scored = targets[:, 0] > 0
    ranks, test = friedman(absolute[scored] / targets[scored])
    overall = [metrics_of(model.sum(axis=0)) for model in cells]
    seconds = [sum(r.fit_seconds + r.forecast_seconds for r in folds) for folds in runs.values()]
    ratios = adjusted_ratios(np.array([metrics.mape for metrics in overall]), np.array(seconds))
    real_gap = test.critical_difference if test and test.p_value < SIGNIFICANCE else np.inf

    results = []
    for index, (model, folds) in enumerate(runs.items()):
        pooled, of_all = cells[index].sum(axis=0), every[index].sum(axis=0)
        levels = np.sum([run.tally.levels for run in folds], axis=0)
        names = _level_names(folds[0].tally.level_edges)
        results.append(
            ModelResult(
                model=model,
                overall=overall[index],
                mean_rank=float(ranks[index]),
                behind_best=bool(ranks[index] - ranks.min() > real_gap),
                arr=float(ratios[index]),
                fit_seconds=sum(run.fit_seconds for run in folds),
                forecast_seconds=sum(run.forecast_seconds for run in folds),
                bundle_bytes=folds[-1].bundle_bytes,
                by_horizon=[
                    msgspec.structs.replace(metrics_of(sums), geh_under_5=np.nan)
                    for sums in pooled.swapaxes(0, 1)
                ],
                by_station={s: metrics_of(of_all[..., i]) for i, s in enumerate(stations)},
                by_flow_level={name: metrics_of(levels[:, i]) for i, name in enumerate(names)},
                by_fold=[metrics_of(fold) for fold in cells[index]],
                by_measure={
                    m: metrics_of(of_all.compress(own, axis=-1)) for m, own in measures.items()
                },
            )
        )
    return sorted(results, key=lambda result: result.overall.mae), test


def _level_names(edges: Floats) -> list[str]:
    if not len(edges):
        return ["all"]
    between = [f"{low:.4g} to under {high:.4g}" for low, high in pairwise(edges)]
    return [f"under {edges[0]:.4g}", *between, f"{edges[-1]:.4g} and over"]
