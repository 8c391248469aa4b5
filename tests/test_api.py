"""`edgefc.api`, as it is used in a notebook."""

import importlib.util
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from edgefc import api
from tests.support.traffic import ZONE, make_panel, write_counts

TEST_FROM = "2024-03-06"


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    panel = make_panel(days=12, stations=2, interval_s=3600)
    return write_counts(panel, tmp_path_factory.mktemp("api") / "counts.csv")


@pytest.fixture(scope="module")
def traffic(counts):
    return api.read(counts, ZONE)


@pytest.fixture(scope="module")
def result(traffic):
    return api.backtest(traffic, ["profile", "last"], test_from=TEST_FROM, horizons=3)


def test_readings_are_a_table_with_real_timestamps(traffic):
    day = traffic.between("2024-03-01", "2024-03-02").table()
    assert day.columns == ["timestamp", "station", "value", "quality"] and len(day) == 2 * 24
    assert day["timestamp"].min() == datetime(2024, 3, 1, 8, tzinfo=UTC)
    assert traffic.table()["value"].sum() == np.nansum(traffic.panel.values)
    assert traffic.table(local_time=True)["timestamp"][0].hour == 0


@pytest.mark.parametrize("by", ["horizon", "station", "hour", "flow_level", "fold", "measure"])
def test_every_table_of_scores_adds_up_to_the_overall_error(result, by):
    mean = (pl.col("mae") * pl.col("targets")).sum() / pl.col("targets").sum()
    pooled = dict(result.table(by).group_by("model").agg(mean).iter_rows())
    assert pooled == pytest.approx(dict(result.table().select("model", "mae").iter_rows()))


def test_one_model_name_works_where_a_list_does(traffic, result):
    alone = api.backtest(traffic, "last", test_from=TEST_FROM, horizons=3)
    assert alone.table()["mae"].to_list() == result.table().filter(model="last")["mae"].to_list()


def test_tables_become_pandas_without_pyarrow(traffic, result):
    assert importlib.util.find_spec("pyarrow") is None
    local = traffic.table(local_time=True)
    frame = api.to_pandas(local)
    assert frame["timestamp"].tolist() == local["timestamp"].to_list()
    assert str(frame["timestamp"].dt.tz) == ZONE
    assert frame["station"].tolist() == local["station"].to_list()
    assert api.to_pandas(result)["mae"].tolist() == result.table()["mae"].to_list()


def test_results_print_briefly(traffic, result):
    bundle = api.train(traffic, "last")
    for shown in (traffic, traffic.counts, bundle, result, result.summary, result.summary.models):
        assert len(repr(shown)) < 300
    assert f"last: MAE {result.summary.models[1].overall.mae:.4g}" in repr(result)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        ("api.read(counts)", "timezone"),
        ("api.read(counts, None)", "timezone must be text"),
        ("api.read(42, ZONE)", "not 42"),
        ("api.read(counts, ZONE, dayfirst=True)", 'Did you mean "day_first"'),
        ("api.read(counts, ZONE, day_first='no')", "True or False"),
        ("api.read(counts, ZONE, measure='flow')", '"count" or "speed"'),
        ("api.read(counts, ZONE, interval=15)", "interval must be text"),
        ("api.train(counts)", "traffic must be a Traffic"),
        ("api.train(traffic, 'last', horizons=0)", "from 1 to 96"),
        ("api.train(traffic, ['last'])", "model must be text"),
        ("api.backtest(traffic, [])", "at least one model"),
        ("api.backtest(traffic, 'last', folds=0)", "one fold"),
        ("api.backtest(traffic, 'lats')", 'Did you mean "last"'),
        ("api.backtest(traffic, model='last')", 'Did you mean "models"'),
        ("api.backtest(traffic, 'last', test_from=20240306)", "test_from must be"),
        ("api.forecast('my.bundle', traffic)", "bundle must be a Bundle"),
        ("api.save_report(result, counts / 'r.html')", "cannot be written"),
        ("api.subscribe('mqtt://127.0.0.1', 105)", "network must be text"),
        ("result.table('road')", '"horizon" or "station"'),
    ],
)
def test_a_wrong_argument_is_named(call, words, counts, traffic, result):
    with pytest.raises(api.EdgefcError, match=words):
        eval(call)
