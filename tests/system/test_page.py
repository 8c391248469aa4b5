import time
from dataclasses import replace

import msgspec
from playwright.sync_api import expect

from edgefc.center.web.server import serve_page
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, format_time, slot_at
from edgefc.protocol.fields import to_time
from tests.support.browser import browser_at
from tests.support.center import Cabinet, Office, readings_of
from tests.support.daemons import Daemon, write_agent_config
from tests.support.messages import make_forecast
from tests.support.traffic import make_panel, write_counts
from tests.support.waiting import wait_until

HOSTILE = "<script>alert(1)</script>"


def test_the_page_follows_a_network_from_empty_to_a_dead_cabinet(tmp_path, mosquitto):
    panel = replace(make_panel(days=30, stations=2), stations=("north", HOSTILE))
    start = panel.start + 4 * DAY
    office = Office(tmp_path / "center", mosquitto.url)
    replay = {"kind": "replay", "path": write_counts(panel, tmp_path / "counts.csv")}
    config = write_agent_config(
        tmp_path / "cabinet",
        broker=mosquitto.url,
        trusted_keys=[office.public_key],
        source=[replay | {"start": format_time(start), "speed": 1800}],
    )
    with Daemon("center", "run", "--config", office.path, log=tmp_path / "center.log") as center:
        wait_until(lambda: "operator page" in center.log, "the page")
        with browser_at(f"http://{office.config.listen}/") as page:
            expect(page.get_by_text("edgefc center import")).to_be_visible()
            office.add_history(readings_of(panel.between(end=start)))
            row = page.get_by_role("row").filter(has_text=HOSTILE)
            expect(row).to_contain_text("no forecast")

            with Daemon("agent", "run", "--config", config, log=tmp_path / "agent.log") as agent:
                search = page.get_by_role("searchbox")
                search.fill("<scr")
                expect(row).to_contain_text("live counts")
                expect(search).to_be_focused()  # through all those updates
                expect(page.get_by_role("row")).to_have_count(2)

                row.get_by_role("link", name=HOSTILE).press("Enter")
                expect(page.get_by_role("heading", level=1)).to_have_text(HOSTILE)
                for line in ("Observed", "Forecast 1 h before", "Typical", "90% from"):
                    expect(page.locator(".u-legend")).to_contain_text(line)

                page.get_by_role("link", name="Models").click()
                expect(page.get_by_role("row").filter(has_text="in service")).to_contain_text(
                    "1 of 1"
                )
                page.get_by_role("link", name="Devices").click()
                device = page.get_by_role("row").filter(has_text="cabinet-1")
                expect(device).to_contain_text("online")
                agent.kill()
                expect(device).to_contain_text("offline")
                page.get_by_role("link", name="Network").click()
                expect(page.locator(".notices")).to_contain_text("cabinet-1 It is offline")


def test_a_speed_beside_a_count_is_no_second_station_and_an_empty_road_no_fault(tmp_path, embedded):
    (tmp_path / "stations.csv").write_text("station,name\n1,Empty\n2,Dead\n3,Stuck\n")
    office = Office(tmp_path, embedded.url, stations="stations.csv")
    slot = slot_at(time.time(), 900) - 900
    series = {"1": "count", "1:speed": "speed", "2": "count", "2:speed": "speed", "3": "count"}
    half_hour = {"interval_s": 900, "value": [4, 7], "lower": [0, 0], "upper": [9, 9]}
    with office.running(), Cabinet(office, "cabinet-1", series) as cabinet:
        cabinet.hello()
        cabinet.upload([Reading("1", slot, 0), Reading("3", slot, 5)])
        for name, measure in series.items():
            changes = {"measure": measure, "origin": to_time(slot), **half_hour}
            cabinet.send(msgspec.structs.replace(make_forecast(station=name), **changes))
        cabinet.report(detectors={"1": "ok", "2": "no data", "3": "locked on"})
        office.until(lambda: any(one.detectors for one in office.overview().devices), "a status")
        with serve_page(office.config), browser_at(f"http://{office.config.listen}/") as page:
            notice = "No readings from Dead. Forecasts go on without them. Stuck: locked on."
            expect(page.locator(".notices li").last).to_have_text(f"cabinet-1 {notice}")
            expect(page.locator(".figures dd").first).to_have_text("3")
            expect(page.get_by_role("row").filter(has_text="no readings")).to_have_count(1)
            expect(page.get_by_role("columnheader", name="In 30 min")).to_be_visible()
            page.get_by_role("link", name="cabinet-1").first.click()
            expect(page.locator(".heat li")).to_have_text(["Empty", "Dead", "Stuck"])


def test_ten_thousand_stations_are_drawn_and_found_on_a_phone(tmp_path):
    names = [f"station-{index}" for index in range(10_000)]
    places = "".join(
        f"{s},{34 + i // 50 / 100},{-118 + i % 50 / 100}\n" for i, s in enumerate(names)
    )
    (tmp_path / "stations.csv").write_text(f"station,lat,lon\n{places}")
    office = Office(tmp_path, stations="stations.csv")
    office.add_history([Reading(name, 900, 1) for name in names])
    url, phone = f"http://{office.config.listen}/", {"width": 375, "height": 700}
    with serve_page(office.config), browser_at(url, viewport=phone, color_scheme="dark") as page:
        expect(page.get_by_text("100 of 10,000")).to_be_visible()
        plain = page.locator("path.dots").get_attribute("d").count("M")
        assert plain + page.locator("circle").count() == 10_000
        expect(page.get_by_role("row")).to_have_count(101)
        assert page.evaluate("document.documentElement.scrollWidth") == phone["width"]
        page.get_by_role("searchbox").fill("station-9999")
        expect(page.locator("circle")).to_have_count(1)
