"""The daemon's loop and its jobs, through a broker, against devices that follow a script."""

import sqlite3
from contextlib import ExitStack, closing

import pytest
from msgspec.structs import replace

from edgefc.center import database as database_module
from edgefc.center import reception, schedule
from edgefc.center.fleet import unowned
from edgefc.center.models.publish import roll_back
from edgefc.center.rollout import distribution
from edgefc.center.status.overview import is_cutting
from edgefc.core.readings import Reading
from edgefc.core.times import format_time
from edgefc.forecast.bundles.keys import read_trusted_key
from edgefc.forecast.bundles.verify import Policy, accept
from edgefc.forecast.models.calendar.span import forecast_span
from edgefc.protocol.exchange import Ack, Offer, Recall, Recalled
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Refusal
from tests.support.brokers import Listener
from tests.support.center import INTERVAL_S, Cabinet, Office, make_upload, readings_of
from tests.support.messages import TOPICS, make_forecast

READING = Reading("s0", 1_709_251_200, 12)


@pytest.fixture
def office(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(distribution, "SETTLE_S", 0)
    return Office(tmp_path, mosquitto.url)


def accepted(office, cabinet, offer):
    policy = Policy([read_trusted_key(office.public_key)], "test", INTERVAL_S, above_version=0)
    return accept(cabinet.download(offer), policy).bundle.info


def problems(office):
    return " ".join(problem for row in office.overview().devices for problem in row.problems)


def test_a_device_gets_a_signed_cut_and_a_new_one_when_an_owner_changes(office, bundle):
    office.publish(bundle)
    with office.running(), Cabinet(office, "west", ["s0", "unknown"]) as west:
        west.hello()
        info = accepted(office, west, west.offer_above(0))
        assert set(info.targets) == {"s0", *bundle.info.neighbors["s0"]}
        assert (info.model_version, info.owners) == (1, {"s0": "west"})
        assert [offer.model_version for offer in west.got(Offer)] == [1]

        neighbor = bundle.info.neighbors["s0"][0]
        with Cabinet(office, "east", [neighbor, "s0"]) as east:
            assert 'station "s0" belongs to west' in east.hello().problem
        info = accepted(office, west, west.offer_above(1))
        assert info.owners == {"s0": "west", neighbor: "east"}
        assert "belongs to west" in problems(office)

        office.command("center", "forget", "west")
        office.until(lambda: west.heard()[-1].message is None, "its offer to be cleared")
        assert problems(office) == "it is offline."
        assert [row.device for row in office.overview().devices] == ["east"]


def test_versions_rise_above_a_devices_but_not_above_an_absurd_one(office, bundle):
    office.publish(bundle)
    with (
        office.running(),
        Cabinet(office, "stick", ["s0"]) as stick,
        Cabinet(office, "absurd", ["s1"]) as absurd,
    ):
        absurd.hello(highest_version=2**53)
        stick.hello(model_version=40, highest_version=41)
        assert stick.offer_above(41).model_version < 50
        assert office.publish(bundle).version < 50
        assert "too high to follow" in problems(office)


def test_offers_come_back_after_the_broker_forgot_them(office, bundle, mosquitto):
    office.publish(bundle)
    with office.running():
        with Cabinet(office, "west", ["s0"]) as west:
            west.hello()
            offer = west.offer_above(0)
        mosquitto.restart()
        with Cabinet(office, "west", ["s0"]) as west:
            assert west.offer_above(0) == offer
            west.report()
            assert office.until(lambda: west.got(Ack))[0].hello_wanted
            assert not west.hello().hello_wanted
            assert west.upload([READING]).held == 1


def test_a_rollout_is_halted_by_a_first_device_and_the_next_reaches_all(office, bundle):
    office.publish(bundle.stamped(model="first"))
    with office.running(), ExitStack() as stack:
        fleet = [stack.enter_context(Cabinet(office, f"c{n}", [f"s{n}"])) for n in range(6)]
        first, rest = fleet[:3], fleet[3:]

        def install(cabinets, model):
            """Report the newest offer as running, until the center has nothing more to offer."""

            def settled():
                for cabinet in cabinets:
                    cabinet.report(model_version=cabinet.offered)
                rows = filter(None, [office.overview().serving, office.overview().trial])
                running = {row.model.name: row.running for row in rows}
                return running.get(model) == len(cabinets) and not is_cutting(office.config)

            office.until(settled, f"{model} to run")
            return max(cabinet.offered for cabinet in fleet)

        for cabinet in fleet:
            cabinet.hello()
        good = install(fleet, "first")

        office.publish(bundle.stamped(model="bad"))
        bad = [cabinet.offer_above(good).model_version for cabinet in first][-1]
        first[0].report(model_version=bad, on_trial=True)
        first[1].report(model_version=good, refused=Refusal(bad, "crashed"))
        assert accepted(office, first[0], first[0].offer_above(bad)).model == "first"
        assert "halted: c1 refused it: crashed" in office.overview().problems[0]
        assert all(cabinet.offered <= good for cabinet in rest)

        install(fleet, "first")
        office.publish(bundle.stamped(model="next"))
        install(fleet, "next")
        assert office.overview().serving.model.note == "passed its trial on 3 of 3 devices"

        with office.database() as database:
            roll_back(office.config, database)
            install(fleet, "first")
            kept = set(" ".join(database.column("SELECT hashes FROM cut_blobs")).split())
            assert database.value("SELECT count(*) FROM cut_blobs") == 2 * len(fleet)
            office.until(lambda: set(database.column("SELECT sha256 FROM blobs")) == kept)


def test_unowned_stations_get_calendar_forecasts_by_a_replays_clock(
    office, bundle, mosquitto, monkeypatch
):
    monkeypatch.setattr(unowned, "CLAIM_S", 0)
    ours = TOPICS.station("forecast", device="center")
    with (
        office.running(),
        Cabinet(office, "west", ["s0"]) as west,
        Listener(mosquitto, ours) as seen,
    ):
        west.report(replay=True)
        west.hello()
        office.until(lambda: office.overview().devices[0].replay)
        office.publish(bundle)
        origins = [bundle.origin + INTERVAL_S * step for step in range(3)]
        for origin, total in ((origins[0], 7), (origins[2], 21)):
            own = replace(make_forecast(device="west"), origin=to_time(origin), interval_s=900)
            west.send(own)
            office.until(lambda total=total: len(seen.json()) == total, "calendar forecasts")
        forecasts = seen.json(TOPICS.station("forecast", "s1"))
        assert [f["origin"] for f in forecasts] == [format_time(origin) for origin in origins]
        assert {(f["basis"], f["role"], f["model_version"]) for f in forecasts} == {
            ("calendar", "own", 1)
        }
        usual = forecast_span(bundle, origins[1], origins[1] + 12 * INTERVAL_S).value[:, 1]
        assert forecasts[0]["value"] == pytest.approx(usual, abs=0.01)

    with (
        office.running(),
        Cabinet(office, "east", ["s1"]) as east,
        Listener(mosquitto, ours) as seen,
    ):
        east.hello()
        cleared = office.until(lambda: [m.topic for m in seen.messages if not m.payload])
        assert set(cleared) == {TOPICS.station("forecast", "s1", "center")}


def test_nothing_is_acknowledged_while_it_cannot_be_committed(office, monkeypatch):
    monkeypatch.setattr(database_module, "BUSY_S", 0.05)
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        with closing(sqlite3.connect(office.config.state_dir / "center.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            west.publish(TOPICS.device("upload", "west"), make_upload([READING]))
            office.until(lambda: "Devices keep what is not" in office.center.summary)
            assert (west.got(Ack), office.readings()) == ([], [])
        office.until(
            lambda: (
                west.publish(TOPICS.device("upload", "west"), make_upload([READING]))
                and west.got(Ack)
            )
        )
        assert office.readings() == [READING]
        assert office.center.summary == "devices: 1"


def test_garbage_and_devices_past_the_limit_cost_the_others_nothing(office, mosquitto, monkeypatch):
    monkeypatch.setattr(reception, "MAX_DEVICES", 1)
    monkeypatch.setattr("edgefc.center.daemon.PULSE_S", 0)
    with office.running(), Cabinet(office, "west", ["s0"]) as west, Listener(mosquitto) as client:
        west.hello()
        for payload in ("{", "[" * 5000, '{"store": NaN}'):
            client.publish(TOPICS.device("upload", "west"), payload)
        client.publish(TOPICS.device("status", "extra"), {"device": "extra", "online": True})
        office.until(lambda: office.overview().counters.messages_dropped == 1)
        assert office.overview().counters.messages_refused == 3
        assert west.upload([READING]).held == 1


def test_a_device_on_another_interval_is_told_and_claims_nothing(office):
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        assert 'Set interval = "15min"' in west.hello(interval_s=300).problem
        assert "interval is 5min" in problems(office)
        assert office.overview().owned == 0


def test_a_problem_that_a_device_repeats_is_listed_once(office):
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        west.report(problems=[west.hello(interval_s=300).problem, "the disk is full."])
        office.until(lambda: "disk is full" in problems(office))
        assert problems(office).count("interval is 5min") == 1


def test_an_import_beside_an_empty_center_is_fitted_and_old_uploads_are_filed(
    office, panel, monkeypatch
):
    monkeypatch.setattr(schedule, "FIRST_FILING_S", 0)
    monkeypatch.setattr(schedule, "FILING_EVERY_S", 0)
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        office.add_history(readings_of(panel))
        office.until(lambda: office.overview().serving, "the first model")
        west.upload([Reading("s0", 0, 3)])
        office.until((office.config.state_dir / "archive" / "1970-01-01.parquet").exists)


def test_a_wiped_device_is_sent_its_history(office):
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        west.upload([READING])
        assert west.hello(store="second").held == 0
        assert west.ask(Recall(["s0"], 0, READING.slot + 1), Recalled).readings == [READING]


def test_a_clone_is_named_in_the_log_and_the_status(office, caplog):
    with office.running(), Cabinet(office, "west", ["s0"]) as west:
        for instance in ("original", "copy", "original"):
            west.report(instance=instance)
        office.until(lambda: "cloned card" in problems(office))
    assert 'two agents take turns as "west"' in caplog.text
