"""Forecasts for any span of time, from the calendar alone."""

from dataclasses import dataclass

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import UsageError
from edgefc.core.panel import Panel
from edgefc.core.readings import MAX_VALUE
from edgefc.core.times import DAY, format_duration, format_time, slot_from
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.intervals import noise
from edgefc.forecast.limits import Limits
from edgefc.forecast.models.calendar import forecast, weather_factor
from edgefc.forecast.partitioned import GroupModel, Partitioned

YEAR_DAYS = 366
MOST_YEARS = 10
MOST_FORECASTS = 50_000_000  # slots × stations; they take 600 MB
LAST_TIME = 2**33  # in the year 2242

PROFILE_WIDTH = 2.1  # mean absolute deviations that hold nine in ten of them, on the next days
YEARLY_DRIFT = 0.12  # of a forecast: how far nine in ten roads stay from their level in a year


@dataclass(frozen=True)
class Span:
    """Forecasts with 90% prediction intervals for a run of slots, in `Info.stations` order."""

    slots: Ints
    value: Floats  # slots × stations
    lower: Floats
    upper: Floats


def calendar_parts(bundle: Bundle) -> list[GroupModel]:
    """The bundle's calendar model: none, one, or in a large network one for each group."""
    columns = np.arange(len(bundle.info.stations))
    for model in (bundle.model, bundle.model.members.get("stations"), bundle.fallback):
        if model:
            whole = [GroupModel(model, columns, columns >= 0)]
            parts = model.parts() if isinstance(model, Partitioned) else whole
            if found := [part for part in parts if part.model.kind == "calendar"]:
                return found
    return []


def forecast_span(bundle: Bundle, start: int, end: int, weather: Panel | None = None) -> Span:
    """The slots from `start` until `end` (exclusive), by the calendar model or else the profile.

    `weather` is taken as a forecast of the span's weather, and may cover any part of it.
    """
    slots = _slots(bundle, start, end)
    local, profile = bundle.calendar.local(slots), bundle.profile
    value = profile.usual(local)
    widths = np.tile(PROFILE_WIDTH * profile.unit / noise(profile.level), (2, 1))
    measured_days = np.zeros(len(profile.level), np.float32)
    for model, columns, core in calendar_parts(bundle):
        made = forecast(model, bundle.calendar, local)
        if weather and "weather" in model.settings:
            made *= weather_factor(model, bundle.calendar, local.day, weather)
        value[:, columns[core]] = np.minimum(made[:, core], MAX_VALUE)
        widths[:, columns[core]] = model.arrays["widths"][:, core]
        measured_days[columns[core]] = model.settings["validation_lead_days"]
    # Further ahead than errors were measured, the level wanders like a random walk.
    lead_days = ((slots - bundle.info.trained_until) / DAY).astype(np.float32)[:, None]
    drift = value * YEARLY_DRIFT * np.sqrt(np.maximum(lead_days - measured_days, 0) / YEAR_DAYS)
    below, above = (np.hypot(width * noise(value), drift) for width in widths)
    lower, upper = np.maximum(value - below, 0), value + above
    return Span(slots, *Limits(bundle.info).apply(bundle, slots, value, lower, upper))


def _slots(bundle: Bundle, start: int, end: int) -> Ints:
    interval_s, stations = bundle.info.interval_s, len(bundle.info.stations)
    if not (0 <= start < LAST_TIME and 0 <= end < LAST_TIME):
        raise UsageError("the span lies before 1970 or centuries ahead. Check its years.")
    span = f"the span from {format_time(start)} to {format_time(end)}"
    if end <= start:
        raise UsageError(
            f"{span} ends {'as' if end == start else 'before'} it starts. Give a later end."
        )
    if end - start > MOST_YEARS * YEAR_DAYS * DAY:
        raise UsageError(f"{span} is over {MOST_YEARS} years long. Ask for a shorter one.")
    slots = np.arange(slot_from(start, interval_s), end, interval_s, dtype=np.int64)
    if not len(slots):
        raise UsageError(
            f"no slot of {format_duration(interval_s)} starts in {span}. Give a longer one."
        )
    if len(slots) * stations > MOST_FORECASTS:
        days = MOST_FORECASTS // stations * interval_s // DAY
        raise UsageError(
            f"{span} is too long for {stations:,} stations. Ask for {days:,} days at a time."
        )
    return slots
