"""What the commands that read counts share: the flags that settle a layout, and the report."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.terminal import note, printable, show_progress, warn
from edgefc.core.readings import Measure
from edgefc.core.times import parse_interval

if TYPE_CHECKING:
    from edgefc.files.counts import Counts

# Each is named for the field of ReadOptions that it sets.
_OPTIONS = {
    "station": click.option("--station", metavar="ID", help="Name a file's one unnamed station."),
}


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
) -> "Counts":
    """Read count files, and say on standard error what was understood."""
    from edgefc.files.counts import ReadOptions, read_counts

    interval_s = parse_interval(interval) if isinstance(interval, str) else interval
    with show_progress() as progress:
        counts = read_counts(paths, ReadOptions(timezone, interval_s, measure, **layout), progress)
    for warning in counts.warnings:
        warn(printable(warning))
    note(printable(counts.summary))
    return counts
