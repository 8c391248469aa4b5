"""Scores for the hours that an average hides: nights, jams and incidents, and the intervals.

The forecasts are those of `benchmarks.accuracy`.
"""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks.peers import chronos
from benchmarks.peers.task import Task
from benchmarks.sets import HORIZONS, SETS
from edgefc import api
from edgefc.cli.terminal import note, print_table
from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.times import parse_time
from edgefc.forecast.engine import Engine, Forecasts
from edgefc.forecast.intervals import MISS

INCIDENT_HORIZONS = 4
FAR_DEVIATIONS, FAR_SHARE = 6, 0.375  # of a typical deviation, and of typical traffic
CLOSED_LANES = ("85-18", "85-19", "85-20")  # of `odot`
CLOSURE = ("2024-05-10T12:15", "2024-05-10T17:45")  # the first origin and the last

chronos_option = click.option(
    "--chronos",
    "kept",
    type=click.Path(file_okay=False, path_type=Path),
    help="Compare with Chronos-2, and keep its forecasts in this folder for the next run.",
)


class Bands(NamedTuple):
    """Forecasts with their 90% intervals, each origins × horizons × stations."""

    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, blocks: Iterable[Forecasts], origins: int) -> "Bands":
        """The first origins of the engine's blocks."""
        parts = [(block.value, block.lower, block.upper) for block in blocks]
        return cls(*(np.concatenate(part)[:origins] for part in zip(*parts, strict=True)))


class Scores(NamedTuple):
    mae: float
    interval: float  # the interval's width, plus 20 times any miss
    covered: float
    lowest_covered: float  # in each station's lowest tenth of forecasts: nights, or jams
    incident_covered: float  # over the next four slots, once an incident is under way
    incident_over_last: float  # the error there, over that of persistence

    def printed(self) -> dict[str, str]:
        return {
            "MAE": f"{self.mae:.4g}",
            "interval score": f"{self.interval:.4g}",
            "covered": f"{self.covered:.1%}",
            "covered, lowest tenth": f"{self.lowest_covered:.1%}",
            "covered, incidents": f"{self.incident_covered:.1%}",
            "incidents, over persistence": f"{self.incident_over_last:.2f}",
        }


def truth_of(task: Task, origins: Ints) -> Floats:
    """origins × horizons × stations."""
    return task.panel.values[origins[:, None] + np.arange(1, HORIZONS + 1)]


def interval_score(bands: Bands, truth: Floats) -> Floats:
    missed_by = np.maximum(bands.lower - truth, 0) + np.maximum(truth - bands.upper, 0)
    return bands.upper - bands.lower + missed_by / MISS


def score(task: Task, origins: Ints, bands: Bands) -> Scores:
    """Score forecasts from these rows of the task's panel. Missing targets are left out."""
    truth = truth_of(task, origins)
    error = np.abs(bands.value - truth)
    inside = (bands.lower <= truth) & (truth <= bands.upper)
    held = np.abs(task.panel.values[origins, None] - truth)
    soon = np.arange(HORIZONS)[:, None] < INCIDENT_HORIZONS

    def mean(figures: Floats | Bools, where: Bools | bool = True) -> float:
        return float(figures[where & ~np.isnan(error)].mean(dtype=float))

    with warnings.catch_warnings(action="ignore"):  # a set may have no incident
        lowest = bands.value <= np.nanquantile(bands.value, 0.1, axis=(0, 1))
        incident = under_way(task)[origins, None] & soon
        return Scores(
            mean(error),
            mean(interval_score(bands, truth)),
            mean(inside),
            mean(inside, lowest),
            mean(inside, incident),
            mean(error, incident) / (mean(held, incident) or np.nan),
        )


def over_chronos(
    task: Task, origins: Ints, bands: Bands, since: int, kept: Path
) -> tuple[float, float]:
    """The error and the interval score over Chronos-2's, on its sample. It reads from `since`."""
    rows, columns = chronos.sample(task.panel.values, origins, HORIZONS).T
    if not kept.exists():
        values, per_day = task.panel.values, task.calendar.slots_per_day
        pasts = (values[since : o + 1, s] for o, s in zip(origins[rows], columns, strict=True))
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.save(kept, [chronos.forecast(past, per_day, HORIZONS) for past in pasts])
    truth = truth_of(task, origins)[rows, :, columns]
    ours, theirs = (
        np.nanmean([np.abs(part.value - truth), interval_score(part, truth)], axis=(1, 2))
        for part in (
            Bands(*(band[rows, :, columns] for band in bands)),
            Bands(*np.load(kept).transpose(1, 0, 2)),
        )
    )
    return float(ours[0] / theirs[0]), float(ours[1] / theirs[1])


def closure_over_last(task: Task, bands: Bands) -> float:
    """The next hour's error through the lane closure in `odot`, over that of persistence."""
    panel = task.panel
    first, last = (parse_time(time, task.calendar.timezone) for time in CLOSURE)
    slots = panel.slots[task.origins]
    rows = np.flatnonzero((first <= slots) & (slots <= last))
    cells = np.ix_(rows, range(INCIDENT_HORIZONS), [panel.stations.index(s) for s in CLOSED_LANES])
    truth = truth_of(task, task.origins)
    errors = np.abs([bands.value - truth, panel.values[task.origins, None] - truth])
    return float(np.nanmean(errors[0][cells]) / np.nanmean(errors[1][cells]))


def under_way(task: Task) -> Bools:
    """slots × stations: this reading and the one before lie far to one side of typical traffic.

    Typical traffic is the training span's median for that time of the week.
    """
    values, local = task.panel.values, task.local
    weekly = local.weekday * task.calendar.slots_per_day + local.slot_of_day
    typical = np.full_like(values, np.nan)
    for time in np.unique(weekly[: task.split]):
        typical[weekly == time] = np.nanmedian(task.past[weekly[: task.split] == time], axis=0)
    deviation = values - typical
    padded = np.pad(deviation, ((1, 1), (0, 0)), constant_values=np.nan)
    around = np.stack([padded[:-2], deviation, padded[2:]])
    smooth = np.where(np.isnan(around).sum(axis=0) < 2, np.nanmean(around, axis=0), np.nan)
    size, level = np.nanmean(np.abs(smooth[: task.split]), axis=0), np.nanmean(task.past, axis=0)
    far = np.fmax(FAR_DEVIATIONS * size, FAR_SHARE * np.fmax(typical, level))
    side = np.sign(deviation) * (np.abs(deviation) > far)
    return (np.abs(side) == 1) & (side == np.roll(side, 1, axis=0))


def measure(model: str, name: str, folder: Path, kept: Path | None) -> dict[str, str]:
    traffic = SETS[name].read(folder)
    task = Task.of(SETS[name], traffic.panel)
    engine = Engine(api.train(traffic, model, until=SETS[name].test_from))
    bands = Bands.of([engine.latest(), *engine.run(task.panel)], len(task.origins))
    found = score(task, task.origins, bands).printed()
    closure = f"{closure_over_last(task, bands):.2f}" if name == "odot" else ""
    found["the closure, over persistence"] = closure
    if kept:
        error, interval = over_chronos(task, task.origins, bands, 0, kept / f"{name}.npy")
        found["MAE, over Chronos-2's"] = f"{error:.3f}"
        found["interval score, over Chronos-2's"] = f"{interval:.3f}"
    return found


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), default=tuple(SETS))
@click.option("--model", default="blend", show_default=True)
@chronos_option
def main(folder: Path, sets: tuple[str, ...], model: str, kept: Path | None) -> None:
    results = {}
    for name in sets:
        results[name] = measure(model, name, folder, kept)
        note(f"{name}: {results[name]}")
    rows = [[case, *(result[case] for result in results.values())] for case in results[sets[0]]]
    print_table([model, *results], rows)


if __name__ == "__main__":
    main()
