"""The SFR paper's workload beside LightGBM: 100 stations, 61 days, horizon 12, five folds.

The stations are shifted and scaled copies of 22 real ones. Both sides are handed the same
gap-filled series and neighbors. SFR fits horizons 1 to 12, as it always does, and LightGBM only
horizon 12. Its fits are independent, so they are timed on a sample of the stations.
"""

import time
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers.sfr_trees import NEIGHBORS, forecast_by_trees, sfr_series
from benchmarks.sets import HORIZONS, SETS, enlarged
from edgefc.cli.terminal import note, print_table
from edgefc.core.panel import Panel
from edgefc.core.times import DAY
from edgefc.forecast.features import Block, observe
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.models import sfr

STATIONS = 100
TRAINING_DAYS, TEST_DAYS = (46, 49, 52, 55, 58), 3


def run_fold(panel: Panel, around: Surroundings, days: int, sample: list[int]) -> list[float]:
    """CPU seconds for the features, SFR and LightGBM; then both models' errors on the sample."""
    end = panel.start + days * DAY
    panel, past = panel.between(end=end + TEST_DAYS * DAY), panel.between(end=end)
    split, began = len(past.values), time.process_time()
    data = TrainingData(past, around, HORIZONS)
    neighbors, recent = data.nearest(NEIGHBORS), data.observe(past.values[:-1])[1]
    coming = panel.between(end - panel.interval_s)
    local = data.calendar.local(coming.between(end=coming.end + HORIZONS * panel.interval_s).slots)
    usual = data.profile.usual(local)
    block = Block(coming.slots, coming.values, local, usual, np.ones_like(usual))
    test, _ = observe(recent, block, data.calendar, data.profile, data.history, learning=False)
    shared, began = time.process_time() - began, time.process_time()

    ours = np.maximum(sfr.fit(data, sfr.Settings()).predict(test)[0][:, -1, sample], 0)
    our_seconds = time.process_time() - began

    whole = TrainingData(panel, around, HORIZONS).view
    series, began = sfr_series(whole, neighbors), time.process_time()
    theirs = np.column_stack([forecast_by_trees(whole, series, s, split, HORIZONS) for s in sample])
    their_seconds = (time.process_time() - began) * STATIONS / len(sample)

    truth = coming.values[HORIZONS:, sample]
    errors = [np.nanmean(np.abs(forecasts[:-HORIZONS] - truth)) for forecasts in (ours, theirs)]
    return [shared, our_seconds, their_seconds, *errors]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--sample", type=click.IntRange(1, STATIONS), default=5, show_default=True)
def main(folder: Path, sample: int) -> None:
    traffic = SETS["i105"].read(folder)
    panel = enlarged(traffic.panel, STATIONS)
    chosen = np.random.default_rng(0).permutation(STATIONS)[:sample].tolist()
    with threadpool_limits(1):
        folds = [run_fold(panel, traffic.surroundings, days, chosen) for days in TRAINING_DAYS]
    shared, ours, theirs, our_error, their_error = np.sum(folds, axis=0)
    print_table(
        ["model", "CPU s", "× SFR", f"MAE at horizon 12 on {sample} stations"],
        [
            [name, f"{seconds:.1f}", f"{seconds / ours:.1f}", f"{error / len(folds):.2f}"]
            for name, seconds, error in (
                ("sfr", ours, our_error),
                ("lightgbm", theirs, their_error),
            )
        ],
    )
    note(f"Filling gaps and finding neighbors, which serves both, took {shared:.1f} s more.")


if __name__ == "__main__":
    main()
