"""What the commands that read counts share: the flags that settle a layout, and the report."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from edgefc.cli.terminal import note, printable, show_progress, warn
from edgefc.core.readings import MEASURES, Measure
from edgefc.core.times import parse_interval
from edgefc.files.options import Layout

if TYPE_CHECKING:
    from edgefc.files.counts import CountTable

# Each is named for the field of ReadOptions that it sets.
_OPTIONS = {
    "station": click.option(
        "--station",
        metavar="ID",
        help="The id of a file's one unnamed station, or the one to take of several.",
    ),
    "day_first": click.option(
        "--day-first/--month-first", default=None, help="How to read a date like 3/4/2016."
    ),
    "layout": click.option(
        "--layout",
        type=click.Choice(get_args(Layout)),
        help="A row for each reading (long), a column for each station (wide), a controller's "
        "log (events), a row for each vehicle, or PeMS or SCATS data without a header.",
    ),
    "columns": click.option(
        "--column",
        "columns",
        metavar="NAME",
        multiple=True,
        help="The column of values, by name or number. Repeat it to sum several.",
    ),
    "station_columns": click.option(
        "--station-column",
        "station_columns",
        metavar="NAME",
        multiple=True,
        help="The column of station ids. Repeat it to join several.",
    ),
    "time_columns": click.option(
        "--time-column",
        "time_columns",
        metavar="NAME",
        multiple=True,
        help="The column of times. Repeat it for a date and a time apart.",
    ),
    "stamps": click.option(
        "--stamps",
        type=click.Choice(["start", "end"]),
        help="Which end of its slot a time marks.",
    ),
    "start": click.option(
        "--start",
        metavar="TIME",
        help="When a SUMO run began, or the date of a file that has only times of day.",
    ),
    "decimal": click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, as in 1.234."
    ),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="The code page of text that is not Unicode."
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="Read only this sheet of a workbook."),
    "time_format": click.option(
        "--time-format",
        metavar="FORMAT",
        help='How times are written, in strftime\'s codes, like "%d.%m.%Y %H:%M".',
    ),
    "per_hour": click.option(
        "--per-hour/--per-interval",
        default=None,
        help="Whether the values are vehicles an hour, or vehicles counted in each interval.",
    ),
    "running_total": click.option(
        "--running-total/--no-running-total",
        default=None,
        help="Whether the values are a running total, whose rises are the counts.",
    ),
    "sum_over": click.option(
        "--sum-over",
        metavar="COLUMN",
        multiple=True,
        help="A column of lanes or classes, whose rows are summed. Repeatable.",
    ),
    "ignore": click.option(
        "--ignore",
        metavar="COLUMN",
        multiple=True,
        help='A column to leave unread. Repeatable. Any name may be a pattern, like "v*".',
    ),
    "site_from_name": click.option(
        "--site-from-name",
        metavar="PATTERN",
        help='Take the site from each file\'s name: "{site}" is all of it, "{site}_*" its start.',
    ),
    "layout_file": click.option(
        "--layout-file",
        metavar="FILE",
        help="A TOML file of these flags. If it is not there yet, inspect writes it.",
    ),
}


def count_files(command: Callable[..., None]) -> Callable[..., None]:
    """Add `files`, `interval` and `measure`, for a command that takes them from its user."""
    files = click.argument("files", nargs=-1, required=True, type=click.Path(allow_dash=True))
    interval = click.option(
        "--interval", metavar="LENGTH", help="Sum finer data into slots this long, like 15min."
    )
    measure = click.option(
        "--measure", type=click.Choice(MEASURES), help="What to read, if a file holds several."
    )
    return files(interval(measure(command)))


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that settle a layout, and hand them to the command as `layout`."""

    @functools.wraps(command)
    def with_layout(*args: Any, **kwargs: Any) -> None:
        given = {name: kwargs.pop(name) for name in _OPTIONS}
        layout = {name: value for name, value in given.items() if value not in (None, ())}
        command(*args, layout=layout, **kwargs)

    for option in reversed(_OPTIONS.values()):
        option(with_layout)
    return with_layout


def load_counts(
    paths: Sequence[Path | str],
    timezone: str,
    interval: str | int | None,
    measure: Measure | None,
    layout: Mapping[str, Any],
) -> "CountTable":
    """Read count files, and say on standard error what was understood."""
    from edgefc.files.counts import ReadOptions, read_counts

    interval_s = parse_interval(interval) if isinstance(interval, str) else interval
    with show_progress() as progress:
        counts = read_counts(paths, ReadOptions(timezone, interval_s, measure, **layout), progress)
    for warning in counts.warnings:
        warn(printable(warning))
    note(printable(counts.summary))
    return counts
