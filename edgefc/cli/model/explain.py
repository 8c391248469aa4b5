"""`edgefc model explain`."""

from pathlib import Path

import click

from edgefc.cli.terminal import note, print_json, print_table, printable


@click.command()
@click.argument("bundle", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--station", "stations", multiple=True, metavar="ID", help="Only this one; repeats.")
@click.option("--horizon", type=int, metavar="N", help="Slots ahead; by default the mean of all.")
@click.option(
    "--top", type=click.IntRange(1), default=10, show_default=True, help="Features a station."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def explain(
    bundle: Path, stations: tuple[str, ...], horizon: int | None, top: int, as_json: bool
) -> None:
    """Rank the inputs of an sfr or tru-var bundle, or of such members of a blend.

    A score is how far an input moves the forecast over the range that it had in training. Lag 0 is
    the newest reading.

    \b
    Example:
      edgefc model explain traffic.bundle --station 716414 --horizon 12
    """
    from edgefc.forecast.bundles.packing import read_bundle
    from edgefc.training import explain as explaining

    explanation = explaining.explain(read_bundle(bundle), stations, horizon, top)
    if as_json:
        print_json(explanation)
        return
    print_table(
        ["station", "model", "rank", "feature", "score"],
        (
            [ranking.station, ranking.model, rank, feature.name, f"{feature.score:.2f}"]
            for ranking in explanation.rankings
            for rank, feature in enumerate(ranking.features, 1)
        ),
    )
    if explanation.unexplained:
        note(printable(f"These members cannot be ranked: {', '.join(explanation.unexplained)}."))
