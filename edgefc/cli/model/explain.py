"""`edgefc model explain`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.office.forecast import is_bundle_file
from edgefc.cli.office.reading import load_counts
from edgefc.cli.office.training_options import warn_plainly
from edgefc.cli.terminal import note, print_json, print_table, printable

if TYPE_CHECKING:
    from edgefc.training.explain import Explanation


@click.command()
@click.argument("bundle", metavar="[BUNDLE]", type=click.Path(dir_okay=False, path_type=Path))
@click.argument("counts", nargs=-1, type=click.Path(allow_dash=True))
@click.option("--station", "stations", multiple=True, metavar="ID", help="Only this one; repeats.")
@click.option("--origin", metavar="TIME", help="The newest slot to use; by default the last one.")
@click.option(
    "--timezone", metavar="ZONE", help="Of the counts and times; the bundle's by default."
)
@click.option("--horizon", type=int, metavar="N", help="Slots ahead; by default the mean of all.")
@click.option(
    "--top", type=click.IntRange(1), default=10, show_default=True, help="Features a station."
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def explain(
    bundle: Path,
    stations: tuple[str, ...],
    horizon: int | None,
    top: int,
    as_json: bool,
    counts: tuple[str, ...] = (),
    origin: str | None = None,
    timezone: str | None = None,
) -> None:
    """Show what a forecast is made of: typical traffic, today's level and the neighbors.

    It is the forecast that `edgefc forecast` gives for the same BUNDLE, COUNTS and --origin, with
    the stations that it reads and the weights of a blend's members. With COUNTS and --timezone
    alone, it is the pretrained model's.

    For sfr and tru-var it ranks the inputs, and adds the forecast if COUNTS are given. A score is
    how far an input moves the forecast over its range in training. Lag 0 is the newest reading.

    \b
    Examples:
      edgefc model explain traffic.bundle counts.csv --origin 2024-05-10T14:00 --horizon 4
      edgefc model explain sfr.bundle --station 716414 --horizon 12
    """
    from edgefc import api
    from edgefc.core.times import format_time, parse_time

    trained, traffic = None, None
    if timezone and not is_bundle_file(bundle, piped=False):
        zone, interval_s, measure, counts = timezone, None, None, (str(bundle), *counts)
    else:
        info = (trained := api.load(bundle)).info
        zone, interval_s, measure = timezone or info.timezone, info.interval_s, info.measure
    if counts:
        traffic = api.read(load_counts(counts, zone, interval_s, measure, {}), zone)
    explanation = api.explain(
        trained,
        traffic,
        origin=origin and format_time(parse_time(origin, zone)),
        stations=stations,
        horizon=horizon,
        top=top,
        warn=warn_plainly,
    )
    if as_json:
        print_json(explanation)
    elif not explanation.rankings:
        _print_forecasts(explanation)
    elif counts or origin:
        _print_forecasts(explanation)
        click.echo()
        _print_rankings(explanation)
    else:
        _print_rankings(explanation)
        note("Add COUNTS to see one forecast as typical traffic, today's level and the neighbors.")


def _print_forecasts(explanation: "Explanation") -> None:
    forecasts, horizon = explanation.forecasts, explanation.horizon
    ahead = f"at horizon {horizon}" if horizon else "as the mean of all horizons"
    click.echo(printable(f"{explanation.model} from the origin {explanation.origin}, {ahead}."))
    click.echo()
    print_table(
        ["station", "model", "forecast", "typical", "today's level", "neighbors", "reads"],
        (
            [
                *(one.station, one.model, f"{one.value:.1f}", f"{one.typical:.1f}"),
                *(f"{one.today:+z.1f}", f"{one.neighbors:+z.1f}", ", ".join(one.reads) or "-"),
            ]
            for one in forecasts
        ),
    )
    if members := list(dict.fromkeys(name for one in forecasts for name in one.weights)):
        click.echo("\nThe weights of its members:\n")
        print_table(
            ["station", *members],
            (
                [one.station, *(f"{one.weights.get(name, 0):.0%}" for name in members)]
                for one in forecasts
                if one.weights
            ),
        )


def _print_rankings(explanation: "Explanation") -> None:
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
