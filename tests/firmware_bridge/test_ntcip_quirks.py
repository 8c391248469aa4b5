"""What real controllers do that the standard does not lead one to expect."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import SourceError
from firmware_bridge.ntcip import (
    LONG_PERIOD,
    OCCUPANCY,
    OPTIONS,
    PERIOD,
    SAMPLE_TIME,
    SPEED,
    NtcipSource,
    period_in_force,
)
from firmware_bridge.periods import PeriodMeter
from tests.support.controllers import NOON, HandClock, open_source, vehicles
from tests.support.snmp_agent import QuirkyController


@pytest.fixture
def controller():
    with QuirkyController(detectors=[1]) as controller:
        yield controller


def connect(controller, detectors=(1,), second=0):
    keys = {"address": controller.address, "version": "1", "stations": {"road": list(detectors)}}
    return open_source(NtcipSource, HandClock(NOON + second), **keys)


def play(controller, source, lengths, dated=None, poll_s=30):
    """End periods of these lengths, each with 180 vehicles, polling all the while."""
    samples, clock = [], source.context.clock
    for number, length in enumerate(lengths):
        for _ in range(length // poll_s - 1):
            clock.advance(poll_s)
            samples += source.read()
        clock.advance(poll_s)
        controller.end_period({1: 180}, dated and {SAMPLE_TIME: NOON + dated[number]})
        samples += source.read()
    return [(one.start + clock.offset - NOON, one.length, one.quality) for one in samples]


def test_the_time_of_a_report_gives_the_true_period_at_once_and_through_a_clock_change(controller):
    controller.objects[SAMPLE_TIME] = NOON
    source = connect(controller, second=600)
    samples = play(controller, source, [300, 900, 900, 900], dated=[900, 1800, 6300, 3600])
    assert samples == [(start, 900, "ok") for start in (0, 900, 1800, 2700)]
    assert "set to 60 s, but it reports every 900 s" in source.caution


def test_without_that_time_the_period_is_measured_and_the_first_is_left_out(controller):
    source = connect(controller, second=600)
    assert play(controller, source, [300, 900, 900]) == [(900, 900, "ok"), (1800, 900, "ok")]
    assert source.period_s == 900


def test_a_period_shorter_than_its_setting_is_measured_too(controller):
    controller.objects[PERIOD] = 240
    first, *rest = play(controller, connect(controller, second=180), [60] * 3, poll_s=5)
    assert (first[2], rest) == ("partial", [(240, 60, "ok"), (300, 60, "ok")])


def test_one_late_report_is_doubted_and_changes_nothing(controller):
    source = connect(controller)
    samples = play(controller, source, [60, 60, 600, 60])
    assert samples == [(0, 60, "ok"), (60, 60, "ok"), (120, 600, "suspect"), (720, 60, "ok")]
    assert source.caution is None


@given(st.sampled_from([20, 60, 120, 300, 900, 3600]), st.floats(0, 1), st.floats(4.5, 5.5))
def test_polls_at_any_phase_find_the_period(period_s, phase, poll_s):
    meter, lengths = PeriodMeter(60, 3600, 0), []
    for number in range(4):
        before = (number + phase) * period_s // poll_s * poll_s
        lengths.append(meter.ended(before, before + poll_s, 1, 0))
    assert lengths[1:] == [(period_s, "measured")] * 3


def test_a_short_period_of_255_wins_over_the_long_one():
    assert period_in_force({PERIOD: 255, LONG_PERIOD: 900}) == 255


def period(controller, source, volumes, more=None):
    controller.end_period(volumes, more)
    source.context.clock.advance(60)
    return source.read()


def test_codes_and_zeros_are_no_speeds(controller):
    speeds = {f"{SPEED}.{n}": speed for n, speed in enumerate([0, 508, 509, 510], 1)}
    source = connect(controller, [1, 2, 3, 4])
    samples = period(controller, source, dict.fromkeys([1, 2, 3, 4], 5), speeds)
    assert [one.speed for one in samples] == [None, 254, None, None]


def test_what_a_detector_does_not_collect_is_not_zero(controller):
    source = connect(controller, [1, 2, 3])
    more = {f"{OPTIONS}.1": 2, f"{OPTIONS}.2": 1, f"{OPTIONS}.3": 0, f"{OCCUPANCY}.2": 0}
    period(controller, source, {1: 0, 2: 0, 3: 7}, more)
    samples = period(controller, source, {1: 0, 2: 0, 3: 0}, more)
    assert [(one.count, one.occupancy, one.fault) for one in samples] == [
        (None, 10, "the controller does not collect its volume"),
        (0, None, None),
        (0, 10, None),  # it has counted, so its options are wrong
    ]


@pytest.mark.parametrize("most", [1, 2, 5])
def test_requests_shrink_once_until_they_are_not_too_big(controller, most):
    controller.most, volumes = most, {n: n for n in range(1, 9)}
    source = connect(controller, volumes)
    period(controller, source, volumes)
    controller.asked.clear()
    assert vehicles(period(controller, source, volumes)) == {str(n): n for n in volumes}
    assert max(controller.asked) <= most


def test_too_big_for_one_object_does_not_blame_permissions(controller):
    controller.most = 0
    with pytest.raises(SourceError, match=r"tooBig\. It does so even for one"):
        connect(controller)
