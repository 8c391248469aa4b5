"""`train`, `forecast`, `backtest` and `model list|show`, as an engineer uses them."""

import io
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from edgefc.cli.main import main
from edgefc.core.times import format_time
from edgefc.training.recipes import load_recipe, shipped_recipes
from tests.support.traffic import ZONE, make_panel, write_counts

HOSTILE = "=<script>alert(1)</script>"
TEST_FROM = "2024-03-06"


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Runs a command line in a folder with counts.csv, and gives its output and its errors."""
    panel = make_panel(days=12, stations=4, interval_s=1800)
    panel.values[-60:-50, 0] = panel.values[:-40, 3] = np.nan
    write_counts(replace(panel, stations=("0970", HOSTILE, "s2", "new")), tmp_path / "counts.csv")
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        counts = f"counts.csv --timezone {ZONE}"
        monkeypatch.setattr(sys, "argv", ["edgefc", *line.replace("COUNTS", counts).split()])
        with pytest.raises(SystemExit) as exit_:
            main()
        said = capfd.readouterr()
        assert exit_.value.code == status, said.err
        return said

    return run


def table(source):
    return pl.read_csv(source, schema_overrides={"station": pl.String})


def test_the_scores_are_those_of_the_forecasts_written(run):
    said = run(
        f"backtest COUNTS --model sfr --model last --test-from {TEST_FROM} --forecasts f.csv --json"
    )
    forecasts, truth = table("f.csv"), table(io.StringIO(run("convert COUNTS").out))
    assert forecasts.columns == ["model", "station", "origin", "time", "value", "lower", "upper"]
    assert set(forecasts["station"]) == {"0970", f"'{HOSTILE}", "s2", "new"}
    assert forecasts["origin"].min() == "2024-03-06T07:30:00Z"
    scored = forecasts.filter(
        pl.col("origin") <= "2024-03-09T01:30:00Z", pl.col("station") != "new"
    ).join(truth, left_on=["station", "time"], right_on=["station", "timestamp"])
    results = json.loads(said.out)["models"]
    assert [result["model"] for result in results] == ["sfr", "last"]
    for result in results:
        rows = scored.filter(model=result["model"])
        assert result["overall"]["targets"] == len(rows)
        error = (rows["value"] - rows["count"]).abs().mean()
        assert result["overall"]["mae"] == pytest.approx(error, abs=0.005)


def test_forecast_gives_the_backtests_rows_for_its_origin(run):
    run(f"backtest COUNTS --model linear --test-from {TEST_FROM} --forecasts f.csv")
    run(f"train COUNTS --model linear --until {TEST_FROM} --out b.bundle")
    single = table(io.StringIO(run("forecast b.bundle counts.csv --origin 2024-03-08T09:10").out))
    expected = table("f.csv").filter(origin="2024-03-08T17:00:00Z")
    assert set(single.filter(station="new")["model"]) == {"cold"}
    assert single[:, 1:4].equals(expected[:, 1:4])
    np.testing.assert_allclose(single[:, 4:], expected[:, 4:], atol=0.011)


def test_a_bundle_is_backtested_only_on_what_it_has_not_seen(run):
    run(f"train COUNTS --model profile --until {TEST_FROM} --out b.bundle")
    said = run(f"backtest COUNTS --model profile --model b.bundle --test-from {TEST_FROM} --json")
    first, second = json.loads(said.out)["models"]
    assert first["overall"] == second["overall"]
    assert "has seen the test span" in run("backtest COUNTS --model b.bundle", status=1).err
    assert "has seen what came after" in run("forecast b.bundle counts.csv --origin 2024-03-01").err


def test_five_folds_forecast_from_each_slot_once_and_on_workers_the_same(run):
    alone = json.loads(run("backtest COUNTS --model last --forecasts f.csv --json").out)
    assert len(alone["folds"]) == 5
    assert not table("f.csv").select("station", "origin", "time").is_duplicated().any()
    assert table("f.csv")["origin"].n_unique() == 10 * 48 + 1
    shared = json.loads(run("backtest COUNTS --model last --workers 2 --json").out)
    assert shared["models"][0]["by_fold"] == alone["models"][0]["by_fold"]


def test_without_live_data_the_test_span_is_forecast_from_one_origin(run):
    run(
        f"backtest COUNTS --model profile --without-live-data --test-from {TEST_FROM} "
        "--forecasts f.csv"
    )
    forecasts = table("f.csv")
    assert set(forecasts["origin"]) == {"2024-03-06T07:30:00Z"} and len(forecasts) == 3 * 3 * 48


def test_the_report_stands_alone_and_shows_names_as_text(run):
    run(f"backtest COUNTS --model last --model profile --test-from {TEST_FROM} --report r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "profile has the lowest error" in page and page.count("<svg") == 4
    assert "&lt;script&gt;" in page and "<script" not in page and "http" not in page


def test_show_describes_a_bundle(run):
    run("keygen keys")
    run("train COUNTS --model last --out b --key keys/center.key --network i5 --model-version 7")
    facts = json.loads(run("model show b --json").out)
    assert (facts["signed"], facts["network"], facts["model_version"]) == (True, "i5", 7)
    assert facts["trained_until"] == format_time(make_panel(days=12).end)
    assert "version   7" in run("model show b").out


def test_every_listed_recipe_is_shown_as_toml_that_reads_back(run, tmp_path):
    listed = [row["name"] for row in json.loads(run("model list --json").out)]
    assert listed == list(shipped_recipes())
    for name in listed:
        (tmp_path / "mine.toml").write_text(run(f"model show {name}").out)
        assert load_recipe("mine.toml").table == load_recipe(name).table


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("train COUNTS --out b --model sfrr", 2, 'Did you mean "sfr"?'),
        ("train COUNTS --out b --until 2024-02-27", 1, "at least 2 days"),
        ("train COUNTS --out b --until 2020-01-01", 1, "no readings are in that span"),
        ("train COUNTS --out b --until soon", 2, '"soon" is not a time'),
        ("train COUNTS --out nowhere/b", 1, "nowhere does not exist"),
        ("train COUNTS --out b --key counts.csv", 1, "not a signing key"),
        ("train COUNTS --out b --network a/b", 2, "--network"),
        ("train absent.csv --timezone UTC --out b", 1, "absent.csv"),
        ("backtest COUNTS --test-from 2030-01-01", 1, "cannot start at 2030"),
        ("backtest COUNTS --from 2024-03-05 --until 2024-03-01", 2, "ends before it starts"),
        ("backtest COUNTS --folds 100", 1, "100 folds need at least"),
        ("backtest COUNTS --holidays XX-YY", 1, "XX"),
        ("forecast counts.csv", 1, "is not an edgefc bundle"),
        ("forecast b --from 2030-01-01", 2, "go together"),
        ("model show absent.bundle", 1, "absent.bundle: No such file"),
    ],
)
def test_a_mistake_gets_a_clear_line(run, line, status, words):
    assert words in run(line, status).err.splitlines()[-1]


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.delitem(sys.modules, "edgefc.files.side_tables.holidays", raising=False)
    monkeypatch.setitem(sys.modules, "holidays", None)
    assert 'pip install ".[center]"' in run("backtest COUNTS --holidays US-MN", status=1).err


def test_forecast_prints_local_times_on_request(run):
    run("train COUNTS --model last --out b.bundle")
    utc, local = (
        run(f"forecast b.bundle {flag}").out.split("\n")[1] for flag in ("", "--local-time")
    )
    assert "2024-03-09T07:30:00Z,2024-03-09T08:00:00Z" in utc
    assert "2024-03-08T23:30:00-08:00,2024-03-09T00:00:00-08:00" in local
