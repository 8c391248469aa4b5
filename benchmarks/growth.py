"""How fitting and backtesting grow with the network, made of shifted and scaled I-105 series."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import click

from benchmarks.sets import SETS, enlarged
from edgefc import api
from edgefc.cli.terminal import print_table


def measure(folder: Path, model: str, stations: int) -> tuple[float, float, float]:
    """CPU seconds, peak resident gigabytes, and the mean absolute error."""
    traffic = SETS["i105"].read(folder)
    traffic = replace(traffic, panel=enlarged(traffic.panel, stations))
    began = time.process_time()
    result = api.backtest(traffic, [model], test_from=SETS["i105"].test_from)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return time.process_time() - began, peak_gb, result.summary.models[0].overall.mae


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--model", default="blend", show_default=True)
@click.option("--stations", "sizes", multiple=True, default=(100, 1000), show_default=True)
def main(folder: Path, model: str, sizes: tuple[int, ...]) -> None:
    # A process for each size, so that each has a peak of its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        results = [pool.submit(measure, folder, model, size).result() for size in sizes]
    rows = [
        [size, f"{seconds:.0f}", f"{seconds / results[0][0]:.1f}", f"{peak_gb:.2f}", f"{mae:.2f}"]
        for size, (seconds, peak_gb, mae) in zip(sizes, results, strict=True)
    ]
    print_table(["stations", "CPU s", "× smallest", "peak GB", "MAE"], rows)


if __name__ == "__main__":
    main()
