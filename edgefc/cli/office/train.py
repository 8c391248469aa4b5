"""`edgefc train`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.office.training_options import (
    FILE,
    bundle_options,
    horizons_option,
    traffic_options,
    worker_options,
)
from edgefc.cli.terminal import show_progress

if TYPE_CHECKING:
    from edgefc.api import Traffic
    from edgefc.forecast.bundles.bundle import Bundle


@click.command()
@traffic_options
@bundle_options
@click.option("--model", metavar="NAME|RECIPE", help="See `edgefc model list`; blend by default.")
@horizons_option
@click.option("--previous", type=FILE, help="An earlier bundle that the fit may start from.")
@worker_options
def train(
    read_traffic: Callable[[], "Traffic"],
    write_bundle: Callable[["Bundle"], None],
    model: str | None,
    horizons: int,
    previous: Path | None,
    workers: int,
    scheduler: str | None,
) -> None:
    """Fit a model to count files and write a bundle.

    \b
    Example:
      edgefc train counts.csv --timezone America/Los_Angeles --out traffic.bundle
    """
    from edgefc import api
    from edgefc.training.recipes import DEFAULT_MODEL, load_recipe

    recipe = load_recipe(model or DEFAULT_MODEL)
    earlier = api.load(previous) if previous else None
    traffic = read_traffic()
    with show_progress() as progress:
        bundle = api.train(
            traffic,
            recipe,
            horizons=horizons,
            previous=earlier,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    write_bundle(bundle)
