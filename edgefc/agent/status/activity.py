"""What each station has counted and been forecast, for whoever stands at the cabinet."""

from edgefc.agent.parts import Parts
from edgefc.agent.status.report import Counted
from edgefc.core.readings import Reading
from edgefc.core.times import HOUR, slot_at
from edgefc.protocol.fields import to_time

LOOK_BACK_S = 2 * HOUR  # for a station's newest reading; a log may come an hour late


class Activity:
    """Follows each station's newest reading, and the count that is to become the next."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._newest: dict[str, Reading] = {}
        if (last_slot := parts.store.state.last_slot) is not None:
            self.note(parts.store.own(last_slot - LOOK_BACK_S, last_slot + 1))

    def note(self, readings: list[Reading]) -> None:
        """Take readings that have been stored."""
        self._newest |= {one.station: one for one in sorted(readings, key=lambda one: one.slot)}

    def counted(self, now: float | None) -> dict[str, Counted]:
        """Each station's counts."""
        intake, interval_s = self._parts.intake, self._parts.config.interval_s
        so_far = intake.counted_since(0 if now is None else slot_at(now, interval_s))
        return {
            name: Counted(so_far.get(name), to_time(last.slot), last.value, last.quality)
            if (last := self._newest.get(name))
            else Counted(so_far.get(name))
            for name in intake.stations
        }

    def next_due(self, now: float | None) -> float | None:
        """The end of the slot that is being counted or awaited, when a forecast follows."""
        if now is None:
            return None
        interval_s, last_slot = self._parts.config.interval_s, self._parts.store.state.last_slot
        start = slot_at(now, interval_s)
        return start if last_slot == start - 2 * interval_s else start + interval_s
