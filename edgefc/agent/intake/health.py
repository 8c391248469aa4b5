"""Whether a detector is to be believed. The limits follow MnDOT's IRIS."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from edgefc.agent.intake.aggregation import DetectorTotal
from edgefc.core.times import DAY, HOUR, MINUTE
from firmware_bridge import Sample

CHATTER_VEHICLES, CHATTER_S = 38, 30  # more than one lane can carry
LOCKED_S = 2 * MINUTE  # on a freeway
QUEUE_LOCKED_S = 30 * MINUTE  # elsewhere, since vehicles stand on a loop through a red light
FULL_OCCUPANCY = 99.95  # percent; 100 but for rounding
UNCHANGED_S = DAY

# Silence is a fault once it has lasted this long and this many vehicles should have come.
# The short rule catches a busy road within the hour; the long one spares a turn lane at night.
DEAD_AFTER = ((30 * MINUTE, 150), (4 * HOUR, 60))
# Without a profile, the recent flow says what should have come, but only for a short while.
RECENT_S = HOUR
RECENT_TRUST = 0.5  # and only in part, since flow can fall fast in the evening

CHATTER = "chattering"
LOCKED = "locked on"
DEAD = "dead: no vehicles"
STUCK = "stuck on one value"


class Condition(NamedTuple):
    """What is remembered of one detector from slot to slot."""

    fault: str | None = None
    value: float | None = None  # in its last whole slot
    unchanged_s: float = 0  # how long it has given that value
    missed: float = 0  # vehicles that should have come since its last one
    locked_s: float = 0
    flow: float = 0  # recent vehicles in a slot, up to its last one


def judge(
    before: Condition,
    lane: DetectorTotal,
    usual: float | None,
    interval_s: int,
    single_lane: bool,
    freeway: bool = False,
) -> Condition:
    """The condition after one more slot. `usual` is what this lane tends to carry in it."""
    if not lane.samples:
        return before
    locked_s, longest_locked_s = _locked(before.locked_s, lane.samples)
    after = before._replace(locked_s=locked_s)
    if lane.count is not None and (lane.quality == "ok" or lane.count != before.value):
        after = _with_count(after, lane.count, usual, interval_s)
    fault = next((sample.fault for sample in lane.samples if sample.fault), None)
    if not fault and longest_locked_s >= (LOCKED_S if freeway else QUEUE_LOCKED_S):
        fault = LOCKED
    if not fault and single_lane and _chatters(lane.samples):
        fault = CHATTER
    return after._replace(fault=fault or _lifeless(after, usual is not None))


def _with_count(before: Condition, count: float, usual: float | None, interval_s: int) -> Condition:
    unchanged_s = interval_s + (before.unchanged_s if count == before.value else 0)
    after = before._replace(value=count, unchanged_s=unchanged_s)
    if count > 0:
        weight = min(1, 2 * interval_s / RECENT_S) if before.flow else 1
        return after._replace(missed=0, flow=before.flow + weight * (count - before.flow))
    if usual is None:
        usual = RECENT_TRUST * before.flow if unchanged_s <= RECENT_S else 0
    return after._replace(missed=before.missed + usual)


def _lifeless(now: Condition, has_profile: bool) -> str | None:
    if now.value:
        return STUCK if now.unchanged_s >= UNCHANGED_S else None
    if now.fault == DEAD or any(
        now.unchanged_s >= span and now.missed >= missed for span, missed in DEAD_AFTER
    ):
        return DEAD
    return DEAD if now.unchanged_s >= UNCHANGED_S and not has_profile else None


def _locked(locked_s: float, samples: Iterable[Sample]) -> tuple[float, float]:
    """For how long it has been fully occupied now, and the longest on the way."""
    longest = 0.0
    for sample in samples:
        full = sample.occupancy is not None and sample.occupancy >= FULL_OCCUPANCY
        locked_s = locked_s + sample.length if full else 0
        longest = max(longest, locked_s)
    return locked_s, longest


def _chatters(samples: Sequence[Sample]) -> bool:
    vehicles = seconds = 0.0
    for sample in samples:
        if seconds + sample.length > CHATTER_S + 1:  # polls jitter
            vehicles = seconds = 0
        vehicles, seconds = vehicles + (sample.count or 0), seconds + sample.length
        if vehicles >= CHATTER_VEHICLES * max(1, seconds / CHATTER_S):
            return True
    return False
