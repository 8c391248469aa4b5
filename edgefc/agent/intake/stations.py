"""Lanes into judged readings, with a notice when a detector fails or recovers."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from edgefc.agent.intake.aggregation import aggregate, station_readings
from edgefc.agent.intake.closed import Notice, Usual
from edgefc.agent.intake.health import Condition, judge
from edgefc.core.readings import Reading
from firmware_bridge import Sample

NO_DATA = "no data"
MAX_NAMED = 4  # faulty detectors in one line of status


class Station:
    """Sums a station's detectors, and keeps each one's condition from slot to slot."""

    def __init__(
        self, name: str, detectors: Sequence[str], interval_s: int, single_lane: bool = False
    ) -> None:
        self.name = name
        self._interval_s = interval_s
        self._single_lane = single_lane
        self._conditions = dict.fromkeys(detectors, Condition())
        self._unheard: set[str] = set()

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self._conditions)

    def close(
        self, slot: int, samples: Mapping[str, Sequence[Sample]], usual: Usual
    ) -> tuple[list[Reading], list[Notice]]:
        """The slot's readings and notices. `samples` holds each detector's share of it."""
        lanes, notices = [], []
        self._unheard = {detector for detector in self._conditions if not samples[detector]}
        for detector, before in self._conditions.items():
            lane = aggregate(samples[detector], self._interval_s)
            expected = self._usual_for(detector, slot, usual) if lane.count == 0 else None
            after = judge(before, lane, expected, self._interval_s, self._single_lane)
            self._conditions[detector] = after
            lanes.append(replace(lane, quality="suspect") if after.fault and lane.samples else lane)
            if bool(after.fault) != bool(before.fault):
                notices.append(self._notice(detector, after.fault))
        return station_readings(self.name, slot, lanes), notices

    def fall_silent(self) -> None:
        self._unheard = set(self._conditions)

    def health(self) -> str:
        """`ok`, or what is wrong with which detector."""
        if len(self._unheard) == len(self._conditions):
            return NO_DATA
        faults = [
            self._about(detector, fault)
            for detector, condition in self._conditions.items()
            if (fault := NO_DATA if detector in self._unheard else condition.fault)
        ]
        if len(faults) > MAX_NAMED:
            faults[MAX_NAMED:] = [f"and {len(faults) - MAX_NAMED} more"]
        return "; ".join(faults) or "ok"

    def remembered(self) -> dict[str, Any]:
        """JSON that lets a restarted agent go on judging, and not raise a fault twice."""
        return {detector: list(condition) for detector, condition in self._conditions.items()}

    def recall(self, remembered: Mapping[str, Any]) -> None:
        for detector in self._conditions.keys() & remembered.keys():
            self._conditions[detector] = Condition(*remembered[detector])

    def _usual_for(self, detector: str, slot: int, usual: Usual) -> float | None:
        """The lane's share of the station's profile, going by the recent flows."""
        whole = usual(self.name, slot)
        if whole is None or not whole >= 0:
            return None
        if len(self._conditions) == 1:
            return whole
        flow = self._conditions[detector].flow
        flows = sum(condition.flow for condition in self._conditions.values())
        return whole * flow / flows if flow else None

    def _notice(self, detector: str, fault: str | None) -> Notice:
        if fault:
            return Notice(self.name, "detector_fault", self._about(detector, fault))
        return Notice(self.name, "detector_recovered", self._about(detector, "counting again"))

    def _about(self, detector: str, text: str) -> str:
        return text if detector == self.name else f"detector {detector}: {text}"
