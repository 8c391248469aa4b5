"""The segments model beside its peers: the next 15 minutes' travel time, from counts alone."""

import time
from collections.abc import Iterator
from pathlib import Path

import click

from benchmarks.peers.tabular import Rows
from edgefc import api
from edgefc.cli.terminal import print_table
from edgefc.core.calendar import Calendar
from edgefc.core.times import parse_time

FOLDER, ZONE, INTERVAL, TEST_FROM = "aarhus_60", "UTC", "15min", "2014-09-17"
LAGS = 4


def score_ours(traffic: api.Traffic) -> list[str]:
    began = time.process_time()
    (result,) = api.backtest(traffic, ["segments"], test_from=TEST_FROM, horizons=1).summary.models
    seconds, overall = time.process_time() - began, result.overall
    return ["segments", f"{overall.mae:.3f}", f"{seconds:.1f}", f"{overall.coverage:.1%}"]


def score_peers(traffic: api.Traffic) -> Iterator[list[str]]:
    """LightGBM sees the last four counts at each segment's first station."""
    panel, segments = traffic.panel, traffic.surroundings.topology.segments
    counts, step = panel.select([segment.stations[0] for segment in segments]), panel.interval_s
    lags = {
        f"lag{lag}": counts.between(panel.start - lag * step, panel.end - lag * step).values
        for lag in range(1, LAGS + 1)
    }
    times = panel.select([segment.id for segment in segments])
    rows = Rows.of(times, Calendar(ZONE, step), parse_time(TEST_FROM, ZONE), **lags)
    peers = {
        "segment's median": rows.median,
        "median by time of day": lambda: rows.median("time", "weekend"),
        "LightGBM": lambda: rows.boosted(*lags, "time", "weekday", "weekend"),
    }
    for name, peer in peers.items():
        began = time.process_time()
        yield [name, f"{rows.mae(peer()):.3f}", f"{time.process_time() - began:.1f}", "-"]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    traffic = api.read(
        folder / FOLDER / "counts.csv.gz",
        ZONE,
        interval=INTERVAL,
        segments=folder / FOLDER / "segments.csv",
        travel_times=folder / FOLDER / "travel_times.csv.gz",
    )
    rows = [score_ours(traffic), *score_peers(traffic)]
    print_table(["model", "MAE, seconds", "CPU s", "covered"], rows)


if __name__ == "__main__":
    main()
