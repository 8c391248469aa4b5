"""Run the field trials on real counts: python -m benchmarks.field DATA_FOLDER [TRIAL]..."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.field import backlog, bad_week, garbage, kills, year
from benchmarks.field.site import Outcome, summed
from benchmarks.sets import SETS
from edgefc.core.panel import Panel
from edgefc.core.times import DAY

HISTORY_DAYS = 14
REPEATED_DAYS = 42  # whole weeks, so that a year made of them keeps its weekdays
KILL_EVERY_S = 1.5
TRIALS = ["kills", "bad-week", "backlog", "year", "garbage"]


def plan(
    panel: Panel, model: str, seed: int, year_interval_s: int, week_interval_s: int, kill_count: int
) -> dict[str, Callable[[Path], Outcome]]:
    def split(days: int, stations: int | None = None, interval_s: int = 300) -> tuple[Panel, Panel]:
        """The history, and the days to replay after it."""
        chosen = summed(panel.select(panel.stations[:stations]), interval_s)
        start = panel.start + HISTORY_DAYS * DAY
        real = chosen.between(start, start + REPEATED_DAYS * DAY)
        rows = np.arange(days * DAY // interval_s) % len(real.values)
        return chosen.between(end=start), replace(real, values=real.values[rows])

    return {
        "kills": lambda folder: kills.run(
            folder, *split(7), model, seed=seed, kills=kill_count, seconds=KILL_EVERY_S * kill_count
        ),
        "bad-week": lambda folder: bad_week.run(
            folder, *split(8, stations=12), model, seed=seed, interval_s=week_interval_s
        ),
        "backlog": lambda folder: backlog.run(folder, *split(31, stations=16), model),
        "year": lambda folder: year.run(folder, *split(365, 4, year_interval_s), model),
        "garbage": lambda folder: garbage.run(folder, *split(1), model, seed=seed),
    }


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("trials", nargs=-1, type=click.Choice(TRIALS))
@click.option("--seed", default=0)
@click.option("--model", default="sfr", show_default=True, help="What the center fits.")
@click.option(
    "--year-minutes",
    type=click.Choice([5, 15, 30, 60]),
    default=5,
    help="The year's interval. Its time goes with the number of slots.",
)
@click.option(
    "--week-minutes",
    type=click.Choice([15, 30, 60]),
    default=15,
    help="The bad week's interval. Each slot takes 3.5 seconds.",
)
@click.option("--kills", "kill_count", default=1000, show_default=True)
@click.option("--keep", type=Path, metavar="DIR", help="Leave the logs and databases here.")
def main(
    data: Path,
    trials: tuple[str, ...],
    seed: int,
    model: str,
    year_minutes: int,
    week_minutes: int,
    kill_count: int,
    keep: Path | None,
) -> None:
    panel, failed = SETS["i105"].read(data).panel, False
    planned = plan(panel, model, seed, 60 * year_minutes, 60 * week_minutes, kill_count)
    with tempfile.TemporaryDirectory() as scratch:
        for name in trials or TRIALS:
            outcome = planned[name]((keep or Path(scratch)).absolute() / name)
            click.echo(outcome.report(name))
            failed |= bool(outcome.failures)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
