"""Which of others' counts to believe, whom to wait for, and who has fallen silent."""

import logging
from collections.abc import Mapping

from edgefc.agent.forecasting.messages import from_counts
from edgefc.core.daemon import RateLimitedLog
from edgefc.core.readings import Reading
from edgefc.core.times import WEEK, format_duration, format_time
from edgefc.protocol.messages import Counts

SILENT_SLOTS = 2
REPLAY_LEAD_S = WEEK  # how far another's replay may run ahead of ours

log = RateLimitedLog(logging.getLogger(__name__))


class Neighbors:
    """Tracks the counts messages of the stations that this device listens to."""

    def __init__(self, interval_s: int, is_replay: bool) -> None:
        self.owners: Mapping[str, str | None] = {}  # of the stations that we listen to
        self._interval_s = interval_s
        self._lead_s = REPLAY_LEAD_S if is_replay else interval_s
        self._reported: dict[str, int] = {}  # each station's newest slot
        self._taken: dict[str, set[Reading]] = {}  # from its last message, which the next repeats
        self._excused: int | None = None

    def listen_to(self, owners: Mapping[str, str | None]) -> None:
        if owners.keys() - self.owners.keys():
            self.excuse()
        self.owners = owners

    def excuse(self) -> None:
        """We were not listening, so silence is counted afresh from the next slot."""
        self._excused = None

    def take(self, counts: Counts, sender: str, retained: bool, now: float) -> list[Reading]:
        """The readings in a message that are to be believed, and were not in the one before."""
        station, slot = counts.station, counts.slot.timestamp()
        if station not in self.owners:
            return []
        if fault := self._fault(counts, sender, now):
            log.warning(f"counts {station}", f'Ignored counts of "{station}": {fault}.')
            return []
        present = now + self._interval_s
        if not (retained and slot > present):  # which an earlier replay may have left behind
            before = self._reported.get(station, 0)
            self._reported[station] = int(slot if before > present else max(slot, before))
        taken, self._taken[station] = self._taken.get(station, ()), set(from_counts(counts))
        return list(self._taken[station].difference(taken))

    def are_awaited(self, slot: int) -> bool:
        """Whether anyone has yet to report this slot who was not silent at the one before."""
        return any(0 < self._missed(station, slot) <= SILENT_SLOTS for station in self.owners)

    def is_silent(self, station: str, slot: int) -> bool:
        return self._missed(station, slot) >= SILENT_SLOTS

    def is_heard(self, station: str, slot: int) -> bool:
        """For a moment after `excuse`, a station may be neither heard nor silent."""
        return self._reported.get(station, 0) > slot - SILENT_SLOTS * self._interval_s

    def _missed(self, station: str, slot: int) -> int:
        if self._excused is None or self._excused >= slot:
            self._excused = slot - self._interval_s
        return (slot - max(self._reported.get(station, 0), self._excused)) // self._interval_s

    def _fault(self, counts: Counts, sender: str, now: float) -> str | None:
        owner, slot = self.owners[counts.station], counts.slot.timestamp()
        if owner not in (None, sender):
            return f"they come from {sender}, but its owner is {owner}"
        if counts.interval_s != self._interval_s or slot % self._interval_s or slot < WEEK:
            return f"{sender} does not count in slots of {format_duration(self._interval_s)}"
        if slot > now + self._lead_s:
            return f"{sender} dates them in the future. Here it is {format_time(now)}"
        return None
