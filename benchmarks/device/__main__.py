"""Measure a device install on real counts: python -m benchmarks.device DATA_FOLDER [PART]..."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click

from benchmarks.device import install, running, starting, traffic
from benchmarks.device.bench import Bench
from benchmarks.field.site import Outcome

PARTS: dict[str, Callable[[Bench], Outcome]] = {
    "install": lambda bench: install.run(bench.installs),
    "memory-blend": partial(running.memory, model="blend"),
    "memory-net": partial(running.memory, model="net", with_onnx=True),
    "memory-knn": partial(running.memory, model="knn"),
    "memory-sfr": partial(running.memory, model="sfr"),
    "processor": running.processor,
    "start": starting.first_forecast,
    "commands": starting.commands,
    "day": traffic.day,
    "refits-blend": partial(traffic.refits, model="blend"),
    "refits-knn": partial(traffic.refits, model="knn"),
}


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--keep",
    type=Path,
    metavar="DIR",
    help="Keep the install and the fits here for the next run. It must be on a disk, not in RAM.",
)
def main(data: Path, parts: tuple[str, ...], keep: Path | None) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peers too; edgefc sets it for itself
    failed = False
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        folder = (keep or Path(scratch)).absolute()
        bench = Bench(data, folder, install.install_into(folder))
        for name in parts or PARTS:
            outcome = PARTS[name](bench)
            click.echo(outcome.report(name))
            failed |= bool(outcome.failures)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
