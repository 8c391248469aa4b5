"""The checks that every live source passes. A new kind joins them with a rig."""

import json
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import msgspec
import pytest

from firmware_bridge import SourceError, find_kind, kind_names
from firmware_bridge.kinds import BUILT_IN
from tests.firmware_bridge.rigs import PERIOD_S, RIGS, read_some
from tests.support.controllers import open_source, vehicles
from tests.support.waiting import wait_until

TRAFFIC = [(3, 0), (0, 0), (17, 41), (1, 2)]


@pytest.fixture(params=RIGS, ids=lambda rig: rig.__name__)
def rig(request, wire):
    return wire(request.param)


def play(rig, source, traffic):
    samples = []
    for counts in traffic:
        rig.send(*counts)
        samples += read_some(source)
        if rig.kind == "events":  # it gives the minute in progress once the log has no more
            samples += source.read()
    return samples


def test_every_live_kind_has_a_rig():
    assert {rig.kind for rig in RIGS} == set(BUILT_IN) - {"replay"}


def test_it_gives_exactly_the_vehicles_sent_and_covers_the_time_once(rig):
    source, began = rig.open(), rig.clock.monotonic()
    samples = play(rig, source, TRAFFIC)
    assert vehicles(samples) == {"1": 21, "2": 43}
    for detector in rig.detectors:
        own = [sample for sample in samples if sample.detector == detector]
        assert own[0].start - own[0].dated * rig.clock.offset == pytest.approx(began, abs=0.1)
        assert all(a.end == pytest.approx(b.start, abs=1e-3) for a, b in pairwise(own))
        assert sum(one.length for one in own) == pytest.approx(4 * PERIOD_S, abs=0.1)
    assert all(one.length > 0 and one.fault is None and one.quality == "ok" for one in samples)
    json.dumps([sample.position for sample in samples])
    source.close()
    source.close()


def test_a_pulled_cable_is_one_clear_error_and_then_a_gap(rig):
    source = rig.open(**({"timeout_s": 0.5} if rig.kind == "ntcip" else {}))
    before = play(rig, source, [(5, 6)])
    rig.unplug()
    rig.clock.advance(10 * PERIOD_S)
    with pytest.raises((SourceError, OSError)) as failure:
        wait_until(lambda: source.read() and pytest.fail("counts from nowhere"), "the error")
    assert "\n" not in str(failure.value)
    source.close()
    rig.plug()
    after = play(rig, rig.open(), [(7, 8)])
    assert vehicles(after) == {"1": 7, "2": 8}
    gap_s = min(one.start for one in after) - max(one.end for one in before)
    assert gap_s == pytest.approx(10 * PERIOD_S, abs=0.1)


def test_no_kind_loads_its_library_before_it_is_opened():
    script = (
        "import sys, firmware_bridge as bridge\n"
        "kinds = [bridge.find_kind(kind) for kind in bridge.kinds.BUILT_IN]\n"
        "print([name for name in ('asyncio', 'edgefc', *(kind.library for kind in kinds))"
        " if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize("kind", BUILT_IN)
def test_the_manual_has_every_key(kind):
    manual = (Path(__file__).parents[2] / "docs" / "sources.md").read_text()
    sections = dict(re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", manual, re.MULTILINE))
    rows = re.findall(r"^\| (`.+?) \|", sections[f"`{kind}`"] + sections["Shared keys"], re.M)
    keys = {field.name for field in msgspec.structs.fields(find_kind(kind).settings_type)}
    listed = set(re.findall(r"`(\w+)`", " ".join(rows)))
    assert keys <= listed <= keys | {"kind", "grace_s", "single_lane", "freeway"}


def test_the_manuals_example_adds_a_kind_through_an_entry_point(tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    (tmp_path / "turnstile.py").write_text(
        re.search(r"```python\n(from pathlib.*?)```", manual, re.S)[1]
    )
    package = tmp_path / "turnstile-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: turnstile\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[firmware_bridge.sources]\nturnstile = turnstile:TurnstileSource\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "turnstile" in kind_names()
    (tmp_path / "total").write_text("40")
    source = open_source(find_kind("turnstile"), path=tmp_path / "total")
    (tmp_path / "total").write_text("47")
    source.context.clock.advance(5)
    assert vehicles(source.read()) == {"1": 7}
