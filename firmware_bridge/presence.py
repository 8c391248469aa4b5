"""Count and occupancy from a detector's on and off edges."""

import msgspec

from firmware_bridge.source import Sample


class Presence(msgspec.Struct, array_like=True):
    """The sample that one detector is gathering."""

    start: float
    known: float  # the time until which its edges are known
    count: int = 0
    occupied_s: float = 0
    on: bool = False
    timed: bool = False  # it reports off edges too, so its occupancy is known
    fault: str | None = None
    recent_fault: str | None = None  # ended during this sample
    failed_at: float = 0  # when the fault was last reported

    def pass_time(self, until: float) -> None:
        """Note that no edge came until then."""
        if until > self.known:
            self.occupied_s += until - self.known if self.on else 0
            self.known = until

    def switch(self, on: bool) -> None:
        """Take an edge. An on edge is a vehicle."""
        self.on = on
        self.count += on
        self.timed = self.timed or not on

    def set_fault(self, fault: str | None) -> None:
        """Begin a fault, or end it with None. Either way it marks this sample."""
        self.fault, self.recent_fault = fault, self.fault or self.recent_fault

    def cut(self, detector: str, end: float, dated: bool = False) -> Sample:
        """Finish the sample at `end`, which is after its start, and begin the next."""
        self.pass_time(end)
        length = end - self.start
        occupancy = min(100, 100 * self.occupied_s / length) if self.timed else None
        fault = self.fault or self.recent_fault
        sample = Sample(
            detector, self.start, length, self.count, occupancy, None, fault, dated=dated
        )
        self.start, self.count, self.occupied_s, self.recent_fault = end, 0, 0, None
        return sample
