"""How many real readings are doubted as implausible, and how many of a day at ten times the usual.

    python -m benchmarks.plausibility DATA_FOLDER

Every reading of a set is taken to be sound, so the first share is an upper bound. For the second,
one local day in forty of each station is multiplied, from its second week on.
"""

from pathlib import Path

import click
import numpy as np
import polars as pl

from edgefc.core.calendar import Calendar
from edgefc.files.counts import CountTable, ReadOptions, read_counts
from edgefc.files.readings.implausible import find_implausible

ZONES = {
    "aarhus_60": "UTC",
    "berlin_arterials": "Europe/Berlin",
    "dublin_motorways": "Europe/Dublin",
    "i94_2012_2018": "America/Chicago",
    "la_stadium_ramp": "America/Los_Angeles",
    "london_m25": "Europe/London",
    "muenster_50": "Europe/Berlin",
    "norway_bergen": "Europe/Oslo",
    "odot_signal_2024": "America/Los_Angeles",
    "pems_bay_26_speed": "America/Los_Angeles",
    "pems_i105_2014": "America/Los_Angeles",
    "scats_boroondara_2006": "Australia/Melbourne",
}
MOST_DOUBTED = 0.001
EVERY_DAYS, FIRST_DAY, STAGGER_DAYS = 40, 10, 14


def tenfold_caught(table: CountTable, timezone: str) -> tuple[float, float]:
    """The shares of the multiplied readings, and of their vehicles, that are doubted."""
    frame = table.frame.with_columns(quality=pl.lit("ok"))
    day = Calendar(timezone, table.interval_s).local(frame["slot"].to_numpy()).day
    turn = FIRST_DAY + frame["station"].to_physical().to_numpy() % STAGGER_DAYS
    bad = ((day - day[0]) % EVERY_DAYS == turn) & (frame["value"].to_numpy() > 0)
    values = frame["value"].to_numpy() * np.where(bad, 10, 1)
    spoiled = frame.with_columns(value=pl.Series(values))
    caught = find_implausible(spoiled, table.interval_s, table.measure).to_numpy()[bad]
    return caught.mean(), values[bad][caught].sum() / values[bad].sum()


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(data: Path) -> None:
    click.echo("| set | readings | doubted | share | of a tenfold day | of its vehicles |")
    click.echo("|---|---|---|---|---|---|")
    worst = 0.0
    for name, timezone in ZONES.items():
        files = (data / name / f"{kind}.csv.gz" for kind in ("counts", "speeds"))
        for path in filter(Path.exists, files):
            table = read_counts([path], ReadOptions(timezone))
            readings, doubted = len(table.frame), (table.frame["quality"] == "suspect").sum()
            worst, caught = max(worst, doubted / readings), ["", ""]
            if table.measure == "count":
                caught = [f"{share:.1%}" for share in tenfold_caught(table, timezone)]
            click.echo(
                f"| `{name}`, {table.measure}s | {readings:,} | {doubted} | "
                f"{doubted / readings:.3%} | {' | '.join(caught)} |"
            )
    raise SystemExit(worst >= MOST_DOUBTED)


if __name__ == "__main__":
    main()
