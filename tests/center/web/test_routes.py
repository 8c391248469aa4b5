import base64
import json
import re
import socket
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest
import yaml

from edgefc.center.status.view import CenterView
from edgefc.center.web.routes import make_app
from edgefc.center.web.server import serve_page
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, parse_time
from tests.support.center import Cabinet, Office

ROOT = Path(__file__).parents[3]
STATION = '=1+1 "a/b"\r\nX: y'


def get(office, route, method="GET", **headers):
    url = f"http://{office.config.listen}{route}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers, method=method)) as response:
            return response.status, response.read().decode(), response.headers
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode(), error.headers


@contextmanager
def page(folder, *broker, **keys):
    office = Office(folder, *broker, **keys)
    with serve_page(office.config):
        yield office


def test_a_stations_download_keeps_its_name_as_text(tmp_path):
    with page(tmp_path) as office:
        office.add_history([Reading(STATION, 900, 3), Reading(STATION, 1800, 0, "suspect")])
        status, text, headers = get(office, f"/api/station.csv?id={quote(STATION)}")
    assert status == 200 and text.count("\"'=1+1") == 2 and text.endswith(",0,suspect\n")
    assert headers["Content-Disposition"] == 'attachment; filename="station-_1_1_a_b_X_y.csv"'


@pytest.mark.parametrize(
    ("start", "until", "first", "hours"),
    [
        ("2024-03-10", "2024-03-11", "2024-03-10T08:00", 23),
        ("2024-11-03", "2024-11-04", "2024-11-03T07:00", 25),
        ("2024-11-03T01:00-08:00", "2024-11-03T11:00+00:00", "2024-11-03T09:00", 2),
    ],
)
def test_a_range_is_local_and_leaves_out_its_end(tmp_path, start, until, first, hours):
    begins = parse_time(first, "UTC")
    slots = range(begins - DAY, begins + 2 * DAY, 900)
    with page(tmp_path) as office:
        office.add_history([Reading("a", slot, 3) for slot in slots])
        query = f"?id=a&from={start}&until={until}"
        lines = get(office, f"/api/station.csv{query}")[1].splitlines()[1:]
        series = json.loads(get(office, f"/api/series{query}")[1])
    assert (lines[0], len(lines)) == (f"{first}:00Z,a,3,ok", 4 * hours)
    assert (series["start"], series["stations"][0]["observed"]) == (begins, [3] * 4 * hours)


def test_wrong_requests_are_explained_and_nothing_can_be_written(tmp_path):
    with page(tmp_path) as office:
        office.add_history([Reading("a", 900, 3)])
        for route, expected in [
            ("/api/station", 400),
            ("/api/station?id=a&hours=1e9", 400),
            ("/api/station?id=b", 404),
            ("/static/../routes.py", 404),
        ]:
            status, text, _ = get(office, route)
            assert status == expected and json.loads(text)["error"]
        assert get(office, "/api/stations", "POST")[0] == 405
        assert get(office, "/api/stations", Host="example.test")[0] == 403


def test_a_password_guards_all_but_the_health_check(tmp_path):
    (tmp_path / "secret").write_text("pässword\n", encoding="utf-8")

    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    with page(tmp_path, page_password_file="secret") as office:
        for route in ("/", "/static/page.js", "/api/overview", "/metrics"):
            assert get(office, route)[0] == 401
            assert get(office, route, Authorization=basic("wrong"))[0] == 401
            assert get(office, route, Authorization="Basic ü")[0] == 401
            assert get(office, route, Authorization=basic("pässword"))[0] == 200
        assert get(office, "/healthz")[:2] == (503, '{"ok":false}')


def test_listening_beyond_loopback_needs_a_password(tmp_path):
    with pytest.raises(EdgefcError, match="page_password_file"), page(tmp_path, listen="0.0.0.0:0"):
        pass


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(EdgefcError, match="in use"), page(tmp_path, listen=listen):
            pass


def test_metrics_tell_of_the_fleet_and_the_alert_rules_name_real_ones(tmp_path, embedded):
    with (
        page(tmp_path, embedded.url) as office,
        office.running(),
        Cabinet(office, "cabinet-7", ["a"]) as cabinet,
    ):
        cabinet.hello()
        cabinet.report(backlog=12, detectors={"a": "dead", "b": "ok"})
        backlog = 'edgefc_device_backlog_readings{device="cabinet-7"} 12\n'
        office.until(lambda: backlog in get(office, "/metrics")[1], "the backlog")
        office.until(lambda: get(office, "/healthz")[0] == 200, "health")
        text = get(office, "/metrics")[1]
    assert 'edgefc_device_faulty_detectors{device="cabinet-7"} 1\n' in text
    assert "\nedgefc_live_mae " not in text  # unknown is not zero
    (group,) = yaml.safe_load((ROOT / "deploy/prometheus-alerts.yml").read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"edgefc_\w+", rule["expr"])}
    assert len(used) > 5 and used <= set(re.findall(r"# TYPE (\w+)", text))


def test_every_route_is_documented(tmp_path):
    routes = {route.path for route in make_app(CenterView(Office(tmp_path).config)).routes}
    documented = re.findall(r"^\| `(/\S+)` \|", (ROOT / "docs/page.md").read_text(), re.MULTILINE)
    assert set(documented) == routes - {"/", "/static"}
