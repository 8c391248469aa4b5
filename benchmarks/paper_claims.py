"""Whether the short-term papers' claims hold on our data sets, by mean absolute error.

Boosted trees are fitted for each station and horizon, so they are scored, with SFR beside them, at
the paper's horizon 12 and on a sample of the stations.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.sfr_trees import NEIGHBORS, forecast_by_trees, sfr_series
from benchmarks.sets import HORIZONS, SETS, DataSet
from edgefc import api
from edgefc.cli.terminal import note, print_table
from edgefc.core.arrays import Floats
from edgefc.forecast.engine import Engine
from edgefc.training.data import TrainingData
from edgefc.training.recipes import parse_recipe
from edgefc.training.validation import beside_truth

SAMPLED_STATIONS = 10

Claim = tuple[str, float, float, float]  # in words, both errors, and the ratio it must be under


def claims(data_set: DataSet, traffic: api.Traffic) -> Iterator[Claim]:
    panel, truth = traffic.panel, data_set.truth(traffic.panel)

    def errors(model: str, **settings: Any) -> Floats:
        """origins × horizons × stations."""
        recipe = parse_recipe({"model": model, **settings}, model, "the benchmark")
        bundle = api.train(traffic, recipe, until=data_set.test_from)
        value = np.concatenate([made.value for made, _ in beside_truth(Engine(bundle), panel)])
        return np.abs(value[: len(truth)] - truth)

    sample = np.random.default_rng(0).permutation(len(panel.stations))[:SAMPLED_STATIONS]
    sfr, trees = errors("sfr"), _trees(data_set, traffic, sample.tolist())[: len(truth)]
    theirs = _mean(np.abs(trees - truth[:, -1, sample]))
    yield "SFR within 10% of boosted trees", _mean(sfr[:, -1, sample]), theirs, 1.1
    yield "SFR beats SFR with differencing", _mean(sfr), _mean(errors("sfr", differencing=True)), 1

    knn = errors("knn")
    for name, baseline in {
        "the naive ratio": errors("naive-ratio"),
        "Kalman on readings": errors("kalman", departures=False),
        "Kalman on departures": errors("kalman"),
    }.items():
        yield f"KNN beats {name}, horizon 1", _mean(knn[:, 0]), _mean(baseline[:, 0]), 1
        yield f"KNN beats {name}", _mean(knn), _mean(baseline), 1

    near, alone = errors("tru-var"), errors("tru-var", neighborhood="none")
    yield "TRU-VAR beats a station alone, horizon 1", _mean(near[:, 0]), _mean(alone[:, 0]), 1
    yield "TRU-VAR beats a station alone", _mean(near), _mean(alone), 1


def _trees(data_set: DataSet, traffic: api.Traffic, stations: list[int]) -> Floats:
    past = traffic.between(until=data_set.test_from).panel
    neighbors = TrainingData(past, traffic.surroundings, HORIZONS).nearest(NEIGHBORS)
    view = TrainingData(traffic.panel, traffic.surroundings, HORIZONS).view
    series, split = sfr_series(view, neighbors), data_set.split(traffic.panel)
    return np.column_stack([forecast_by_trees(view, series, s, split, HORIZONS) for s in stations])


def _mean(errors: Floats) -> float:
    return float(np.nanmean(errors, dtype=float))


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), default=tuple(SETS))
def main(folder: Path, sets: tuple[str, ...]) -> None:
    rows = []
    with threadpool_limits(1):
        for name in sets:
            for claim, ours, theirs, limit in claims(SETS[name], SETS[name].read(folder)):
                holds = "yes" if ours < limit * theirs else "no"
                change = f"{ours / theirs - 1:+.1%}"
                rows.append([name, claim, f"{ours:.3f}", f"{theirs:.3f}", change, holds])
                note(f"{name}, {claim}: {holds}")
    print_table(["set", "claim", "MAE", "the other's", "difference", "holds"], rows)


if __name__ == "__main__":
    main()
