"""Signal controllers: the volume and occupancy report of NTCIP 1202, over SNMP."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from firmware_bridge.periods import place
from firmware_bridge.snmp import Snmp, SnmpSettings
from firmware_bridge.source import Context, Quality, Sample, Source, SourceError

REPORT = "1.3.6.1.4.1.1206.4.2.1.2.5"
SEQUENCE, PERIOD, ROWS, LONG_PERIOD = (f"{REPORT}.{number}.0" for number in (1, 2, 3, 5))
VOLUME, OCCUPANCY, SPEED = (f"{REPORT}.4.1.{column}" for column in (1, 2, 3))
UPTIME = "1.3.6.1.2.1.1.3.0"

MAX_DETECTOR = 255
MAX_SHORT_PERIOD_S = 255
MAX_PERIOD_S = 3600
SEQUENCES = 256
OVERFLOW = 255
FULL_OCCUPANCY = 200  # half percents; what lies above is a fault code
NO_SPEED = 511
FAULTS = {
    210: "max presence",
    211: "no activity",
    212: "open loop",
    213: "shorted loop",
    214: "excessive change",
    216: "watchdog fault",
    217: "erratic count",
}

POLLS_PER_PERIOD = 5
LONGEST_PAUSE_S = 5
LAG_S = 0.5  # a controller may take this long to show a period that has ended
MAX_SKIP = 8  # a longer jump of the sequence is a restart
ROW_TRIES = 3


class NtcipSettings(SnmpSettings, frozen=True, kw_only=True):
    """The keys of an `ntcip` source."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.numbers("detector", 1, MAX_DETECTOR)


class Look(NamedTuple):
    """One poll of the report's sequence number."""

    at: float
    sequence: int
    uptime: int | None


def has_restarted(before: Look, after: Look) -> bool:
    """Whether the controller restarted between two polls.

    The rows then hold no whole period, and often zeros.
    """
    if before.uptime is not None and after.uptime is not None and after.uptime < before.uptime:
        return True
    step = (after.sequence - before.sequence) % SEQUENCES
    return step > MAX_SKIP or (step > 1 and after.sequence == 0)


def period_in_force(values: Mapping[str, int]) -> int:
    """The longer period of version 03 applies only where the short one is 0, or cannot hold it."""
    short, long = values.get(PERIOD, 0), values.get(LONG_PERIOD, 0)
    return max(short, long) if short in (0, MAX_SHORT_PERIOD_S) else short


def decode_row(detector: int, values: Mapping[str, int], start: float, end: float) -> Sample:
    """One detector's row of the report, as a sample."""
    volume, occupancy, speed = (
        values.get(f"{column}.{detector}", -1) for column in (VOLUME, OCCUPANCY, SPEED)
    )
    fault = None
    if occupancy > FULL_OCCUPANCY:
        fault = FAULTS.get(occupancy, f"fault code {occupancy}")
    elif volume >= OVERFLOW:
        fault = "volume overflow"
    elif volume < 0:
        fault = "not in the controller's report"
    return Sample(
        str(detector),
        start,
        end - start,
        volume if 0 <= volume < OVERFLOW else None,
        occupancy / 2 if 0 <= occupancy <= FULL_OCCUPANCY else None,
        speed / 2 if 0 <= speed < NO_SPEED else None,
        fault,
    )


class NtcipSource(Source[NtcipSettings]):
    """Polls a controller's report, and gives each period once.

    The period that it finds on opening is of unknown age, so it starts with the next one.
    """

    settings_type = NtcipSettings
    library = "pysnmp"

    def __init__(self, settings: NtcipSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._end: float | None = None  # of the last period
        self._snmp = Snmp(settings)
        try:
            self._last = self._look()
            self._read_period()
            self._detectors = settings.numbers("detector", 1, MAX_DETECTOR) or self._discover()
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Sample]:
        before, seen = self._last, self._look()
        if seen.sequence == before.sequence and not has_restarted(before, seen):
            self._last = seen
            return []
        period_s = self._read_period()
        self._last, values = self._read_rows(seen)
        if has_restarted(before, self._last):
            self._end = None
            return []
        follows = (self._last.sequence - before.sequence) % SEQUENCES == 1
        earliest = max(before.at - LAG_S, self._last.at - period_s)
        latest = self.context.clock.monotonic()
        start, end = place(
            self._end if follows else None, period_s, earliest, latest, self.context.clock
        )
        quality: Quality = "ok"
        if not follows and self._end is not None and start < self._end + period_s / 2:
            start, quality = max(start, self._end), "partial"  # the gap left no room in time
        self._end = end
        rows = (decode_row(detector, values, start, end) for detector in self._detectors)
        return [replace(row, quality=quality) for row in rows if row.length > 0]

    def close(self) -> None:
        self._snmp.close()

    def _look(self) -> Look:
        at = self.context.clock.monotonic()
        values = self._snmp.get([SEQUENCE, UPTIME])
        if SEQUENCE not in values:
            raise SourceError(
                f"{self.settings.address}: it answers, but has no NTCIP 1202 detector report. "
                "Check that it is a signal controller, and what this community or user may read."
            )
        return Look(at, values[SEQUENCE], values.get(UPTIME))

    def _read_period(self) -> int:
        period_s = period_in_force(self._snmp.get([PERIOD, LONG_PERIOD]))
        if not 0 < period_s <= MAX_PERIOD_S:
            cause = (
                f"its period of {period_s} is no fixed time" if period_s else "collection is off"
            )
            raise SourceError(
                f"{self.settings.address}: {cause}. "
                "Set the controller's volume and occupancy period to 60 seconds."
            )
        self.period_s = period_s
        self.pause_s = min(period_s / POLLS_PER_PERIOD, LONGEST_PAUSE_S)
        return period_s

    def _read_rows(self, seen: Look) -> tuple[Look, dict[str, int]]:
        """Rows of one period only, although they take several requests."""
        oids = [f"{column}.{n}" for n in self._detectors for column in (VOLUME, OCCUPANCY, SPEED)]
        for _ in range(ROW_TRIES):
            values = self._snmp.get(oids)
            before, seen = seen, self._look()
            if seen.sequence == before.sequence:
                return seen, values
        raise SourceError(
            f"{self.settings.address}: its periods end faster than they can be read. "
            "Lengthen the controller's volume and occupancy period."
        )

    def _discover(self) -> list[int]:
        """Active detectors need not be numbered from 1, nor without holes."""
        rows = self._snmp.get([ROWS]).get(ROWS, MAX_DETECTOR)
        found: list[int] = []
        for number in range(1, MAX_DETECTOR + 1):
            if len(found) < rows and self._snmp.get([f"{VOLUME}.{number}"]):
                found.append(number)
        if not found:
            raise SourceError(
                f"{self.settings.address}: no detector is in its report. "
                "Turn on volume collection for them in the controller."
            )
        return found
