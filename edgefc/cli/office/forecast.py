"""`edgefc forecast`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.office.reading import load_counts, reading_options
from edgefc.cli.office.training_options import FILE, warn_plainly
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.readings import MEASURES, Measure, series_id

if TYPE_CHECKING:
    import polars as pl


@click.command()
@click.argument("bundle_path", metavar="[BUNDLE]", type=click.Path(allow_dash=True, path_type=Path))
@click.argument("counts", nargs=-1, type=click.Path(allow_dash=True))
@click.option("--origin", metavar="TIME", help="The newest slot to use; by default the last one.")
@click.option("--from", "since", metavar="TIME", help="Forecast a span from the calendar alone.")
@click.option("--to", "end", metavar="TIME", help="The end of that span, exclusive.")
@click.option("--weather", type=FILE, help="The weather to expect over that span.")
@click.option(
    "--timezone", metavar="ZONE", help="Of the counts and times; the bundle's by default."
)
@click.option("--horizons", type=click.IntRange(1, 96), help="Without a bundle: slots ahead (12).")
@click.option("--interval", metavar="5min", help="Without a bundle: sum finer readings up to this.")
@click.option("--measure", type=click.Choice(MEASURES), help="Without a bundle: what to read.")
@click.option("--local-time", is_flag=True, help="Print local times with their offset, not UTC.")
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
    horizons: int | None = None,
    interval: str | None = None,
    measure: Measure | None = None,
    local_time: bool = False,
) -> None:
    """Print forecasts as CSV.

    With COUNTS alone it runs the pretrained model, which needs no training. With a BUNDLE before
    them it gives what an agent with that bundle and those readings would publish. With a BUNDLE,
    --from and --to it needs no counts, and the span may be any distance ahead.

    --station chooses whose rows are printed; the other stations' readings are still used.

    \b
    Examples:
      edgefc forecast counts.csv --timezone America/Los_Angeles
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

    slot_length: str | int | None = interval
    if is_bundle_file(bundle_path, piped=timezone is None):
        if interval or measure:
            raise click.UsageError("A bundle has its own --interval and --measure. Leave them out.")
        bundle = api.load(bundle_path)
        zone, slot_length, measure = (
            timezone or bundle.info.timezone,
            bundle.info.interval_s,
            bundle.info.measure,
        )
    elif timezone and not since:
        bundle, zone, counts = None, timezone, (str(bundle_path), *counts)
    else:
        fix = (
            "A span needs one: `edgefc train` makes it."
            if since
            else "To forecast from counts alone, give their --timezone."
        )
        raise EdgefcError(f"{bundle_path} is not an edgefc bundle. {fix}")
    origin, since, end = (t and format_time(parse_time(t, zone)) for t in (origin, since, end))
    if bundle and since and end:
        if counts:
            warn_plainly("a span is forecast from the calendar alone, so the counts are not used.")
        table = api.forecast_span(bundle, since, end, weather=weather, warn=warn_plainly)
    else:
        layout = {**layout, "keep_others": True}
        read = load_counts(counts, zone, slot_length, measure, layout) if counts else None
        traffic = api.read(read, zone) if read else None
        table = api.forecast(bundle, traffic, origin=origin, warn=warn_plainly, horizons=horizons)
    if "station" in layout:
        table = _rows_of(layout["station"], table)
    ForecastWriter(sys.stdout.buffer, DECIMALS, zone if local_time else None).write(table)


def is_bundle_file(path: Path, piped: bool) -> bool:
    """By its name or its first bytes, so that a damaged or missing bundle is reported as one.

    A pipe cannot be looked into, so `piped` says what one is taken for.
    """
    from edgefc.forecast.bundles.container import MAGIC

    if path.suffix == ".bundle" or (not path.exists() and str(path) != "-"):
        return True
    if not path.is_file():
        return piped and not path.is_dir() and str(path) != "-"
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _rows_of(station: str, table: "pl.DataFrame") -> "pl.DataFrame":
    """A station's rows, with those of its further measures; else those of its directions."""
    names = table["station"]
    own = names.is_in([series_id(station, measure) for measure in MEASURES])
    rows = table.filter(own if own.any() else names.str.starts_with(f"{station}-"))
    if rows.is_empty():
        known = suggestion(station, names.unique())
        raise UsageError(f'there is no forecast for station "{station}". {known}')
    return rows
