"""Every station has a stand-in on another device, even where all its neighbors share a cabinet."""

from contextlib import ExitStack

from edgefc.center.fleet.devices import Device
from edgefc.center.rollout import stand_ins
from edgefc.center.rollout.stand_ins import choose_stand_ins
from tests.support import cabinet as cabinets
from tests.support import center
from tests.support.brokers import Listener
from tests.support.messages import TOPICS

# Two signals, each of which has only its own stations for neighbors.
SIGNALS = {"s0": ("s1",), "s1": ("s0",), "s2": ("s3",), "s3": ("s2",)}


def choose(claims, earlier=None, offline=(), neighbors=SIGNALS):
    fleet = [Device(id=d, claims=own, online=d not in offline) for d, own in claims.items()]
    owners = {station: device for device, own in claims.items() for station in own}
    return choose_stand_ins(cabinets.make_bundle(neighbors=neighbors), fleet, owners, earlier or {})


def test_a_station_that_a_neighbor_covers_needs_nobody_else():
    assert choose({"a": ("s0", "s1"), "b": ("s2",), "c": ("s3",)}) == {"b": ("s0",), "c": ("s1",)}


def test_a_device_that_is_online_is_preferred_and_an_earlier_choice_is_kept():
    claims = {"a": ("s0", "s1"), "b": ("s2",), "c": ("s3",)}
    assert choose(claims, offline="b") == {"c": ("s0", "s1")}
    assert choose(claims, {"b": ("s0", "s1")}, offline="b") == {"b": ("s0", "s1")}


def test_no_bundle_grows_past_the_memory_limit(monkeypatch):
    monkeypatch.setattr(stand_ins, "MAX_SERIES", 3)
    assert choose({"a": ("s0", "s1"), "b": ("s2", "s3")}) == {"a": ("s2",), "b": ("s0",)}


def test_with_the_center_down_a_dead_cabinets_stations_are_forecast_by_another(tmp_path, embedded):
    office = center.Office(tmp_path / "center", embedded.url)
    office.publish(cabinets.make_bundle(neighbors=SIGNALS))
    keys = {"broker": embedded.url, "trusted_keys": [office.public_key], "neighbor_wait": "0.05s"}
    config = cabinets.write_cabinet(tmp_path / "cabinet", ["s0", "s1"], **keys)
    with ExitStack() as stack:
        with office.running():
            cabinet = stack.enter_context(cabinets.Cabinet(config, [office.center]))
            first = cabinet.until(lambda: cabinet.report.model_version, "a first bundle")
            with center.Cabinet(office, "joins-later", ["s2", "s3"]) as other:
                other.hello()
            cabinet.until(lambda: cabinet.report.model_version > first, "a bundle with stand-ins")
        cabinet.beside.clear()
        listener = stack.enter_context(Listener(embedded, TOPICS.station("forecast")))
        cabinet.play(3)
        cabinet.until(lambda: len({f["station"] for f in listener.json()}) == 4, "the stand-ins")
    roles = {forecast["station"]: forecast["role"] for forecast in listener.json()}
    assert roles == {"s0": "own", "s1": "own", "s2": "neighbor", "s3": "neighbor"}
