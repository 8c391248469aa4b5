"""`forecast` and `backtest` with no training span, one station asked for, or uneven stations."""

import io
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from edgefc.core.panel import Panel
from tests.cli.office.test_office import TEST_FROM, run, table  # noqa: F401
from tests.support.traffic import make_panel, write_counts

# ruff: noqa: F811


def printed(said):
    return table(io.StringIO(said.out))


def test_a_file_alone_says_which_stations_have_gone_quiet(run):
    panel = make_panel(days=40, stations=3, interval_s=3600)
    panel.values[24:, 0] = panel.values[-60:, 1] = np.nan
    write_counts(panel, Path("counts.csv"))
    said = run("forecast COUNTS --horizons 2")
    assert printed(said)["station"].to_list() == ["s1", "s1", "s2", "s2"]
    assert 'no forecast for "s0"' in said.err and 'newest reading of "s1"' in said.err
    assert "no station has a reading" in run("forecast COUNTS --origin 2020-01-01", status=1).err


def test_station_chooses_rows_among_several_and_names_a_lone_one(run):
    run(f"train COUNTS --model linear --until {TEST_FROM} --out b")
    everyone = printed(run("forecast b counts.csv"))
    assert printed(run("forecast b counts.csv --station s2")).equals(everyone.filter(station="s2"))
    assert 'Did you mean "s2"' in run("forecast b counts.csv --station S2", status=2).err
    lone = replace(make_panel(days=12, stations=1, interval_s=1800), stations=("site",))
    write_counts(lone, Path("lone.csv"))
    assert set(printed(run("forecast b lone.csv --station s2"))["station"]) == {"s2"}


def test_overall_is_the_main_measures_and_the_others_are_scored_apart(run):
    def scores(panel):
        write_counts(panel, Path("counts.csv"))
        line = f"backtest COUNTS --model last --test-from {TEST_FROM}"
        return json.loads(run(f"{line} --json").out)["models"][0], run(line).out

    counts = make_panel(days=12, stations=2, interval_s=3600)
    speeds = Panel(counts.start, 3600, ("s0:speed",), 100 - counts.values[:, :1] // 50)
    (both, words), (alone, _) = scores(counts.joined(speeds)), scores(counts)
    for key in ("overall", "by_horizon", "by_flow_level", "by_fold"):
        assert both[key] == alone[key]
    assert both["by_measure"] == {
        "count": alone["overall"],
        "speed": both["by_station"]["s0:speed"],
    }
    assert "MAE of speed: last" in words


@pytest.mark.parametrize("how", ["", "--without-live-data"])
def test_forecasts_are_written_only_within_days_of_a_stations_readings(run, how):
    panel = make_panel(days=40, stations=3, interval_s=3600, start="2024-01-01", zone="UTC")
    day = np.arange(40).repeat(24)
    panel.values[(day >= 12) & (day < 17), 0] = np.nan  # an outage, which is written whole
    panel.values[(day >= 2) & (day < 38), 1] = panel.values[day != 20, 2] = np.nan
    write_counts(panel, Path("counts.csv"))
    run(
        "backtest counts.csv --timezone UTC --model profile --test-from 2024-01-11 --horizons 1 "
        f"--forecasts f.csv {how}"
    )
    days = table("f.csv").group_by("station").agg(pl.col("time").str.slice(5, 5).unique().sort())
    days = dict(days.iter_rows())
    assert len(days["s0"]) >= 30 and days["s1"][0] == "02-05"
    assert how or days["s2"] == ["01-21", "01-22", "01-23", "01-24"]
