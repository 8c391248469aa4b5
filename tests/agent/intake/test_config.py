from pathlib import Path

import pytest

from edgefc.agent.intake import Intake, check_sources
from edgefc.core.errors import EdgefcError

NTCIP = {"kind": "ntcip", "address": "192.0.2.10:161", "stations": {"north": [1, 2]}}
MODBUS = {"kind": "modbus", "address": "192.0.2.11", "bits": 16, "stations": {"ramp": [0, 1]}}
REPLAY = {"kind": "replay", "path": "counts.csv"}
MQTT = {"kind": "mqtt", "broker": "mqtt://192.0.2.12", "topic": "a/#", "stations": {"a": ["a/1"]}}


def check(*tables):
    return check_sources(tables, "agent.toml", Path("/etc/edgefc"), "UTC")


def test_sources_get_names_stations_and_paths_beside_the_file():
    second = NTCIP | {"community_file": "community.txt", "stations": {"south": 3}}
    sources = check(NTCIP, MODBUS, second)
    assert [(one.name, one.stations) for one in sources] == [
        ("ntcip", ("north",)),
        ("modbus", ("ramp",)),
        ("ntcip-2", ("south",)),
    ]
    assert sources[2].settings.community_file == Path("/etc/edgefc/community.txt")


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ([{}], 'the key "kind" is missing'),
        ([NTCIP | {"kind": "ntcp"}], 'Did you mean "ntcip"'),
        ([NTCIP | {"adress": "x"}], 'Did you mean "address"'),
        ([NTCIP | {"address": "192.0.2.10:99999"}], "is not an address"),
        ([NTCIP | {"stations": ["north"]}], "Write it like stations"),
        ([NTCIP | {"stations": {}}], "has no stations"),
        ([NTCIP | {"stations": {"north": [1, 1]}}], "each once"),
        ([NTCIP | {"stations": {"north": [0]}}], "from 1 to 255"),
        ([NTCIP | {"stations": {"": [1]}}], "needs a name"),
        ([NTCIP | {"stations": {"north:speed": [1]}}], "names a measure"),
        ([NTCIP | {"version": "3"}], "user"),
        ([MODBUS | {"bits": 32}], "second half"),
        ([MODBUS | {"bits": 24}], "16, 32"),
        ([MODBUS | {"poll_s": 0}], "poll_s"),
        ([MQTT | {"topic": "a/#/b"}], "not a topic filter"),
        ([MQTT | {"broker": "http://192.0.2.12"}], "mqtts://"),
        ([REPLAY | {"start": "noon"}], "is not a time"),
        ([REPLAY | {"start": "2024-05-02", "end": "2024-05-01"}], "end is not after start"),
        ([REPLAY | {"speed": 0}], "speed"),
        ([NTCIP, NTCIP], 'already comes from "ntcip"'),
        ([NTCIP, MODBUS | {"name": "ntcip"}], "is taken"),
        ([NTCIP, REPLAY], "a replay is the agent's clock"),
    ],
)
def test_a_mistake_gets_one_line_with_its_place(tables, words):
    with pytest.raises(EdgefcError) as failure:
        check(*tables)
    message = str(failure.value)
    assert message.startswith(f"agent.toml, [[source]] {len(tables)}")
    assert words in message and "\n" not in message


def test_a_missing_library_names_the_extra(monkeypatch):
    (source,) = check(NTCIP)
    monkeypatch.setattr(source.source_type, "library", "not_installed")
    with pytest.raises(EdgefcError, match=r"\.\[devices\]"):
        Intake([source], interval_s=60, timezone="UTC")


def test_newer_positions_are_refused_by_name():
    with pytest.raises(EdgefcError, match="version 99"):
        Intake([], interval_s=60, timezone="UTC", positions={"version": 99})
