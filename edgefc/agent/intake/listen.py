"""Open one source for a moment and say what it gave, for `doctor` and `probe`."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from edgefc.agent.intake.config import SourceConfig
from edgefc.agent.intake.feed import explain
from edgefc.core.errors import EdgefcError
from edgefc.core.times import MINUTE, format_duration, format_time
from firmware_bridge import Context, Sample, Source
from firmware_bridge.replay import ReplaySource

PERIOD_MARGIN = 1.25  # a report comes a little after its period, and is polled later still
LONGEST_WAIT_S = 80  # for a report; after that, the last one is shown instead
CLOCK_SLACK_S = 30 * MINUTE  # a log may be written this late; a wrong zone is off by more
CHECK_LOOP = "Check the loop, its detector card, and its number and options in the device."


@dataclass
class Total:
    """What one detector has given so far."""

    vehicles: float = 0
    seconds: float = 0
    occupancy: float | None = None  # these three are the newest
    speed: float | None = None
    fault: str | None = None
    until: float | None = None  # seconds since 1970, where the device dates its samples
    counts: bool = False  # it has given a count, if only 0

    def add(self, sample: Sample) -> None:
        self.vehicles += sample.count or 0
        self.counts = self.counts or sample.count is not None
        self.seconds += sample.length
        self.occupancy, self.speed, self.fault = sample.occupancy, sample.speed, sample.fault
        self.until = sample.end if sample.dated else None


@dataclass(frozen=True)
class Heard:
    """What came of listening to a source."""

    ok: bool
    text: str  # what was heard, or the cause and the fix
    detectors: dict[str, Total] = field(default_factory=dict)
    caution: str | None = None  # the source's own
    stale: bool = False  # its newest counts are old


def listen(
    config: SourceConfig,
    timezone: str,
    seconds: float = 5,
    *,
    whole_period: bool = False,
    on_samples: Callable[[Sequence[Sample]], None] = lambda samples: None,
) -> Heard:
    """Open a source, read it for some seconds, and close it.

    With `whole_period` it stays beyond `seconds` for a device's first report.
    """
    totals: dict[str, Total] = {}
    try:
        config.require_library()
        with closing(config.source_type(config.settings, Context(timezone))) as source:
            if isinstance(source, ReplaySource):
                start, end = map(format_time, source.span)
                return Heard(True, f"{len(source.stations)} stations from {start} until {end}")
            patience_s = PERIOD_MARGIN * (source.period_s or 0) if whole_period else 0
            patience_s = min(patience_s, LONGEST_WAIT_S)
            _gather(source, totals, seconds, max(seconds, patience_s), on_samples)
            if whole_period and not totals:
                for sample in source.peek():
                    totals.setdefault(sample.detector, Total()).add(sample)
            return replace(_verdict(source, totals, seconds), caution=source.caution)
    except EdgefcError as error:
        return Heard(False, str(error))
    except Exception as error:  # as in the agent, a fault in a driver is a fault of the source
        return Heard(False, explain(error), totals)


def _gather(
    source: Source[Any],
    totals: dict[str, Total],
    seconds: float,
    patience_s: float,
    on_samples: Callable[[Sequence[Sample]], None],
) -> None:
    began = time.monotonic()
    while True:
        if samples := source.read():
            on_samples(samples)
        for sample in samples:
            totals.setdefault(sample.detector, Total()).add(sample)
        left_s = began + (seconds if totals else patience_s) - time.monotonic()
        if left_s <= 0:
            return
        time.sleep(min(source.pause_s, left_s))


def _verdict(source: Source[Any], totals: dict[str, Total], seconds: float) -> Heard:
    if faults := [f"detector {name}: {one.fault}" for name, one in totals.items() if one.fault]:
        return Heard(False, f"{'; '.join(faults)}. {CHECK_LOOP}", totals)
    if totals:
        vehicles = sum(total.vehicles for total in totals.values())
        text = f"{vehicles:.0f} vehicles on {len(totals)} detector{'s' * (len(totals) > 1)}"
        return _with_age(Heard(True, text, totals), time.time())
    if source.caution and not source.period_s:
        return Heard(False, source.caution)
    if source.period_s and source.period_s * PERIOD_MARGIN > seconds:
        return Heard(True, f"it answers, and reports every {format_duration(source.period_s)}")
    return Heard(
        False,
        f"it opens, but gave no counts in {format_duration(seconds)}. Check that it is sending, "
        "or listen for longer with `edgefc probe`.",
    )


def _with_age(heard: Heard, now: float) -> Heard:
    """Counts from the future are always a wrong clock or zone. Old ones may be just history."""
    newest = max((total.until for total in heard.detectors.values() if total.until), default=now)
    if abs(newest - now) <= CLOCK_SLACK_S:
        return heard
    fix = "Check the device's clock and the timezone."
    if newest > now:
        text = f"its counts run to {format_time(newest)}, which is yet to come. {fix}"
        return replace(heard, ok=False, text=text)
    text = f"{heard.text}, until {format_time(newest)}. Is it live? {fix}"
    return replace(heard, text=text, stale=True)
