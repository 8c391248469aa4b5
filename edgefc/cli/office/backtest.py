"""`edgefc backtest`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.office.training_options import (
    FILE,
    check_writable,
    horizons_option,
    traffic_options,
    worker_options,
)
from edgefc.cli.terminal import note, print_json, print_table, show_progress

if TYPE_CHECKING:
    import polars as pl

    from edgefc.api import Traffic

EVERY_MODEL = ("blend", "net", "linear", "sfr", "knn", "tru-var", "naive-ratio", "kalman")
BASELINES = ("profile", "last")


@click.command()
@traffic_options
@click.option(
    "--model",
    "models",
    multiple=True,
    metavar="NAME|RECIPE|BUNDLE",
    help='Repeat it to compare several, or say "all". By default, the best one for the job.',
)
@click.option("--test-from", metavar="TIME", help="Fit on all before this, and test on the rest.")
@click.option("--folds", type=click.IntRange(1, 100), help="Or use expanding folds; 5 by default.")
@horizons_option
@click.option("--frozen", is_flag=True, help="Learn nothing after the training span.")
@click.option(
    "--without-live-data", is_flag=True, help="Forecast each test span from the calendar."
)
@click.option("--forecasts", type=FILE, help="Write the forecasts to this CSV file.")
@click.option("--report", type=FILE, help="Write charts and tables to this HTML file.")
@click.option("--json", "as_json", is_flag=True, help="Print every figure as JSON.")
@worker_options
def backtest(
    read_traffic: Callable[[], "Traffic"],
    models: tuple[str, ...],
    test_from: str | None,
    folds: int | None,
    horizons: int,
    frozen: bool,
    without_live_data: bool,
    forecasts: Path | None,
    report: Path | None,
    as_json: bool,
    workers: int,
    scheduler: str | None,
) -> None:
    """Score models on readings that they were not fitted on, and rank them.

    \b
    Examples:
      edgefc backtest counts.csv --timezone America/Los_Angeles --model all --report report.html
      edgefc backtest counts.csv --timezone UTC --model pretrained --test-from 2024-04-18
    """
    if test_from and folds:
        raise click.UsageError("Give either --test-from or --folds.")
    check_writable(forecasts)
    check_writable(report)
    from edgefc import api
    from edgefc.backtest import wording
    from edgefc.backtest.folds import DEFAULT_FOLDS
    from edgefc.training.recipes import DEFAULT_MODEL

    traffic = read_traffic()
    has_segments = bool(traffic.surroundings.topology.segments)
    best = "segments" if has_segments else "calendar" if without_live_data else DEFAULT_MODEL
    everything = (best, "profile") if best != DEFAULT_MODEL else (*EVERY_MODEL, *BASELINES)
    asked = [name for model in models for name in (everything if model == "all" else [model])]
    beside = [] if models else [name for name in BASELINES if name in everything]
    with _forecast_file(forecasts, leave_out=beside) as sink, show_progress() as progress:
        result = api.backtest(
            traffic,
            asked or [best, *beside],
            test_from=test_from,
            folds=folds or DEFAULT_FOLDS,
            horizons=horizons,
            frozen=frozen,
            live_data=not without_live_data,
            on_forecasts=sink,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            baselines=report is not None,
        )
    if report:
        api.save_report(result, report)
        note(f"Wrote {report}")
    if as_json:
        print_json(result.summary)
    else:
        click.echo(wording.method(result.summary) + "\n")
        print_table(*wording.ranking_table(result.summary))
        click.echo("\n" + "\n".join(wording.remarks(result.summary)))


@contextmanager
def _forecast_file(
    path: Path | None, leave_out: Sequence[str]
) -> Iterator[Callable[["pl.DataFrame"], None] | None]:
    """The file appears only once it is whole, so a failed run leaves an earlier one as it was."""
    if path is None:
        yield None
        return
    import polars as pl

    from edgefc.core.durable import replacing
    from edgefc.files.forecasts import ForecastWriter
    from edgefc.forecast.engine import DECIMALS

    with replacing(path) as file:
        writer = ForecastWriter(file, DECIMALS)
        yield lambda table: writer.write(table.filter(~pl.col("model").is_in(leave_out)))
