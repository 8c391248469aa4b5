"""The backtest's report, as a traffic engineer reads it."""

import re

import numpy as np
import pytest

from edgefc import api
from edgefc.core.panel import Panel
from tests.support.browser import browser_at
from tests.support.traffic import ZONE, make_panel, write_counts

NAME = "Main & 5th <NB>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Two stations with rush hours at 07:00 and 17:00. In the test, one is 20 over at 07:00."""
    folder, start = tmp_path_factory.mktemp("report"), make_panel(days=1).start
    day = np.full(24, 100, np.float32)
    day[[7, 8, 17, 18]] = 300
    values = np.tile(day, 12)[:, None].repeat(2, axis=1)
    values[9 * 24 + 7 :: 24, 1] += 20
    write_counts(Panel(start, 3600, ("a", "b"), values), folder / "counts.csv")
    (folder / "stations.csv").write_text(f"station,name\nb,{NAME}\n")
    traffic = api.read(folder / "counts.csv", ZONE, stations=folder / "stations.csv")
    result = api.backtest(
        traffic, "naive-ratio", test_from="2024-03-06", horizons=2, baselines=True
    )
    api.save_report(result, folder / "report.html")
    return result, folder / "report.html"


def test_it_opens_with_the_typical_error_and_ends_with_the_statistics(report):
    result, path = report
    text = re.sub(r"<style>.*</style>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.S)
    order = [
        f"The typical error is {result.summary.models[0].overall.mae:.2f} vehicles per 1h",
        "than with the historical average",
        "less than with persistence",
        "Morning peak  07:00 to 09:00",
        "Evening peak  17:00 to 19:00",
        "Error by time of day",
        "The worst stations",
        "Main &amp; 5th &lt;NB&gt;",
        "Forecast 1h ahead",
        "Forecast 2h ahead",
        "SDRPE",
    ]
    places = [text.index(words) for words in order]
    assert places == sorted(places)
    assert [model.model for model in result.summary.models] == ["naive-ratio"]


def test_errors_fall_in_the_local_hour_that_was_forecast(report):
    sums = report[0].hours["last"].sum(axis=1)
    errors = sums[1, :, 0] / sums[0, :, 0]
    assert errors[6:11].tolist() == [0, 200, 100, 200, 100]


def test_it_fits_a_phone(report):
    with browser_at(report[1].as_uri(), viewport={"width": 380, "height": 800}) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        for box in page.locator(".chart:visible, .bars, .tiles").all():
            assert box.bounding_box()["x"] + box.bounding_box()["width"] <= 380
