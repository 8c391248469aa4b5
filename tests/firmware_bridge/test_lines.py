import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import firmware_bridge
from firmware_bridge import SourceError
from firmware_bridge.line_protocol import MAX_LINE, parse
from tests.firmware_bridge.rigs import LinesSerial, LinesTcp, read_some
from tests.support.controllers import protocol_line, vehicles


def line(sequence, count=1):
    return protocol_line(f"EFC1,{sequence},10000,1:{count}")


def arrive(rig, source, data, after_s=10):
    rig.clock.advance(after_s)
    rig.write(data)
    return read_some(source)


@given(st.lists(st.binary(max_size=30), min_size=5, max_size=5), st.integers(1, 60))
def test_noise_and_half_lines_cost_only_what_they_damaged(noises, piece):
    stream = b"".join(
        noise + line(9)[: len(noise) % 18] + line(n) for n, noise in enumerate(noises)
    )
    rest, found = b"", []
    for first in range(0, len(stream), piece):
        reports, rest = parse(rest + stream[first : first + piece])
        found += reports
    assert [report.sequence for report in found] == [0, 1, 2, 3, 4]


@given(st.integers(0, 20), st.integers(1, 255))
def test_a_changed_byte_never_changes_a_count(at, flip):
    damaged = bytearray(line(7, count=42))
    damaged[at] ^= flip
    assert parse(bytes(damaged))[0] in ([], parse(line(7, count=42))[0])


def test_endless_noise_takes_no_memory():
    assert len(parse(b"x" * 100_000)[1]) == MAX_LINE


def test_a_newer_protocol_is_refused_by_name():
    with pytest.raises(SourceError, match="version 2"):
        parse(protocol_line("EFC2,0,1000,1:1"))


def test_the_manuals_lines_are_sound():
    manual = (Path(__file__).parents[2] / "docs" / "sources.md").read_bytes()
    first, second = parse(b"".join(re.findall(rb"^\$EFC1,\d.*\n", manual, re.M)))[0]
    assert [(one.count, one.occupancy, one.speed, one.fault) for one in second.samples] == [
        (4, None, 52.5, None),
        (None, None, None, "open loop"),
    ]
    assert (first.length, vehicles(first.samples)) == (10, {"1": 3, "2": 0})


def test_a_wrap_leaves_no_gap_but_a_lost_line_or_a_reboot_does(wire):
    rig = wire(LinesSerial)
    source = rig.open()
    samples = arrive(rig, source, line(65535))
    samples += arrive(rig, source, line(65535) + line(0), after_s=10.1)
    samples += arrive(rig, source, line(1)[:-9] + line(2), after_s=20)
    samples += arrive(rig, source, b"\xffbooting\r\n" + line(0), after_s=13)
    assert [round(b.start - a.end, 3) for a, b in pairwise(samples)] == [0, 10, 3]
    assert vehicles(samples) == {"1": 4}


def test_lines_that_were_held_up_keep_their_own_times(wire):
    rig = wire(LinesTcp)
    source = rig.open()
    samples = arrive(rig, source, line(0))
    samples += arrive(rig, source, line(1), after_s=30)
    samples += arrive(rig, source, line(2) + line(3), after_s=0)
    assert [sample.length for sample in samples] == pytest.approx([10] * 4, abs=0.5)
    assert all(a.end == b.start for a, b in pairwise(samples))


def test_a_sender_that_falls_silent_is_opened_again(wire):
    rig = wire(LinesTcp)
    source = rig.open()
    arrive(rig, source, line(0))
    with pytest.raises(SourceError, match="baud rate"):
        arrive(rig, source, b"\xfe\xfd", after_s=600)


def test_the_reference_sender_compiles_and_is_understood(wire, tmp_path):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    code = Path(firmware_bridge.__file__).parent / "reference_sender" / "sender.c"
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run(["cc", *strict, "-DSENDER_DEMO", code, "-o", tmp_path / "sender"], check=True)
    rig = wire(LinesSerial)
    source = rig.open()
    counted = b"10000 3 1250 0 0\n10000 12 99999 7 500\n"
    subprocess.run([tmp_path / "sender"], input=counted, stdout=rig.peer.far_end, check=True)
    samples = read_some(source)
    samples += read_some(source) if len(samples) < 4 else []
    assert [(one.count, one.occupancy) for one in samples] == [(3, 12.5), (0, 0), (12, 100), (7, 5)]
