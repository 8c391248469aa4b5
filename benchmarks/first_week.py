"""A station's first week: `pretrained` sees nothing before the test day, and forecasts seven days.

It is set against the young profile that a cabinet of release 0.1.0 runs when it has no bundle.
"""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.hard_hours import Bands, chronos_option, over_chronos, score
from benchmarks.peers.task import Task
from benchmarks.sets import FOLDS, HORIZONS, OPEN_SETS
from edgefc.cli.terminal import note, print_table
from edgefc.forecast.bundles.bundle import cold_bundle
from edgefc.forecast.engine import Engine
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.pretrained import weights

DAYS = 7
COLUMNS = ["set", "MAE", "interval score", "covered"]
RATIOS = ["MAE / profile", "interval / profile", "MAE / Chronos-2", "interval / Chronos-2"]


def measure(
    name: str, folder: Path, own: Path | None, kept: Path | None
) -> tuple[list[str], list[float]]:
    """The set's `COLUMNS` and `RATIOS`, with the weights in `own` or else the shipped ones."""
    task = Task.of(OPEN_SETS[name], OPEN_SETS[name].read(folder).panel)
    end = min(task.split + DAYS * task.calendar.slots_per_day, len(task.panel.values) - HORIZONS)
    origins = np.arange(task.split, end)
    week = task.panel.between(*task.panel.slots[[task.split, end]].tolist())
    cold = cold_bundle(week.stations, task.calendar, week.start, HORIZONS, week.measure)
    net = replace(cold.model, shared={"weights": weights.read(own)}) if own else cold.model
    bands, profiles = (
        Bands.of(Engine(replace(cold, model=model)).run(week), len(origins))
        for model in (net, Fitted("cold"))
    )
    ours, theirs = score(task, origins, bands), score(task, origins, profiles)
    ratios = [ours.mae / theirs.mae, ours.interval / theirs.interval]
    if kept:
        ratios += over_chronos(task, origins, bands, task.split, kept / f"{name}-first-week.npy")
    return [name, *(ours.printed()[column] for column in COLUMNS[1:])], ratios


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(OPEN_SETS), default=(*OPEN_SETS,))
@click.option(
    "--folds",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder with a.npy and b.npy. Each set is scored by the weights that left it out.",
)
@chronos_option
def main(folder: Path, sets: tuple[str, ...], folds: Path | None, kept: Path | None) -> None:
    results = []
    for name in sets:
        (fold,) = (fold for fold, left_out in FOLDS.items() if name in left_out)
        results.append(measure(name, folder, folds and folds / f"{fold}.npy", kept))
        note(str(results[-1]))
    means = np.exp(np.log([ratios for _, ratios in results]).mean(axis=0))
    results.append((["geometric mean", "", "", ""], means))
    rows = [[*cells, *(f"{ratio:.3f}" for ratio in ratios)] for cells, ratios in results]
    print_table(COLUMNS + RATIOS[: len(means)], rows)


if __name__ == "__main__":
    main()
