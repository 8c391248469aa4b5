"""`edgefc inspect`: what to trust in count files."""

from collections.abc import Iterator
from datetime import datetime
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.office.reading import count_files, load_counts, reading_options
from edgefc.cli.terminal import note, print_json, print_table, printable, show_progress, warn
from edgefc.core.readings import Measure
from edgefc.core.times import DAY, MINUTE, format_duration, load_zone
from edgefc.files.options import ReadOptions

if TYPE_CHECKING:
    from edgefc.files.counts import CountTable, TableRead
    from edgefc.files.readings.inspection import StationReport

_HEADER = (
    "station",
    "first (UTC)",
    "last (UTC)",
    "interval",
    "coverage",
    "gaps",
    "longest gap",
    "dead days",
    "clock shifts",
)
_SHOWN_DAYS = 5
_SHOWN_TABLES = 5
_SHOWN_RUN = 16
_SHOWN_READINGS = 6


@click.command()
@count_files
@click.option(
    "--timezone",
    metavar="ZONE",
    help="The zone of the days, and of times without an offset. Default: UTC.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with gaps and days listed.")
@reading_options
def inspect(
    files: tuple[str, ...],
    timezone: str | None,
    interval: str | None,
    measure: Measure | None,
    as_json: bool,
    layout: dict[str, Any],
) -> None:
    """Show what to trust in count files, station by station, and how each column was read.

    Coverage is the share of slots with an "ok" reading. A dead day has one value throughout,
    usually zero. A clock shift is a run of days whose traffic comes early or late.

    \b
    Example:
      edgefc inspect counts.csv --timezone America/Chicago
    """
    from edgefc.files.layout_file import write_layout_file
    from edgefc.files.readings.inspection import inspect_counts

    zone = timezone or "UTC"
    path = layout.get("layout_file")
    is_new = path is not None and not Path(path).exists()
    layout = {**layout, "layout_file": None} if is_new else layout
    counts = load_counts(files, zone, interval, measure, layout)
    if path and is_new:
        write_layout_file(Path(path), ReadOptions(zone, measure=measure, **layout), counts.settings)
        note(f"Wrote {printable(path)}. Other commands take it as --layout-file.")
    first = _first_readings(counts, zone)
    with show_progress() as progress:
        reports = inspect_counts(counts, zone, progress)
    if timezone is None and (counts.warnings or any(any(_remarks(each)) for each in reports)):
        warn(
            "times were taken as UTC, in which daylight saving looks like a gap, a duplicate or "
            "a clock shift. Pass the road's own zone, like --timezone America/Chicago."
        )
    if as_json:
        about = {"timezone": zone, "interval_s": counts.interval_s, "measure": counts.measure}
        print_json(
            {
                **about,
                "warnings": counts.warnings,
                "stations": reports,
                "tables": counts.tables,
                "first_readings": first,
            }
        )
        return
    print_table(_HEADER, (_row(report, counts.interval_s) for report in reports))
    for table in counts.tables[:_SHOWN_TABLES]:
        more = f" and {len(table.places) - 1:,} more" if table.places[1:] else ""
        click.echo(f"\nHow {printable(table.places[0])}{more} was read:")
        print_table(("column", "first cell", "taken for"), _column_rows(table))
    if counts.tables[_SHOWN_TABLES:]:
        click.echo(f"\n--json has the columns of {len(counts.tables) - _SHOWN_TABLES:,} more.")
    click.echo("\nThe first readings:")
    print_table(
        (f"time ({zone})", "station", counts.measure, "quality"),
        ([*each.values()] for each in first),
    )
    if remarks := [f"{report.station}: {text}" for report in reports for text in _remarks(report)]:
        click.echo("\n" + "\n".join(map(printable, remarks)))


def _column_rows(table: "TableRead") -> Iterator[tuple[str, str, str]]:
    """A row for each column, but the middle of a long run of like columns is only counted."""
    for taken_for, run in groupby(table.columns, lambda column: column.taken_for):
        rows = [(each.name[:50], (each.first_cell or "")[:30], taken_for) for each in run]
        if len(rows) > _SHOWN_RUN:
            rows[3:-1] = [(f"({len(rows) - 4:,} more)", "", taken_for)]
        yield from rows


def _first_readings(counts: "CountTable", timezone: str) -> list[dict[str, object]]:
    zone = load_zone(timezone)
    return [
        {
            "time": datetime.fromtimestamp(slot, zone).isoformat(" ", "minutes"),
            "station": station,
            "value": int(value) if value % 1 == 0 else round(value, 6),
            "quality": quality,
        }
        for station, slot, value, quality in islice(counts.readings(), _SHOWN_READINGS)
    ]


def _row(report: "StationReport", interval_s: int) -> list[object]:
    longest = report.longest_gaps[0].slots * interval_s if report.gaps else None
    return [
        report.station,
        *(time[:16].replace("T", " ") for time in (report.first, report.last)),
        format_duration(report.interval_s),
        f"{min(report.coverage, 0.999) if report.coverage < 1 else 1:.1%}",
        report.gaps,
        _rough(longest) if longest else "-",
        len(report.dead_days),
        len(report.clock_shifts),
    ]


def _rough(seconds: int) -> str:
    return f"{seconds / DAY:.1f}d" if seconds > 2 * DAY else format_duration(seconds)


def _remarks(report: "StationReport") -> list[str]:
    remarks = [
        f"traffic comes {format_duration(abs(shift.minutes) * MINUTE)} "
        f"{'late' if shift.minutes > 0 else 'early'} from {shift.first_day} to {shift.last_day}"
        for shift in report.clock_shifts
    ]
    if days := report.dead_days:
        more = f" and {len(days) - _SHOWN_DAYS} more days" if len(days) > _SHOWN_DAYS else ""
        remarks.append(f"dead on {', '.join(map(str, days[:_SHOWN_DAYS]))}{more}")
    return remarks
