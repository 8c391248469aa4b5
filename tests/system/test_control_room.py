"""Each view of the page in a browser, and each route, during a closure and with a dead cabinet."""

import re
from dataclasses import replace

import jsonschema
import pytest
from playwright.sync_api import expect

from edgefc.center.status.accuracy import score_forecasts
from edgefc.center.web.server import serve_page
from edgefc.core.times import DAY
from tests.support import cabinet as cabinets
from tests.support.brokers import Embedded
from tests.support.browser import browser_at
from tests.support.cabinet import PANEL, START, STEP
from tests.support.center import Office, readings_of

HOSTILE = "<img src=x onerror=alert(1)>"
STATIONS = f"""\
station,name,road,direction,postmile,lanes,lat,lon,site
s0,Yukon,105,E,4.2,3,33.930,-118.330,
s1,{HOSTILE},105,E,1.5,3,33.930,-118.360,
s2,High St N of Low Rd,105,E,7,2,33.931,-118.300,signal
s3,High St S of Low Rd,105,E,8,2,33.931,-118.300,signal
"""
SLOTS, CLOSED_FROM, DIES_AFTER = 24, 16, 12  # from 08:00: so 14:00, 12:00 and 11:00


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Yukon's traffic doubles at noon, and the cabinet of the signal has been dead since 11:00."""
    folder = tmp_path_factory.mktemp("control-room")
    (folder / "stations.csv").write_text(STATIONS)
    values = PANEL.values.copy()
    values[PANEL.slots >= START + CLOSED_FROM * STEP, 0] *= 2
    with Embedded() as broker, pytest.MonkeyPatch.context() as patch:
        # The center's loop stands still while the tests look, however long they take.
        patch.setattr("edgefc.center.status.overview.STALE_PULSE_S", DAY)
        office = Office(folder, broker.url, stations="stations.csv")
        office.add_history(readings_of(PANEL.between(end=START)))
        office.publish(cabinets.make_bundle(model="linear"))
        keys = {"broker": broker.url, "trusted_keys": [office.public_key], "neighbor_wait": "0.05s"}

        def cabinet(device, stations):
            panel = replace(PANEL, values=values)
            config = cabinets.write_cabinet(folder / device, stations, panel, device=device, **keys)
            return cabinets.Cabinet(config, [office.center])

        with office.running(), serve_page(office.config), cabinet("road", ["s0", "s1"]) as road:
            with cabinet("signal", ["s2", "s3"]) as signal:
                road.beside.append(signal)
                road.until(lambda: road.report.model_version and signal.report.model_version)
                for _ in range(DIES_AFTER):
                    road.play(), signal.play()
                road.until(lambda: not signal.report.backlog, "the signal's uploads")
            road.beside.remove(signal)
            road.play(SLOTS - DIES_AFTER).until(lambda: not road.report.backlog, "the uploads")
            road.until(lambda: any(d.offline_since for d in office.overview().devices), "the event")
            score_forecasts(office.config, START + SLOTS * STEP)
            yield f"http://{office.config.listen}/"


@pytest.fixture
def page(url):
    with browser_at(url, viewport={"width": 1400, "height": 900}) as opened:
        yield opened


def row_of(page, text):
    return page.get_by_role("row").filter(has_text=text)


def drag(page, box, start, end):
    y = box["y"] + 10
    page.mouse.move(box["x"] + start * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], y, steps=4)
    page.mouse.up()


def test_the_network_says_where_the_trouble_is_since_when_and_what_comes_next(page):
    notices = page.locator(".notices li")
    closure = r"Yukon has \d+ veh/15 min against a typical \d+, since 12:00\. Forecast for 14:45"
    expect(notices.nth(0)).to_have_text(re.compile(closure))
    expect(notices.nth(1)).to_contain_text("signal It is offline, and last counted at 10:45.")
    names = page.locator("tbody a[href^='#station']")
    expect(names).to_have_text(["Yukon", "High St N of Low Rd", "High St S of Low Rd", HOSTILE])
    expect(row_of(page, "High St N")).to_contain_text("no readings")
    expect(page.locator(".map text", has_text="High St / Low Rd")).to_be_visible()
    centers = page.locator("circle").evaluate_all("all => all.map(c => c.outerHTML.split('>')[0])")
    assert len(set(centers)) == 4  # the signal's approaches share their coordinates

    observed = row_of(page, "Yukon").get_by_role("cell").nth(1)
    count = int(observed.inner_text())
    assert count == 2 * PANEL.between(START + (SLOTS - 1) * STEP).values[0, 0]
    page.get_by_role("button", name="veh/h").click()
    expect(observed).to_have_text(f"{4 * count:,}")
    page.get_by_role("searchbox").fill("low high")
    expect(names).to_have_count(2)


def test_the_heat_map_follows_the_road_and_goes_on_past_now(page):
    page.get_by_role("link", name="Corridors").click()
    expect(page.locator(".heat li a")).to_have_text(
        [HOSTILE, "Yukon", re.compile("St N"), re.compile("St S")]
    )
    page.get_by_role("button", name="6 h").click()
    expect(page.get_by_label("From", exact=True)).to_have_value("2024-03-12T08:00")
    box = page.locator(".u-over").bounding_box()

    def point(row, column):
        x, y = (column + 0.5) / (SLOTS + 12) * box["width"], (row + 0.5) / 4 * box["height"]
        page.mouse.move(box["x"] + x, box["y"] + y)
        color = "([x, y]) => [...document.querySelector('canvas').getContext('2d')"
        return page.evaluate(color + ".getImageData(x, y + 24, 1, 1).data]", [x, y])

    red, _, blue, _ = point(1, CLOSED_FROM + 2)
    assert red > 2 * blue
    expect(page.locator(".readout")).to_contain_text("Yukon, Mar 12, 12:30")
    assert point(2, CLOSED_FROM)[3] == 0
    expect(page.locator(".readout")).to_contain_text("no reading")
    assert point(1, SLOTS + 4)[3] == 255
    expect(page.locator(".readout")).to_contain_text("15:00: forecast")
    drag(page, box, 4 / 36, 16 / 36)
    expect(page.get_by_label("From", exact=True)).to_have_value("2024-03-12T09:00")
    expect(page.get_by_label("Until")).to_have_value("2024-03-12T12:00")


def test_a_past_day_of_two_stations_has_a_link_and_a_download(page):
    row_of(page, "Yukon").get_by_role("link", name="Yukon").click()
    expect(page.locator(".u-legend")).to_contain_text("Forecast 1 h before")
    page.get_by_label("Until").fill("2024-03-06T00:00")
    expect(page.get_by_label("From", exact=True)).to_have_value(re.compile("2024-03-04"))
    page.get_by_label("From", exact=True).fill("2024-03-05T00:00")
    page.get_by_role("searchbox").fill("onerror")
    page.get_by_role("button", name=f"+ {HOSTILE}").click()
    page.reload()
    expect(page.get_by_role("heading", level=1)).to_have_text(f"Yukon, {HOSTILE}")
    expect(page.locator(".u-legend")).to_contain_text(HOSTILE)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    lines = download.value.path().read_text().splitlines()[1:]
    assert len(lines) == 2 * DAY // STEP
    assert lines[0].startswith("2024-03-05T")
    page.get_by_role("button", name="Earlier").click()
    expect(page.get_by_label("From", exact=True)).to_have_value("2024-03-04T12:00")
    page.locator(".chart").press("ArrowLeft")
    expect(page.locator(".u-legend")).to_contain_text("Mar 5, 11:45")


def test_events_are_filtered_and_lead_to_their_moment(page):
    page.get_by_role("link", name="Events").click()
    events = page.locator(".list li")
    page.get_by_label("Device").select_option("signal")
    expect(events.first).to_contain_text("signal is offline")
    page.get_by_label("Device").select_option("")
    page.get_by_label("Kind").select_option("unusual_traffic")
    expect(events).to_have_text([re.compile("Unusually heavy traffic since 12:00: .* typical")])
    page.get_by_label("Last day").fill("2024-03-11")
    expect(page.get_by_text("No events.")).to_be_visible()
    page.get_by_label("Last day").fill("2024-03-12")
    events.get_by_role("link", name="Yukon").click()
    expect(page.get_by_label("From", exact=True)).to_have_value("2024-03-12T09:00")


def test_accuracy_is_shown_for_the_network_and_a_station(page, url):
    (day,) = page.request.get(f"{url}api/accuracy").json()
    page.get_by_role("link", name="Accuracy").click()
    expect(page.locator(".figures")).to_contain_text(f"{day['horizons'][3]['mae']:.2f} veh/15 min")
    page.get_by_label("Horizon").select_option("1")
    expect(page.locator(".figures")).to_contain_text(f"{day['horizons'][0]['mae']:.2f} veh/15 min")
    expect(page.locator(".u-legend").first).to_contain_text("Historical average")
    page.goto(f"{url}#accuracy?id=s0")
    expect(page.get_by_role("heading", level=1)).to_have_text("Accuracy at Yukon")


def test_a_dead_cabinets_page_claims_no_health(page):
    page.get_by_role("link", name="Devices").click()
    expect(row_of(page, "signal")).to_contain_text("unknown")
    page.get_by_role("link", name="signal").click()
    expect(row_of(page, "High St N")).to_contain_text("unknown")
    page.get_by_role("button", name="6 h").click()
    expect(page.get_by_label("From", exact=True)).to_have_value("2024-03-12T08:00")
    box = page.locator(".u-over").bounding_box()
    for share, health in ((0.1, "100% sound"), (0.5, " 0% sound")):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 5)
        expect(page.locator(".readout")).to_contain_text(health)


@pytest.mark.parametrize("link", ["events?to=2024-1x", "accuracy?days=x"])
def test_a_damaged_link_says_so_and_offers_a_way_out(page, url, link):
    page.goto(f"{url}#{link}")
    expect(page.get_by_role("alert")).to_contain_text("address is not understood")
    page.get_by_role("link", name="Start over").click()
    expect(page.locator(".foot")).to_be_visible()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_the_page_works_where_the_browser_stores_nothing(page):
    refuse = "{ get() { throw new DOMException('denied', 'SecurityError'); } }"
    page.add_init_script(f"Object.defineProperty(window, 'localStorage', {refuse})")
    page.reload()
    page.get_by_role("button", name="veh/h").click()
    expect(page.locator(".notices")).to_contain_text("veh/h against a typical")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_the_most_flow_stands_out_most_from_the_page(url, scheme):
    with browser_at(url, color_scheme=scheme) as page:
        page.goto(f"{url}#corridors?show=count")
        expect(page.locator(".legend")).to_contain_text("veh/15 min")
        fills = page.locator(".swatch").evaluate_all("all => all.map(one => one.style.background)")
        least, most = (sum(map(int, re.findall(r"\d+", fill))) for fill in (fills[0], fills[4]))
        assert (most > least) == (scheme == "dark")


def test_every_route_answers_as_the_openapi_document_says(page, url):
    document = page.request.get(f"{url}openapi.json").json()
    for schema in document["components"]["schemas"].values():
        schema.setdefault("additionalProperties", False)  # so that no field goes undescribed
    for path, item in document["paths"].items():
        names = {parameter["name"] for parameter in item["get"]["parameters"]}
        asked = [("id=s0" if "id" in names else "", 200)]
        asked += [("id=s2&from=2024-03-11&until=2024-03-13", 200), ("id=s0&from=x", 400)] * (
            "from" in names
        )
        asked += [("id=nowhere", 404)] * ("id" in names and path != "/api/events")
        asked += [("corridor=105 E&from=2024-03-11&until=2024-03-13", 200)] * ("corridor" in names)
        for query, status in asked:
            answer = page.request.get(f"{url}{path[1:]}?{query}")
            assert answer.status == status, (path, query)
            ((kind, content),) = item["get"]["responses"][str(status)]["content"].items()
            assert answer.headers["content-type"].startswith(kind), path
            body = answer.json() if kind.endswith("json") else answer.text()
            assert body or path == "/api/events", path
            schema = {**content["schema"], "components": document["components"]}
            jsonschema.Draft202012Validator(schema).validate(body)


def test_the_geojson_puts_each_forecast_at_its_longitude_and_latitude(page, url):
    collection = page.request.get(f"{url}api/stations.geojson").json()
    assert collection["type"] == "FeatureCollection"
    assert [feature["id"] for feature in collection["features"]] == ["s0", "s1", "s2", "s3"]
    yukon, *_, dead = collection["features"]
    assert yukon["geometry"] == {"type": "Point", "coordinates": [-118.33, 33.93]}
    about = yukon["properties"]
    assert (about["name"], about["unusual"], about["stale"]) == ("Yukon", True, False)
    assert about["observed"] == 2 * PANEL.between(START + (SLOTS - 1) * STEP).values[0, 0]
    assert about["next_value"] == about["forecast"]["value"][0]
    assert dead["properties"]["deviation"] is None


def test_every_view_fits_a_phone(url):
    views = ["corridors", "station?id=s1", "events", "accuracy", "devices", "device?id=road"]
    with browser_at(url, viewport={"width": 400, "height": 800}, color_scheme="dark") as page:
        for view in (*views, "models", "network"):
            page.goto(f"{url}#{view}")
            expect(page.locator(".foot")).to_be_visible()
            widest = "all => Math.max(...all.map(one => one.scrollWidth - one.clientWidth))"
            assert page.locator("html, .scroll").evaluate_all(widest) == 0, view
