"""Lanes into judged readings, with a notice when a detector fails or recovers."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from edgefc.agent.intake.aggregation import aggregate, station_readings
from edgefc.agent.intake.closed import NOT_JUDGED, Notice, Usual
from edgefc.agent.intake.health import Condition, judge
from edgefc.core.readings import Reading
from edgefc.core.times import HOUR
from firmware_bridge import Sample

NO_DATA = "no data"
FLAPPING = "fails on and off"
STEADY_S = HOUR  # a detector that fails again sooner must then be sound this long to have recovered
MAX_NAMED = 4  # faulty detectors in one line of status


class Station:
    """Sums a station's detectors, and keeps each one's condition from slot to slot."""

    def __init__(
        self,
        name: str,
        detectors: Sequence[str],
        interval_s: int,
        single_lane: bool = False,
        freeway: bool = False,
    ) -> None:
        self.name = name
        self._interval_s = interval_s
        self._single_lane, self._freeway = single_lane, freeway
        self._conditions = dict.fromkeys(detectors, Condition())
        self._unheard: set[str] = set()
        self._judged = False
        self._sound_s: dict[str, float] = {}  # since each detector's last fault ended
        self._flapping: dict[str, str] = {}  # with the last fault, whose end is yet to be raised

    @property
    def detectors(self) -> tuple[str, ...]:
        return tuple(self._conditions)

    def close(
        self, slot: int, samples: Mapping[str, Sequence[Sample]], usual: Usual
    ) -> tuple[list[Reading], list[Notice]]:
        """The slot's readings and notices. `samples` holds each detector's share of it."""
        lanes, notices = [], []
        self._unheard = {detector for detector in self._conditions if not samples[detector]}
        self._judged = True
        for detector, before in self._conditions.items():
            lane = aggregate(samples[detector], self._interval_s)
            expected = self._usual_for(detector, slot, usual) if lane.count == 0 else None
            after = judge(
                before, lane, expected, self._interval_s, self._single_lane, self._freeway
            )
            self._conditions[detector] = after
            lanes.append(replace(lane, quality="suspect") if after.fault and lane.samples else lane)
            if notice := self._news(detector, before.fault, after.fault):
                notices.append(notice)
        return station_readings(self.name, slot, lanes), notices

    def fall_silent(self) -> None:
        self._unheard = set(self._conditions)

    def health(self) -> str:
        """`ok`, what is wrong with which detector, or that no slot has been judged yet."""
        if len(self._unheard) == len(self._conditions):
            return NO_DATA
        faults = [
            self._about(detector, fault)
            for detector, condition in self._conditions.items()
            if (fault := NO_DATA if detector in self._unheard else condition.fault)
            or (fault := self._flapping.get(detector))
        ]
        if len(faults) > MAX_NAMED:
            faults[MAX_NAMED:] = [f"and {len(faults) - MAX_NAMED} more"]
        return "; ".join(faults) or ("ok" if self._judged else NOT_JUDGED)

    def remembered(self) -> dict[str, Any]:
        """JSON that lets a restarted agent go on judging, and not raise a fault twice."""
        return {
            detector: list(one._replace(fault=one.fault or self._flapping.get(detector)))
            for detector, one in self._conditions.items()
        }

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

    def _news(self, detector: str, before: str | None, fault: str | None) -> Notice | None:
        """A fault or a recovery, but not each turn of a detector that keeps changing its mind."""
        if fault:
            relapsed = self._sound_s.pop(detector, STEADY_S) < STEADY_S
            if before or detector in self._flapping:
                return None
            if relapsed:
                fault = self._flapping[detector] = f"{FLAPPING}: {fault}"
            return self._notice(detector, fault)
        if before or detector in self._sound_s:
            self._sound_s[detector] = self._sound_s.get(detector, 0) + self._interval_s
        if detector not in self._flapping:
            return self._notice(detector, None) if before else None
        if self._sound_s[detector] < STEADY_S:
            return None
        del self._flapping[detector]
        return self._notice(detector, None)

    def _notice(self, detector: str, fault: str | None) -> Notice:
        if fault:
            return Notice(self.name, "detector_fault", self._about(detector, fault))
        return Notice(self.name, "detector_recovered", self._about(detector, "counting again"))

    def _about(self, detector: str, text: str) -> str:
        return text if detector == self.name else f"detector {detector}: {text}"
