"""Live sources on their real threads, with the clock in the test's hand."""

import json
import queue
import threading
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from edgefc.agent.intake import Intake, SourceConfig, check_sources
from edgefc.agent.intake.buffer import MAX_HELD
from edgefc.core.times import DAY, HOUR
from firmware_bridge import LiveSettings, Sample, Source
from tests.support.controllers import NOON, CounterModule, HandClock
from tests.support.waiting import wait_until

SLOT_S = 300
YEARS = 3650 * DAY


def scripted(name, script):
    class Scripted(Source):
        def read(self):
            if isinstance(step := script.get(), Exception):
                raise step
            return step

        def close(self):
            pass

    settings = LiveSettings(stations={name: [1]})
    return SourceConfig("scripted", name, (name,), settings, Scripted)


class Cabinet(ExitStack):
    def __init__(self, wall=NOON):
        super().__init__()
        self.clock, self.closed, self.scripts = HandClock(wall), [], {}
        self._woken = threading.Semaphore(0)

    def start(self, *sources, **stored):
        self.scripts = {name: queue.Queue() for name in sources if isinstance(name, str)}
        configs = [scripted(*one) for one in self.scripts.items()] or sources
        self.intake = Intake(
            configs,
            interval_s=SLOT_S,
            timezone="UTC",
            wake=self._woken.release,
            clock=self.clock,
            **stored,
        )
        for script in self.scripts.values():
            self.callback(script.put, [])  # after the close, which must not wait for it
        self.callback(self.intake.close)
        self.intake.start()

    def deliver(self, name, step):
        self.scripts[name].put(step)
        assert self._woken.acquire(timeout=60)
        self.poll()

    def poll(self):
        self.closed += iter(lambda: self.intake.poll(lambda *_: None), None)

    def wait(self, seconds):
        self.clock.advance(seconds)
        self.poll()

    def traffic(self, seconds, period_s=60):
        """One vehicle every six seconds, reported at the end of each period."""
        for _ in range(seconds // period_s):
            self.wait(period_s)
            start = self.clock.monotonic() - period_s
            self.deliver("road", [Sample("1", start, period_s, period_s // 6)])

    @property
    def slots(self):
        return [closed.slot - NOON for closed in self.closed]

    @property
    def readings(self):
        every = (one for closed in self.closed for one in closed.late + closed.readings)
        return [(one.slot - NOON, one.value, one.quality) for one in every]


@pytest.fixture
def cabinet():
    with Cabinet() as cabinet:
        yield cabinet


def test_a_slot_waits_for_the_period_that_straddles_its_end(cabinet):
    cabinet.clock.advance(30)
    cabinet.start("road")
    cabinet.traffic(240)
    cabinet.wait(45)
    assert not cabinet.closed and 0 < cabinet.intake.seconds_to_next() <= 30
    cabinet.clock.advance(-45)
    cabinet.traffic(360)
    assert cabinet.readings == [(0, 45, "partial"), (300, 50, "ok")]
    assert not any(closed.late or closed.behind for closed in cabinet.closed)


def test_a_source_that_always_reports_late_is_not_catching_up(cabinet):
    cabinet.start("road")
    cabinet.wait(5)
    cabinet.deliver("road", [Sample("1", NOON - 305, 300, 50, dated=True)])
    for start in (-5, 295, 595):
        cabinet.clock.advance(300)
        cabinet.deliver("road", [Sample("1", NOON + start, 300, 50, dated=True)])
    assert [(one.slot - NOON, one.behind) for one in cabinet.closed][-2:] == [
        (0, False),
        (300, False),
    ]


def test_a_hung_source_delays_no_other_and_no_shutdown(cabinet):
    cabinet.start("road", "hung")
    cabinet.traffic(600)
    assert cabinet.readings == [(0, 50, "ok"), (300, 50, "ok")]
    assert cabinet.intake.health() == {
        "road": "ok",
        "hung": "no data",
        "source road": "ok",
        "source hung": "silent",
    }
    notices = [notice for closed in cabinet.closed for notice in closed.notices]
    assert notices == [(None, "detector_fault", "source hung: silent")]


def test_slots_close_without_data_and_without_sources(cabinet):
    cabinet.start()
    for _ in range(3):
        cabinet.wait(SLOT_S)
    assert (cabinet.slots, cabinet.readings) == ([0, 300, 600], [])


def test_vehicles_that_come_too_late_are_no_spike(cabinet, caplog):
    cabinet.start("road")
    cabinet.traffic(240)
    since = cabinet.clock.monotonic()
    cabinet.wait(360)
    cabinet.deliver("road", [Sample("1", since, 360, 60)])
    cabinet.traffic(300)
    assert cabinet.readings == [(0, 40, "partial"), (300, 50, "ok"), (600, 50, "ok")]
    assert "10 vehicles came after" in caplog.text


def test_a_crash_in_a_source_is_shown_and_it_is_opened_again(cabinet):
    cabinet.start("road")
    cabinet.deliver("road", KeyError("oops"))
    assert cabinet.intake.health()["source road"] == "KeyError: 'oops'"
    cabinet.deliver("road", [Sample("1", cabinet.clock.monotonic(), 1, 1)])
    assert cabinet.intake.health()["source road"] == "ok"


def test_counts_from_1970_are_dated_once_the_clock_is_set(cabinet):
    cabinet.clock.set_wall(41)
    cabinet.start("road", last_slot=NOON - DAY)
    cabinet.traffic(900)
    assert not cabinet.closed and cabinet.intake.now() is None
    cabinet.clock.set_wall(NOON + 900)
    cabinet.poll()
    assert cabinet.readings == [(0, 50, "ok"), (300, 50, "ok"), (600, 50, "ok")]
    assert [closed.behind for closed in cabinet.closed] == [True, True, False]
    assert [len(closed.notices) for closed in cabinet.closed] == [2, 0, 0]


def test_a_clock_that_is_never_set_costs_bounded_memory(cabinet):
    cabinet.clock.set_wall(0)
    cabinet.start("road")
    for batch in range(6):
        times = range(batch * 5000 * 60, (batch + 1) * 5000 * 60, 60)
        cabinet.deliver("road", [Sample("1", 1000 + time, 60, 1) for time in times])
    cabinet.clock.advance(30_000 * 60)
    cabinet.clock.set_wall(NOON)
    cabinet.poll()
    assert sum(value for _, value, _ in cabinet.readings) == MAX_HELD
    assert cabinet.readings[-1][0] == -SLOT_S


@pytest.mark.parametrize(("down_s", "slots"), [(900, [-900, -600, -300]), (30 * DAY, [-300])])
def test_a_long_power_cut_brings_no_flood(cabinet, down_s, slots):
    cabinet.start("road", last_slot=NOON - down_s - SLOT_S)
    cabinet.wait(20)
    assert cabinet.slots == slots


def test_a_clock_that_jumps_years_ahead_and_back_brings_no_flood_and_no_silence(cabinet):
    cabinet.start("road")
    cabinet.traffic(420)
    cabinet.clock.offset += YEARS
    cabinet.traffic(300)
    cabinet.clock.offset -= YEARS
    cabinet.traffic(480)
    assert cabinet.readings == [(slot, 50, "ok") for slot in (0, YEARS + 300, 600, 900)]
    assert len(cabinet.closed) <= 5
    assert [notice.kind for one in cabinet.closed for notice in one.notices] == ["clock"] * 2


def test_a_last_slot_from_the_future_does_not_silence_a_restart(cabinet):
    cabinet.start("road", last_slot=NOON + YEARS)
    cabinet.traffic(300)
    assert cabinet.readings == [(0, 50, "ok")]


def test_a_small_step_back_repeats_no_slot_and_inflates_none(cabinet):
    cabinet.start("road")
    cabinet.traffic(360)
    cabinet.clock.offset -= 120
    cabinet.traffic(660)
    assert cabinet.readings == [(0, 50, "ok"), (300, 50, "ok"), (600, 50, "ok")]


def test_a_source_whose_times_are_ahead_is_reported(cabinet):
    cabinet.start("road")
    cabinet.deliver("road", [Sample("1", NOON + 2 * HOUR - 60, 60, 5, dated=True)])
    assert "2h ahead" in cabinet.intake.health()["source road"]


def test_a_log_written_in_batches_gives_whole_readings_late(cabinet):
    def batch(first, stop):
        minutes = range(first, stop, 60)
        cabinet.deliver("road", [Sample("1", NOON + at, 60, 10, dated=True) for at in minutes])

    cabinet.start("road")
    batch(-900, 0)
    for first in (0, 1020):
        for _ in range(17):
            cabinet.wait(60)
        batch(first, first + 1020)
    cabinet.wait(90)
    assert cabinet.readings == [(slot, 50, "ok") for slot in range(-900, 1800, 300)]
    assert cabinet.slots == list(range(-900, 2100, 300))


def test_a_backlog_too_big_to_hold_is_taken_in_turns_and_whole(cabinet, monkeypatch):
    monkeypatch.setattr("edgefc.agent.intake.buffer.MAX_HELD", 6)
    cabinet.start("road", last_slot=NOON - SLOT_S)
    for first in range(-3360, 0, 420):
        minutes = range(first, first + 420, 60)
        samples = [Sample("1", NOON + at, 60, 10, dated=True, position=at) for at in minutes]
        cabinet.deliver("road", samples)
        cabinet.wait(400 if first > -3000 else 0)
    for _ in range(3):
        cabinet.wait(SLOT_S)
    assert cabinet.readings[1:] == [(slot, 50, "ok") for slot in range(-3300, 0, SLOT_S)]


def test_a_followed_log_resumes_exactly_and_fills_the_time_that_the_agent_was_down(tmp_path):
    def write(first, stop):
        with (tmp_path / "log.csv").open("a") as log:
            for second in range(first, stop, 5):
                log.write(f"7,{datetime.fromtimestamp(NOON + second, UTC).isoformat()},82,2\n")

    def run(wall, slots, **stored):
        table = {"kind": "events", "path": "log.csv", "poll_s": 0.05, "stations": {"left": [2]}}
        with Cabinet(wall) as cabinet:
            cabinet.start(*check_sources([table], "agent.toml", tmp_path, "UTC"), **stored)
            wait_until(lambda: cabinet.poll() or len(cabinet.closed) == slots, "the slots")
        return cabinet

    write(0, 750)
    first = run(NOON + 750, slots=2)
    write(750, 9100)
    positions = json.loads(json.dumps(first.closed[-1].positions))
    second = run(NOON + 9100, slots=28, last_slot=first.closed[-1].slot, positions=positions)
    assert first.readings + second.readings == [(slot, 60, "ok") for slot in range(0, 9000, 300)]
    assert not any(closed.late for closed in second.closed)


def test_a_counter_module_that_goes_away_comes_back_by_itself(cabinet, tmp_path):
    def health():
        return cabinet.intake.health()["source modbus"]

    def count(seconds):
        for _ in range(seconds // 30):
            module.count(0, 5)
            polls = len(module.asked)
            cabinet.wait(30)
            wait_until(lambda polls=polls: len(module.asked) > polls, "a poll")

    with CounterModule() as module:
        table = {"kind": "modbus", "address": module.address, "poll_s": 0.02}
        cabinet.start(*check_sources([table | {"stations": {"ramp": [0]}}], "", tmp_path, "UTC"))
        wait_until(lambda: module.asked, "the first poll")
        count(330)
        module.stop()
        module.holding[0] = 400
        cabinet.wait(570)
        wait_until(lambda: "nothing listens" in health(), "the fault")
        polls = len(module.asked)
        module.start()
        wait_until(lambda: len(module.asked) > polls, "the first poll")
        count(330)
        assert health() == "ok"
    assert [one for one in cabinet.readings if one[2] == "ok"] == [(0, 50, "ok"), (900, 50, "ok")]
