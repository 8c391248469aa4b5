"""The time and memory of `edgefc convert`, against polars merely reading the same file.

    python -m benchmarks.convert [--rows 10000000]

The files are made up, since only their size and layout matter. Times are CPU seconds.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

STATIONS = 200
# Local times from mid-March: daylight saving is worked out, and no hour is skipped.
START = np.datetime64("2023-03-13", "ms")
READ = (
    "import sys, time, polars; start = time.process_time(); polars.read_csv(sys.argv[1]); "
    "print(time.process_time() - start)"
)


def tidy(rows: int) -> pl.DataFrame:
    index = np.arange(rows)
    return pl.DataFrame(
        {
            "timestamp": START + index // STATIONS * 300_000,
            "station": 400_000 + index % STATIONS,
            "count": np.random.default_rng(0).poisson(100, rows),
        }
    )


def by_station(rows: int) -> pl.DataFrame:
    """Sorted by station, with the date and the time apart, as many agencies export."""
    time = pl.col("timestamp").dt
    frame = tidy(rows).sort("station", "timestamp")
    return frame.select(
        "station", "count", date=time.strftime("%m/%d/%Y"), time=time.strftime("%I:%M %p")
    )


def events(rows: int) -> pl.DataFrame:
    index = np.arange(rows)
    channels = np.random.default_rng(0).integers(1, 25, rows)
    return pl.DataFrame(
        {
            "SignalId": 7,
            "Timestamp": START + index * 300,
            "EventCode": 81 + index % 2,
            "EventParam": channels,
        }
    )


CASES: list[tuple[str, Callable[[int], pl.DataFrame], float, list[str]]] = [
    ("tidy", tidy, 0.1, []),
    ("tidy", tidy, 1, []),
    ("by station, to 15min", by_station, 1, ["--interval", "15min"]),
    ("controller events", events, 1, []),
]


def convert(path: Path, flags: list[str]) -> tuple[float, float]:
    """CPU seconds and peak megabytes of the whole command."""
    command = [
        sys.executable,
        "-m",
        "edgefc",
        "convert",
        str(path),
        "--timezone",
        "America/Chicago",
    ]
    process = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"convert failed on {path}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write(make: Callable[[int], pl.DataFrame], rows: int, path: Path) -> None:
    make(rows).write_csv(path, datetime_format=None if make is events else "%Y-%m-%dT%H:%M:%S")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    most = parser.parse_args().rows
    print(
        "| file | rows | polars reads | convert | ratio | peak memory |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, make, share, flags in CASES:
            path, rows = Path(folder, "counts.csv"), int(most * share)
            # In a process of its own: a child's peak memory starts from its parent's.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                pool.submit(write, make, rows, path).result()
            read_s = float(subprocess.check_output([sys.executable, "-c", READ, path]))
            convert_s, megabytes = convert(path, flags)
            print(
                f"| {name} | {rows:,} | {read_s:.1f} s | {convert_s:.1f} s "
                f"| {convert_s / read_s:.0f} | {megabytes:,.0f} MB |",
                flush=True,
            )


if __name__ == "__main__":
    main()
