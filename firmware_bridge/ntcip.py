"""Signal controllers: the volume and occupancy report of NTCIP 1202, over SNMP."""

from collections.abc import Mapping, Set
from typing import Any, NamedTuple

from msgspec.structs import replace

from firmware_bridge.periods import PeriodMeter, place
from firmware_bridge.snmp import Snmp, SnmpSettings, find_version_and_port
from firmware_bridge.source import Context, Quality, Sample, Source, SourceError

REPORT = "1.3.6.1.4.1.1206.4.2.1.2.5"
SEQUENCE, PERIOD, ROWS, LONG_PERIOD = (f"{REPORT}.{number}.0" for number in (1, 2, 3, 5))
VOLUME, OCCUPANCY, SPEED = (f"{REPORT}.4.1.{column}" for column in (1, 2, 3))
SAMPLE_TIME = f"{REPORT}.6.0"  # version 03: the last period's end, in the controller's seconds
OPTIONS = "1.3.6.1.4.1.1206.4.2.1.2.2.1.2"  # vehicleDetectorOptions
COLLECTS_VOLUME, COLLECTS_OCCUPANCY = 1, 2  # its bits
UPTIME = "1.3.6.1.2.1.1.3.0"

MAX_DETECTOR = 255
MAX_SHORT_PERIOD_S = 255
MAX_PERIOD_S = 3600
SEQUENCES = 256
OVERFLOW = 255
FULL_OCCUPANCY = 200  # half percents; what lies above is a fault code
NO_SPEED = 511
TOP_SPEED = 508  # half km/h; what lies above is a code, and some controllers always answer 0
NO_VOLUME = "the controller does not collect its volume"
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
PORTS = (161, 501)  # the standard one, and Econolite's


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
    """The period that is set. The longer one of version 03 applies only where the short is 0."""
    return values.get(PERIOD, 0) or values.get(LONG_PERIOD, 0)


def decode_row(detector: int, values: Mapping[str, int], start: float, end: float) -> Sample:
    """One detector's row of the report, as a sample."""
    volume, occupancy, speed = (
        values.get(f"{column}.{detector}", -1) for column in (VOLUME, OCCUPANCY, SPEED)
    )
    options = values.get(f"{OPTIONS}.{detector}", COLLECTS_VOLUME | COLLECTS_OCCUPANCY)
    if occupancy == 0 and not options & COLLECTS_OCCUPANCY:
        occupancy = -1
    fault = None
    if volume == 0 and not options & COLLECTS_VOLUME:
        volume, fault = -1, NO_VOLUME
    if occupancy > FULL_OCCUPANCY:
        fault = FAULTS.get(occupancy, f"fault code {occupancy}")
    elif volume >= OVERFLOW:
        fault = "volume overflow"
    elif volume < 0:
        fault = fault or "not in the controller's report"
    return Sample(
        str(detector),
        start,
        end - start,
        volume if 0 <= volume < OVERFLOW else None,
        occupancy / 2 if 0 <= occupancy <= FULL_OCCUPANCY else None,
        speed / 2 if 0 < speed <= TOP_SPEED else None,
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
        self._opened_at = context.clock.monotonic()
        self._end: float | None = None  # of the last period
        self._counting: set[str] = set()  # detectors that have given a volume above 0
        self._snmp = Snmp(settings)
        try:
            self._last = self._look()
            self._meter = PeriodMeter(self._read_setting(), MAX_PERIOD_S, self._last.at)
            self._detectors = settings.numbers("detector", 1, MAX_DETECTOR) or self._discover()
            self._last, values = self._read_of_one_period(self._last, [SAMPLE_TIME])
            self._sample_time = values.get(SAMPLE_TIME, 0)
            self._follow_meter()
        except BaseException:
            self.close()
            raise

    @classmethod
    def find_keys(cls, settings: NtcipSettings, given: Set[str]) -> dict[str, Any]:
        return find_version_and_port(settings, given, PORTS, SEQUENCE)

    def peek(self) -> list[Sample]:
        _, values = self._read_rows(self._look())
        return [decode_row(detector, values, 0, 0) for detector in self._detectors]

    def read(self) -> list[Sample]:
        before, seen = self._last, self._look()
        if seen.sequence == before.sequence and not has_restarted(before, seen):
            self._last, samples = seen, []
        else:
            samples = self._take_period(before, seen)
        self._follow_meter()
        return samples

    def close(self) -> None:
        self._snmp.close()

    def _take_period(self, before: Look, seen: Look) -> list[Sample]:
        if (setting_s := self._read_setting()) != self._meter.setting_s:
            self._meter, self._sample_time = PeriodMeter(setting_s, MAX_PERIOD_S, before.at), 0
        self._last, values = self._read_rows(seen)
        dated_before, self._sample_time = self._sample_time, values.get(SAMPLE_TIME, 0)
        previous_end, self._end = self._end, None
        if has_restarted(before, self._last):
            self._meter.start_over(self._last.at)
            self._sample_time = 0
            return []
        periods = (self._last.sequence - before.sequence) % SEQUENCES
        latest = self.context.clock.monotonic()
        dated_s = self._sample_time - dated_before if dated_before else 0
        if not periods or not (length := self._meter.ended(before.at, latest, periods, dated_s)):
            return []
        earliest = max(before.at - LAG_S, self._last.at - length.seconds)
        follows = previous_end if periods == 1 else None
        start, end = place(follows, length.seconds, earliest, latest, self.context.clock)
        quality: Quality = "suspect" if length.basis == "irregular" else "ok"
        if previous_end is not None and start < previous_end + (periods > 1) * length.seconds / 2:
            start, quality = max(start, previous_end), "partial"  # no room is left in time
        elif length.basis == "setting" and start < self._opened_at - LAG_S:
            quality = "partial"  # nothing shows that it began so long ago
        self._end = end
        rows = (decode_row(detector, values, start, end) for detector in self._detectors)
        return [self._with_zero(replace(row, quality=quality)) for row in rows if row.length > 0]

    def _with_zero(self, row: Sample) -> Sample:
        """A detector that has counted is collecting, whatever its options say."""
        if row.count:
            self._counting.add(row.detector)
        if row.fault == NO_VOLUME and row.detector in self._counting:
            return replace(row, count=0, fault=None)
        return row

    def _follow_meter(self) -> None:
        meter = self._meter
        overdue_s = meter.overdue_s(self._last.at)
        self.period_s = min(overdue_s or meter.period_s, MAX_PERIOD_S)
        self.pause_s = min(min(meter.period_s, meter.setting_s) / POLLS_PER_PERIOD, LONGEST_PAUSE_S)
        setting = f"{self.settings.address}: its period is set to {meter.setting_s:g} s"
        self.caution = None
        if overdue_s:
            self.caution = (
                f"{setting}, but a report is overdue. Some controllers join several periods into "
                "one report; the true period is measured when it comes."
            )
        elif meter.period_s != meter.setting_s:
            self.caution = (
                f"{setting}, but it reports every {meter.period_s:.0f} s, and that is used. "
                "Check how many periods the controller joins, or read its event log instead."
            )

    def _look(self) -> Look:
        at = self.context.clock.monotonic()
        values = self._snmp.get([SEQUENCE, UPTIME])
        if SEQUENCE not in values:
            raise SourceError(
                f"{self.settings.address}: it answers, but has no NTCIP 1202 detector report. "
                "Check that it is a signal controller, and what this community or user may read."
            )
        return Look(at, values[SEQUENCE], values.get(UPTIME))

    def _read_setting(self) -> int:
        period_s = period_in_force(self._snmp.get([PERIOD, LONG_PERIOD]))
        if not 0 < period_s <= MAX_PERIOD_S:
            cause = (
                f"its period of {period_s} is no fixed time" if period_s else "collection is off"
            )
            raise SourceError(
                f"{self.settings.address}: {cause}. "
                "Set the controller's volume and occupancy period to 60 seconds."
            )
        return period_s

    def _read_rows(self, seen: Look) -> tuple[Look, dict[str, int]]:
        columns = (VOLUME, OCCUPANCY, SPEED, OPTIONS)
        oids = [f"{column}.{n}" for n in self._detectors for column in columns]
        return self._read_of_one_period(seen, [*oids, SAMPLE_TIME])

    def _read_of_one_period(self, seen: Look, oids: list[str]) -> tuple[Look, dict[str, int]]:
        """Values of one period only, although they take several requests."""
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
