"""One detector's samples on their way to a slot. `offset` dates those on the monotonic clock."""

from bisect import insort
from collections import deque

from msgspec.structs import replace

from edgefc.agent.intake.aggregation import EDGE_S, end_of, mean_occupancy, mean_speed, start_of
from edgefc.core.times import DAY, MINUTE
from firmware_bridge import Sample

MERGE_S = 30  # short samples are joined within each half minute, to keep memory small
MAX_PERIOD_S = 15 * MINUTE  # a longer sample does not make slots wait longer
MAX_LULL_S = 65 * MINUTE  # some controllers write their log only once an hour


class Detector:
    """One detector's samples in order of time, and when it was last heard."""

    def __init__(self, heard_at: float) -> None:
        self.samples: deque[Sample] = deque()
        self.newest: Sample | None = None
        self.heard_at = heard_at  # monotonic
        self.lull_s = 0.0  # the longest recent wait for a dated sample

    def add(self, sample: Sample, heard_at: float, offset: float) -> None:
        if sample.dated and self.newest and heard_at > self.heard_at:
            waited_s = heard_at - self.heard_at
            fading = self.lull_s * (1 - waited_s / DAY)
            self.lull_s = max(fading, waited_s if waited_s <= MAX_LULL_S else 0)
        self.newest, self.heard_at = sample, heard_at
        if self.samples and _joinable(self.samples[-1], sample, offset):
            sample = _joined(self.samples.pop(), sample)
        insort(self.samples, sample, key=lambda one: start_of(one, offset))

    def reached(self, time: float, offset: float) -> bool:
        newest = self.newest
        return newest is not None and end_of(newest, offset) >= time - EDGE_S

    def patience_s(self, grace_s: float) -> float:
        """A controller reports a period only after it has ended."""
        return grace_s + (min(self.newest.length, MAX_PERIOD_S) if self.newest else 0)


def _joinable(first: Sample, second: Sample, offset: float) -> bool:
    return (
        abs(second.start - first.end) < EDGE_S
        and (start_of(first, offset) + EDGE_S) // MERGE_S
        == (end_of(second, offset) - EDGE_S) // MERGE_S
        and (first.fault, first.quality) == (second.fault, second.quality)
        and (first.count is None) == (second.count is None)
    )


def _joined(first: Sample, second: Sample) -> Sample:
    return replace(
        first,
        length=second.end - first.start,
        count=None if first.count is None else first.count + (second.count or 0),
        occupancy=mean_occupancy([first, second]),
        speed=mean_speed([first, second]),
    )
