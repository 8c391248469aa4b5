import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.controller_logs.formats import LogError, decode_log
from tests.support.controller_logs import cars, econolite, maxtime
from tests.support.controllers import NOON

EVENTS = [(0.5, 1, 10), (1, 82, 10), (256.9, 81, 13), (3599.9, 82, 255)]
DAT, XML = econolite(0.5, EVENTS), maxtime(enumerate(EVENTS, 41))


@pytest.mark.parametrize("content", [DAT, zlib.compress(DAT), XML, b'<?xml version="1.0"?>' + XML])
def test_each_format_gives_its_events(content):
    log = decode_log(content)
    seconds = [(time - 1000 * NOON) / 1000 for time in log.times]
    assert list(zip(seconds, log.codes, log.parameters, strict=True)) == EVENTS
    assert (log.cut, log.unreadable) == (False, 0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"<html>", "not that of an Econolite or MaxTime log"),
        (DAT[:100], "cut short within its header"),
        (DAT.replace(b"\n6-16", b"\nx", 1), "do not all begin with a time"),
        (DAT + bytes(8), "event 5 lies 3,599 s before"),
        (zlib.compress(DAT)[:-6], "cut short"),
        (zlib.compress(econolite(0, cars(0, 6000, 3)))[:-1] + b"?", "packed data is damaged"),
        (zlib.compress(DAT + bytes(2**24)), "more than 8 MiB"),
        (XML[:-40], "cut short at line 6"),
        (XML.replace(b'ID="42"', b"ID=42"), "damaged at line 4"),
        (XML.replace(b"TimeStamp", b"When"), "none of its events"),
        (b"<!DOCTYPE a>" + XML, "DOCTYPE"),
    ],
    ids=lambda one: one if isinstance(one, str) else "",
)
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(LogError, match=cause):
        decode_log(content)


def test_half_a_record_and_an_unreadable_event_are_told():
    half, one_less = decode_log(DAT[:-1]), decode_log(XML.replace(b'"13"', b'"x"'))
    assert (len(half), half.cut) == (3, True)
    assert (list(one_less.numbers), one_less.unreadable) == ([41, 42, 44], 1)


@given(st.sampled_from([DAT, zlib.compress(DAT), XML]), st.integers(0, 500), st.binary(max_size=4))
def test_no_damage_raises_anything_else(content, at, noise):
    with suppress(LogError):
        log = decode_log(content[:at] + noise + content[at + 1 :])
        assert len(log.numbers) == len(log.times) == len(log.codes) == len(log.parameters)
