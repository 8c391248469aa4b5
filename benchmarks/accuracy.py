"""Our short-term models beside the peers: mean absolute error, and CPU time to fit and test."""

import importlib
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.task import Task
from benchmarks.sets import SETS, DataSet
from edgefc import api
from edgefc.cli.terminal import note, print_table

FROZEN = ", frozen"
OURS = (
    "blend",
    f"blend{FROZEN}",
    "pretrained",
    "net",
    "linear",
    "tru-var",
    "knn",
    "sfr",
    "profile",
    "last",
)
PEERS = {
    "weekly_mean": "weekly",
    "weekly_mean_and_regression": "weekly",
    "mlforecast_lightgbm": "boosted",
    "stid": "stid",
}


class Score(NamedTuple):
    mae: float
    cpu_seconds: float
    coverage: str = "-"


def score_ours(model: str, data_set: DataSet, traffic: api.Traffic) -> Score:
    began = time.process_time()
    (result,) = api.backtest(
        traffic,
        [model.removesuffix(FROZEN)],
        test_from=data_set.test_from,
        frozen=model.endswith(FROZEN),
    ).summary.models
    worst = min(horizon.coverage for horizon in result.by_horizon)
    coverage = f"{result.overall.coverage:.1%} ({worst:.1%})"
    return Score(result.overall.mae, time.process_time() - began, coverage)


def score_peer(name: str, data_set: DataSet, traffic: api.Traffic) -> Score:
    peer = getattr(importlib.import_module(f"benchmarks.peers.{PEERS[name]}"), name)
    panel = traffic.panel
    task = Task.of(data_set, panel)
    began = time.process_time()
    with threadpool_limits(1):
        forecasts = np.maximum(peer(task), 0)
    truth = data_set.truth(panel)
    mae = np.abs(forecasts - truth)[~np.isnan(truth)].mean(dtype=float)
    return Score(float(mae), time.process_time() - began)


def score(model: str, data_set: DataSet, folder: Path) -> Score:
    return (score_peer if model in PEERS else score_ours)(model, data_set, data_set.read(folder))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), default=tuple(SETS))
@click.option("--model", "models", multiple=True, default=(*PEERS, *OURS), show_default=True)
def main(folder: Path, sets: tuple[str, ...], models: tuple[str, ...]) -> None:
    rows = []
    for name in sets:
        scores = {}
        for model in models:
            # A process for each, so that none runs among another's libraries.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                scores[model] = pool.submit(score, model, SETS[name], folder).result()
            note(f"{name}, {model}: {scores[model]}")
        ours = scores.get("blend", Score(np.nan, np.nan)).cpu_seconds
        rows += [
            [name, model, f"{mae:.3f}", f"{seconds:.1f}", f"{seconds / ours:.1f}", coverage]
            for model, (mae, seconds, coverage) in scores.items()
        ]
    print_table(["set", "model", "MAE", "CPU s", "× blend", "covered (worst horizon)"], rows)


if __name__ == "__main__":
    main()
