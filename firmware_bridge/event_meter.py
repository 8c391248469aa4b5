"""From a controller's events, in the Indiana enumerations, to samples."""

from collections.abc import Iterable

import msgspec

from firmware_bridge.presence import Presence
from firmware_bridge.source import Sample

OFF, ON, RESTORED = 81, 82, 83
FAULTS = {
    84: "fault",
    85: "watchdog fault",
    86: "open loop",
    87: "shorted loop",
    88: "excessive change",
}
CLOCK_CHANGE, POWER_FAILURE, POWER_RESTORED = 181, 182, 184

FAULT_LAPSE_S = 900  # not every controller logs an 83: a vehicle this long after a fault ends it
MINUTE = 60  # samples end on whole minutes, so none straddles two slots
DISORDER_S = 5  # events may be this much out of order; any more is a clock that went back
INSTANT_S = 0.01  # less than a log can resolve
MAX_CHANNEL = 255
SIGNAL = -1  # the subject of every event that is not a detector's
# A silence is believed for this many of the recent gaps between events, within these bounds. On a
# real night it lasted 464 s, but in a log that was busy a moment ago it is a piece that is missing.
QUIET_GAPS, LEAST_QUIET_S, MOST_QUIET_S = 75, 300, 890
RECENT_EVENTS = 50
INTERLEAVED = 2  # changes of subject in a row that kept to the order of time


class MeterState(msgspec.Struct):
    """All that a meter needs to go on after a restart."""

    channels: dict[int, Presence] = {}
    latest: float | None = None
    subject: int | None = None
    changes: int = 0
    broken: bool = False  # nothing is known from the last event until the next
    gap_s: float = 8  # the recent mean between two events


class EventMeter:
    """Counts the events of a log into a sample for each channel and minute.

    In a log in order of time, any event shows that the quiet channels saw nothing until then.

    Some exports list one channel after another instead. Until a log shows that it is not one of
    those, each channel is known only as far as its own events.
    """

    def __init__(self, wanted: Iterable[int], quiet_s: float | None, state: MeterState) -> None:
        self.state = state
        self._wanted, self._quiet_s = set(wanted), quiet_s
        self._samples: list[Sample] = []

    def add(self, time: float, code: int, parameter: int) -> None:
        """Take the log's next event."""
        state = self.state
        subject = parameter if OFF <= code <= max(FAULTS) else SIGNAL
        if state.broken or code == POWER_RESTORED or (code == CLOCK_CHANGE and self._jumps(time)):
            for channel in state.channels:
                self._restart(channel, time)
        if code == POWER_RESTORED:  # it starts its diagnostics anew, and logs what still fails
            for presence in state.channels.values():
                presence.fault = None
        gap_s = time - (time if state.latest is None else state.latest)
        self._note_order(time, subject)
        found = [subject] if 0 <= subject <= MAX_CHANNEL else []
        for channel in self._wanted or found:
            if channel not in state.channels:
                state.channels[channel] = Presence(time, time)
        everyone = subject == SIGNAL or state.changes >= INTERLEAVED
        for channel in state.channels if everyone else state.channels.keys() & {subject}:
            self._reach(channel, time)
        if channel_state := state.channels.get(subject):
            _apply(channel_state, time, code)
        if 0 <= gap_s <= self.quiet_s:
            state.gap_s += (gap_s - state.gap_s) / RECENT_EVENTS
        state.broken = code == POWER_FAILURE

    @property
    def quiet_s(self) -> float:
        """The longest time without an event that still counts as zeros."""
        return self._quiet_s or min(max(QUIET_GAPS * self.state.gap_s, LEAST_QUIET_S), MOST_QUIET_S)

    def idle(self, seconds: float) -> None:
        """Note that the controller is known to have logged nothing for so long after its last."""
        state = self.state
        if state.latest is not None and not state.broken and 0 < seconds <= self.quiet_s:
            for channel, presence in state.channels.items():
                if presence.known < state.latest + seconds:
                    self._reach(channel, state.latest + seconds)

    def take(self, flush: bool) -> list[Sample]:
        """The finished minutes and, with `flush`, all that is known of the one in progress."""
        if flush:
            for channel in self.state.channels:
                self._flush(channel)
        samples, self._samples = self._samples, []
        return samples

    def _jumps(self, time: float) -> bool:
        """Controllers also log the small corrections of every synchronization."""
        return self.state.latest is not None and abs(time - self.state.latest) > DISORDER_S

    def _note_order(self, time: float, subject: int) -> None:
        state = self.state
        if state.latest is not None and subject != state.subject:
            in_order = time >= state.latest - DISORDER_S
            state.changes = min(state.changes + 1, INTERLEAVED) if in_order else 0
        state.latest, state.subject = time, subject

    def _reach(self, channel: int, time: float) -> None:
        presence = self.state.channels[channel]
        if not -DISORDER_S <= time - presence.known <= self.quiet_s:
            self._restart(channel, time)
            return
        while (end := _minute_after(presence.start)) <= time:
            self._samples.append(presence.cut(str(channel), end, dated=True))
        presence.pass_time(time)

    def _restart(self, channel: int, time: float) -> None:
        self._flush(channel)
        before = self.state.channels[channel]
        self.state.channels[channel] = Presence(
            time, time, timed=before.timed, fault=before.fault, failed_at=before.failed_at
        )

    def _flush(self, channel: int) -> None:
        presence = self.state.channels[channel]
        if presence.known > presence.start or presence.count:
            end = min(presence.known + INSTANT_S, _minute_after(presence.start))
            self._samples.append(presence.cut(str(channel), end, dated=True))


def _apply(presence: Presence, time: float, code: int) -> None:
    if code in (ON, OFF):
        if code == ON and presence.fault and time - presence.failed_at >= FAULT_LAPSE_S:
            presence.set_fault(None)
        presence.switch(code == ON)
    else:
        presence.set_fault(FAULTS.get(code))
        presence.failed_at = time


def _minute_after(time: float) -> float:
    return (time // MINUTE + 1) * MINUTE
