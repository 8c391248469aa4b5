"""`edgefc model import`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.office.training_options import (
    FILE,
    bundle_options,
    horizons_option,
    traffic_options,
)
from edgefc.cli.terminal import show_progress

if TYPE_CHECKING:
    from edgefc.api import Traffic
    from edgefc.forecast.bundles.bundle import Bundle


@click.command("import")
@click.argument("graph", type=FILE)
@traffic_options
@bundle_options
@click.option(
    "--inputs",
    default="readings",
    show_default=True,
    metavar="A,B",
    help="A row's columns, in order, from: readings, usual, neighbors, usual-ahead, time.",
)
@click.option("--lags", type=int, metavar="N", help="By default as many as fill the graph's input.")
@click.option("--scaled", is_flag=True, help="Traffic goes in and out over the station's mean.")
@click.option("--name", help="What forecasts call the model; by default the file's name.")
@horizons_option
def import_model(
    read_traffic: Callable[[], "Traffic"],
    write_bundle: Callable[["Bundle"], None],
    graph: Path,
    inputs: str,
    lags: int | None,
    scaled: bool,
    name: str | None,
    horizons: int,
) -> None:
    """Wrap your own ONNX graph in a bundle, to backtest or push.

    GRAPH takes float32 rows, one for each station, and gives a value for each horizon. By default a
    row is the station's newest readings, oldest first. COUNTS supply the stations, their usual
    traffic and the widths of the intervals. docs/models.md has the details.

    \b
    Example:
      edgefc model import mine.onnx counts.csv --timezone Europe/Berlin --out mine.bundle
    """
    from edgefc import api
    from edgefc.core.errors import EdgefcError, UsageError
    from edgefc.training.models.onnx.graph_file import read_graph
    from edgefc.training.recipes import parse_recipe

    blocks = [block.strip() for block in inputs.split(",")]
    table = {"model": "onnx", "graph": str(graph), "inputs": blocks, "lags": lags, "scaled": scaled}
    try:
        recipe = parse_recipe(table, name or graph.stem, "the options")
    except EdgefcError as error:
        raise UsageError(str(error)) from None
    read_graph(graph)  # a wrong file fails before the counts are read
    traffic = read_traffic()
    with show_progress() as progress:
        bundle = api.train(traffic, recipe, horizons=horizons, progress=progress)
    write_bundle(bundle)
