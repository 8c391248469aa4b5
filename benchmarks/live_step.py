"""One live step for the 22 I-105 stations: take a slot, learn, and forecast 12 ahead."""

import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import click
import lightgbm
from mlforecast import MLForecast
from river.time_series import SNARIMAX
from threadpoolctl import threadpool_limits

from benchmarks.peers.boosted import long_frame
from benchmarks.sets import HORIZONS, SETS
from edgefc import api
from edgefc.cli.terminal import print_table
from edgefc.core.panel import Panel
from edgefc.forecast.bundles.packing import pack, unpack
from edgefc.forecast.engine import Engine

WEEK_SLOTS = 2016
ROUNDS, STEPS = 12, 24  # the contenders take turns, so that a busy moment is shared

Step = Callable[[int], object]


def blend(traffic: api.Traffic, split: int) -> Step:
    """With intervals, which the peers do not give."""
    engine = Engine(unpack(pack(api.train(traffic, "blend", until=SETS["i105"].test_from)))[0])
    return lambda row: engine.step(engine.next_slot, traffic.panel.values[row])


def mlforecast(panel: Panel, split: int) -> Step:
    trees = lightgbm.LGBMRegressor(n_estimators=100, n_jobs=1, verbose=-1)
    model = MLForecast([trees], freq=1, lags=[*range(1, 13), 288])
    first = split - WEEK_SLOTS
    model.fit(long_frame(panel.values[first:split], first), max_horizon=HORIZONS)

    def step(row: int) -> object:
        model.update(long_frame(panel.values[row : row + 1], row))
        return model.predict(HORIZONS)

    return step


def river(panel: Panel, split: int) -> Step:
    models = [SNARIMAX(p=12, d=0, q=0) for _ in panel.stations]

    def step(row: int) -> object:
        for model, value in zip(models, panel.values[row].tolist(), strict=True):
            model.learn_one(value)
        return [model.forecast(HORIZONS) for model in models]

    for row in range(split - 50, split):
        step(row)
    return step


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    traffic = SETS["i105"].read(folder)
    split = SETS["i105"].split(traffic.panel)
    steps = {
        "edgefc blend": blend(traffic, split),
        "mlforecast with LightGBM": mlforecast(traffic.panel, split),
        "river SNARIMAX": river(traffic.panel, split),
    }
    seconds: dict[str, list[float]] = {name: [] for name in steps}
    with threadpool_limits(1):
        for first in range(split, split + ROUNDS * STEPS, STEPS):
            for name, step in steps.items():
                for row in range(first, first + STEPS):
                    began = time.process_time()
                    step(row)
                    seconds[name].append(time.process_time() - began)
    ours = median(seconds["edgefc blend"])
    rows = [
        [name, f"{1000 * median(s):.2f}", f"{median(s) / ours:.1f}"] for name, s in seconds.items()
    ]
    print_table(["", "median CPU ms", "× blend"], rows)


if __name__ == "__main__":
    main()
