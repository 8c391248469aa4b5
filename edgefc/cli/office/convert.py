"""`edgefc convert`: count files as one tidy CSV."""

import io
import sys
from typing import Any

import click

from edgefc.cli.office.reading import count_files, load_counts, reading_options
from edgefc.cli.terminal import note, show_progress
from edgefc.core.readings import Measure


@click.command()
@count_files
@click.option(
    "--timezone",
    metavar="ZONE",
    required=True,
    help="The zone of times without an offset, like America/Chicago.",
)
@click.option("--impute", is_flag=True, help='Fill gaps with estimates, marked "imputed".')
@click.option("--local-time", is_flag=True, help="Write times in --timezone, with their offset.")
@click.option(
    "--name-measure",
    is_flag=True,
    help='Call the third column "speed" or the like, not "count", so that it reads back as that.',
)
@reading_options
def convert(
    files: tuple[str, ...],
    timezone: str,
    interval: str | None,
    measure: Measure | None,
    impute: bool,
    layout: dict[str, Any],
    local_time: bool = False,
    name_measure: bool = False,
) -> None:
    """Turn count files into one tidy CSV.

    FILES are CSV, Excel, Parquet or SUMO files in any usual layout, archives or folders of them,
    or - for standard input. The output is timestamp,station,count,quality, in UTC; a missing
    slot has no row. What was understood, and what was left out, goes to standard error.

    \b
    Example:
      edgefc convert exports/ --timezone Europe/Berlin --interval 15min > counts.csv
    """
    counts = load_counts(files, timezone, interval, measure, layout)
    read = len(counts.frame)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    with show_progress() as progress:
        if impute:
            from edgefc.training.gaps import fill_gaps

            counts = counts.with_imputed(fill_gaps(counts.panel(), timezone, progress))
        counts.write(sys.stdout, progress, timezone if local_time else None, name_measure)
    if counts.measure != "count" and not name_measure:
        note(f'The column "count" holds {counts.measure}. To have it say so, pass --name-measure.')
    if impute:
        note(f"Imputed {len(counts.frame) - read:,} more.")
