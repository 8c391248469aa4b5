"""Forecasts for any span of time, from the calendar alone."""

from dataclasses import dataclass

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import UsageError
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time, slot_from
from edgefc.forecast.bundle import Bundle
from edgefc.forecast.intervals import noise

YEAR_S = 366 * DAY
MOST_YEARS = 10
PROFILE_WIDTH = 2.2  # mean absolute departures that hold nine in ten of them


@dataclass(frozen=True)
class Span:
    """Stations are in the order of `Info.stations`."""

    slots: Ints
    value: Floats  # slots × stations
    lower: Floats
    upper: Floats


def forecast_span(bundle: Bundle, start: int, end: int, weather: Panel | None = None) -> Span:
    """The slots from `start` until `end`, which is exclusive."""
    interval_s, profile = bundle.info.interval_s, bundle.profile
    if end <= start:
        raise UsageError(
            f"the span ends at {format_time(end)}, which is not after its start at "
            f"{format_time(start)}. Give a later end."
        )
    if end - start > MOST_YEARS * YEAR_S:
        raise UsageError(f"the span is over {MOST_YEARS} years long. Ask for a shorter one.")
    slots = np.arange(slot_from(start, interval_s), end, interval_s)
    value = profile.usual(bundle.calendar.local(slots))
    reach = PROFILE_WIDTH * profile.unit * noise(value) / noise(profile.level)
    return Span(slots, value, np.maximum(value - reach, 0), value + reach)
