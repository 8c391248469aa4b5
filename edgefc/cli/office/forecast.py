"""`edgefc forecast`."""

import sys
from pathlib import Path
from typing import Any

import click

from edgefc.cli.office.reading import load_counts, reading_options
from edgefc.cli.office.training_options import FILE, warn_plainly


@click.command()
@click.argument("bundle_path", metavar="BUNDLE", type=FILE)
@click.argument("counts", nargs=-1, type=click.Path(allow_dash=True))
@click.option("--origin", metavar="TIME", help="The newest slot to use; by default the last one.")
@click.option("--from", "since", metavar="TIME", help="Forecast a span from the calendar alone.")
@click.option("--to", "end", metavar="TIME", help="The end of that span, exclusive.")
@click.option("--weather", type=FILE, help="The weather to expect over that span.")
@click.option(
    "--timezone", metavar="ZONE", help="Of the counts and times; the bundle's by default."
)
@reading_options
def forecast(
    bundle_path: Path,
    counts: tuple[str, ...],
    origin: str | None,
    since: str | None,
    end: str | None,
    weather: Path | None,
    timezone: str | None,
    layout: dict[str, Any],
) -> None:
    """Print a bundle's forecasts as CSV, in UTC.

    With COUNTS it gives what an agent with those readings would publish. With --from and --to it
    needs no counts, and the span may be any distance ahead.

    \b
    Examples:
      edgefc forecast traffic.bundle counts.csv --origin 2024-05-09T07:00
      edgefc forecast traffic.bundle --from 2025-07-04 --to 2025-07-05
    """
    if (since is None) != (end is None):
        raise click.UsageError("--from and --to go together.")
    if since and origin:
        raise click.UsageError("Give either --origin, or --from and --to.")
    if weather and not since:
        raise click.UsageError("--weather is for a span. Give --from and --to.")
    from edgefc import api
    from edgefc.core.times import format_time, parse_time
    from edgefc.files.forecasts import ForecastWriter
    from edgefc.forecast.engine import DECIMALS

    bundle = api.load(bundle_path)
    info = bundle.info
    zone = timezone or info.timezone
    origin, since, end = (t and format_time(parse_time(t, zone)) for t in (origin, since, end))
    if since and end:
        if counts:
            warn_plainly("a span is forecast from the calendar alone, so the counts are not used.")
        table = api.forecast_span(bundle, since, end, weather=weather, warn=warn_plainly)
    else:
        read = load_counts(counts, zone, info.interval_s, info.measure, layout) if counts else None
        traffic = api.read(read, zone) if read else None
        table = api.forecast(bundle, traffic, origin=origin, warn=warn_plainly)
    ForecastWriter(sys.stdout.buffer, DECIMALS).write(table)
