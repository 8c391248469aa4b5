"""The calendar model beside its peers: fitted once, then a whole test span with no live counts."""

import time
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks.peers.tabular import Rows
from benchmarks.sets import DataSet
from edgefc import api
from edgefc.cli.terminal import print_table
from edgefc.core.calendar import Calendar
from edgefc.core.times import parse_time
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.training.recipes import parse_recipe

SETS = {
    "i94": DataSet("i94_2012_2018/counts.csv.gz", "America/Chicago", "2017-10-01", "2015-07-01"),
    "muenster": DataSet("muenster_50/counts.csv.gz", "Europe/Berlin", "2016-01-01", "2015-01-01"),
}
HOLIDAYS = {"i94": "US-MN", "muenster": "DE-NW"}
WEATHER = {"i94": "i94_2012_2018/weather.csv.gz"}


def read(folder: Path, name: str) -> api.Traffic:
    data_set, weather = SETS[name], folder / WEATHER[name] if name in WEATHER else None
    return api.read(
        folder / data_set.file, data_set.timezone, holidays=HOLIDAYS[name], weather=weather
    ).between(data_set.start)


def score_ours(traffic: api.Traffic, test_from: str, estimator: str) -> Iterator[list[str]]:
    began, weather = time.process_time(), traffic.surroundings.weather
    recipe = parse_recipe({"model": "calendar", "estimator": estimator}, "calendar", "--estimator")
    bundle = api.train(traffic, recipe, until=test_from)
    test = traffic.between(test_from).panel.select(bundle.info.stations)
    seen = ~np.isnan(test.values)
    for label, given in {"": None, **({", weather given": weather} if weather else {})}.items():
        span = forecast_span(bundle, test.start, test.end, given)
        mae = np.abs(span.value - test.values)[seen].mean(dtype=float)
        covered = ((span.lower <= test.values) & (test.values <= span.upper))[seen].mean()
        seconds = time.process_time() - began
        yield [f"calendar, {estimator}{label}", f"{mae:.2f}", f"{seconds:.1f}", f"{covered:.1%}"]


def score_peers(traffic: api.Traffic, test_from: str) -> Iterator[list[str]]:
    panel, around = traffic.panel, traffic.surroundings
    calendar = Calendar(around.timezone, panel.interval_s, around.holidays)
    rows = Rows.of(panel, calendar, parse_time(test_from, around.timezone))
    peers = {
        "station's mean": rows.mean,
        "weekly median": lambda: rows.median("weekday", "time"),
        "LightGBM": lambda: rows.boosted("time", "weekday", "yearday", "holiday"),
    }
    for name, peer in peers.items():
        began = time.process_time()
        yield [name, f"{rows.mae(peer()):.2f}", f"{time.process_time() - began:.1f}", "-"]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), default=tuple(SETS))
@click.option("--estimator", "estimators", multiple=True, default=["auto"], show_default=True)
def main(folder: Path, sets: tuple[str, ...], estimators: tuple[str, ...]) -> None:
    for name in sets:
        traffic, test_from = read(folder, name), SETS[name].test_from
        rows = [row for one in estimators for row in score_ours(traffic, test_from, one)]
        print_table([name, "MAE", "CPU s", "covered"], [*rows, *score_peers(traffic, test_from)])


if __name__ == "__main__":
    main()
