"""Gap filling beside its peers, with a fifth of the readings removed in runs of 1 to 12 hours."""

import time
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.sets import SETS
from edgefc.cli.terminal import print_table
from edgefc.core.arrays import Floats
from edgefc.core.calendar import Calendar
from edgefc.core.panel import Panel
from edgefc.core.times import HOUR
from edgefc.training.gaps import fill_gaps

REMOVED = 0.2
LONGEST_HOURS = 12


def with_gaps(panel: Panel, seed: int = 0) -> Panel:
    random, per_hour = np.random.default_rng(seed), HOUR // panel.interval_s
    values = panel.values.copy()
    for series in values.T:
        kept = (1 - REMOVED) * (~np.isnan(series)).sum()
        while (~np.isnan(series)).sum() > kept:
            first = random.integers(len(series))
            series[first : first + random.integers(per_hour, LONGEST_HOURS * per_hour + 1)] = np.nan
    return replace(panel, values=values)


def interpolate(panel: Panel) -> Floats:
    seen, slots = ~np.isnan(panel.values), panel.slots
    pairs = zip(panel.values.T, seen.T, strict=True)
    return np.column_stack([np.interp(slots, slots[rows], series[rows]) for series, rows in pairs])


def weekly_mean(panel: Panel, timezone: str) -> Floats:
    """NaN where that time of the week was never read."""
    calendar = Calendar(timezone, panel.interval_s)
    local = calendar.local(panel.slots)
    cell = (local.weekday, local.slot_of_day)
    sums, counts = np.zeros((2, 7, calendar.slots_per_day, len(panel.stations)))
    np.add.at(sums, cell, np.nan_to_num(panel.values))
    np.add.at(counts, cell, ~np.isnan(panel.values))
    means: Floats = (sums / np.where(counts > 0, counts, np.nan))[cell]
    return means


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    rows = []
    for name, data_set in SETS.items():
        panel = data_set.read(folder).panel
        gappy, began = with_gaps(panel), time.process_time()
        ours = fill_gaps(gappy, data_set.timezone).values
        seconds = time.process_time() - began
        guesses = np.stack([ours, interpolate(gappy), weekly_mean(gappy, data_set.timezone)])
        errors = np.abs(guesses - panel.values)[:, np.isnan(gappy.values)]
        maes = errors[:, ~np.isnan(errors).any(axis=0)].mean(axis=1)
        rows.append([name, *(f"{mae:.2f}" for mae in maes), f"{seconds:.1f}"])
    print_table(["set", "Gaussian process", "linear interpolation", "weekly mean", "CPU s"], rows)


if __name__ == "__main__":
    main()
