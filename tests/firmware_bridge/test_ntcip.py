import pytest

from firmware_bridge import SourceError
from firmware_bridge.ntcip import ROWS, SEQUENCE, VOLUME, Look, has_restarted
from firmware_bridge.snmp import Snmp
from tests.firmware_bridge.rigs import Ntcip, NtcipV1
from tests.support.controllers import vehicles


@pytest.fixture
def rig(wire):
    return wire(Ntcip)


def period(rig, source, *rows, seconds=60, **more):
    rig.peer.end_period(*rows, **more)
    rig.clock.advance(seconds)
    return source.read()


def test_the_objects_are_those_of_ntcip_1202():
    assert SEQUENCE == "1.3.6.1.4.1.1206.4.2.1.2.5.1.0"
    assert VOLUME == "1.3.6.1.4.1.1206.4.2.1.2.5.4.1.1"


def test_the_same_sequence_is_the_same_sample(rig):
    source = rig.open()
    assert source.read() == []
    assert vehicles(period(rig, source, {1: 4, 2: 5})) == {"1": 4, "2": 5}
    rig.clock.advance(5)
    assert source.read() == []
    assert source.pause_s < 60


def test_a_wrapping_sequence_leaves_no_gap(rig):
    rig.peer.set({SEQUENCE: 254})
    source = rig.open()
    first, second = period(rig, source, {1: 4}), period(rig, source, {1: 6})
    assert rig.peer.objects[SEQUENCE] == 0
    assert (second[0].start, second[0].count) == (first[0].end, 6)


def test_a_skipped_sequence_is_a_gap(rig):
    source = rig.open()
    first = period(rig, source, {1: 4})
    third = period(rig, source, {1: 6}, sequence=3, seconds=120)
    assert (third[0].start - first[0].end, third[0].length, third[0].count) == (60, 60, 6)
    hurried = period(rig, source, {1: 2}, sequence=5)
    assert (hurried[0].count, hurried[0].quality) == (2, "partial")


def test_the_zeros_after_a_reboot_are_not_counts(rig):
    rig.peer.set({SEQUENCE: 90})
    source = rig.open()
    period(rig, source, {1: 4, 2: 4})
    rig.peer.stop()
    rig.peer.start()
    assert period(rig, source, {1: 0, 2: 0}, sequence=0) == []
    assert vehicles(period(rig, source, {1: 3, 2: 1})) == {"1": 3, "2": 1}


def test_uptime_shows_a_reboot_that_the_sequence_hides():
    assert has_restarted(Look(0, 255, 9000), Look(5, 0, 20))
    assert not has_restarted(Look(0, 255, 9000), Look(5, 0, 9500))


def test_codes_are_faults_and_never_values(rig):
    source = rig.open(stations={"road": [1, 2, 3, 4, 9]})
    volumes = {1: 255, 2: 0, 3: 254, 4: 7}
    samples = period(rig, source, volumes, {2: 212, 3: 200, 4: 25}, {3: 511, 4: 101})
    assert [(one.count, one.occupancy, one.speed, one.fault) for one in samples] == [
        (None, 10, None, "volume overflow"),
        (0, None, None, "open loop"),
        (254, 100, None, None),
        (7, 12.5, 50.5, None),
        (None, None, None, "not in the controller's report"),
    ]


def test_rows_are_read_again_if_the_period_ends_among_them(rig, monkeypatch):
    source, get = rig.open(), Snmp.get

    def get_and_move_on(snmp, oids):
        values = get(snmp, oids)
        if values.get(f"{VOLUME}.1") == 4:
            rig.peer.end_period({1: 8, 2: 9})
            return values | {f"{VOLUME}.2": 9}
        return values

    monkeypatch.setattr(Snmp, "get", get_and_move_on)
    assert vehicles(period(rig, source, {1: 4, 2: 5})) == {"1": 8, "2": 9}


def test_the_longer_period_of_v03_yields_to_a_short_one_and_zero_means_off(rig):
    rig.peer.set_period(60, 900)
    assert period(rig, rig.open(), {1: 4})[0].length == 60
    rig.peer.set_period(0, 900)
    assert period(rig, rig.open(), {1: 4}, seconds=900)[0].length == 900
    rig.peer.set_period(0, 0)
    with pytest.raises(SourceError, match="collection is off"):
        rig.open()


def test_without_stations_it_finds_the_detectors_in_small_requests(wire):
    rig = wire(NtcipV1)
    volumes = {number: number for number in (1, 2, *range(5, 20))}
    rig.peer.end_period(volumes)
    rig.peer.set({ROWS: len(volumes)})
    samples = period(rig, rig.open(stations={}), volumes)
    assert vehicles(samples) == {str(number): number for number in volumes}


@pytest.mark.parametrize(
    ("user", "auth", "privacy"),
    [("signed", "sha256", None), ("dated", "md5", "des"), ("strong", "sha512", "aes256")],
)
def test_version_3_speaks_other_protocols_too(rig, user, auth, privacy):
    keys = {"version": "3", "user": user, "auth": auth, "auth_password_file": rig.folder / "auth"}
    if privacy:
        keys |= {"privacy": privacy, "privacy_password_file": rig.folder / "privacy"}
    assert period(rig, rig.open(**keys), {1: 4})[0].count == 4


def test_wrong_secrets_are_named_as_a_cause(rig):
    with pytest.raises(SourceError, match=r"no answer.*community"):
        rig.open(community_file=None, timeout_s=0.05)
    with pytest.raises(SourceError, match="passwords"):
        rig.open(version="3", user="sealed", auth_password_file=rig.folder / "privacy")
    with pytest.raises(SourceError, match="absent: No such file"):
        rig.open(community_file=rig.folder / "absent")
