"""A microcontroller that speaks the line protocol, on a serial port or TCP."""

import select
from typing import Annotated, Any

import msgspec
from msgspec.structs import replace

from firmware_bridge.line_protocol import SEQUENCES, LineReport, parse
from firmware_bridge.periods import place
from firmware_bridge.ports import connect_tcp, host_and_port, is_serial, open_serial
from firmware_bridge.source import Context, LiveSettings, Sample, Source, SourceError

WAIT_S = 1
CONNECT_S = 5
READ_BYTES = 65536
CLOCK_ERROR = 0.02  # how slow a sender's oscillator may run; a line that is later was held up
FIRST_LINE_S = 120  # and after that, three periods: a dead TCP peer says nothing
MISSED_PERIODS = 3


class LinesSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys of a `lines` source."""

    address: str
    baud: Annotated[int, msgspec.Meta(gt=0)] = 115200

    def __post_init__(self) -> None:
        if not is_serial(self.address):
            host_and_port(self.address, None)


class LinesSource(Source[LinesSettings]):
    """Reads the reports that a microcontroller sends over a serial port or TCP."""

    settings_type = LinesSettings
    library = "serial"

    def __init__(self, settings: LinesSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._port: Any
        if is_serial(settings.address):
            self._port = open_serial(settings.address, settings.baud, "none", 1, timeout_s=0)
            self._receive = self._port.read
        else:
            self._port = connect_tcp(settings.address, None, CONNECT_S)
            self._receive = self._port.recv
        self._rest = b""
        self._last: LineReport | None = None
        self._end = self._heard_at = context.clock.monotonic()

    def read(self) -> list[Sample]:
        reports, self._rest = parse(self._rest + self._read_bytes())
        now = self.context.clock.monotonic()
        if not reports:
            self._check_silence(now)
            return []
        self._heard_at = now
        reports = [b for a, b in zip([self._last, *reports], reports, strict=False) if a != b]
        samples = []
        latest = now - sum(report.length for report in reports)
        for report in reports:  # several at once were held up, and did not all end now
            latest += report.length
            samples += self._place(report, latest)
        return samples

    def close(self) -> None:
        self._port.close()

    def _read_bytes(self) -> bytes:
        if not select.select([self._port], [], [], WAIT_S)[0]:
            return b""
        try:
            received: bytes = self._receive(READ_BYTES)
        except OSError:
            received = b""
        if not received:
            raise SourceError(f"{self.settings.address}: the sender is gone. Check its cable.")
        return received

    def _check_silence(self, now: float) -> None:
        limit_s = self.settings.grace_s + MISSED_PERIODS * self.period_s if self.period_s else None
        if now - self._heard_at > (limit_s or max(FIRST_LINE_S, self.settings.grace_s)):
            fix = (
                "Check the baud rate and the checksum."
                if self._rest.strip()
                else "Check its power."
            )
            raise SourceError(f"{self.settings.address}: no sound line is coming. {fix}")

    def _place(self, report: LineReport, latest: float) -> list[Sample]:
        last, self._last, self.period_s = self._last, report, report.length
        previous_end = None
        if last and report.sequence == (last.sequence + 1) % SEQUENCES:
            previous_end = self._end
            latest = min(latest, self._end + report.length * (1 + CLOCK_ERROR))
        start, self._end = place(previous_end, report.length, latest, latest, self.context.clock)
        return [replace(one, start=start, length=self._end - start) for one in report.samples]
