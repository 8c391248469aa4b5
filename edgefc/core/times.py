"""Durations, zones and times as users write them.

Inside, a time is seconds since 1970 in UTC, and a slot is named by the time at which it starts.
This module leaves NumPy alone, so that quick commands stay quick.
"""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from edgefc.core.errors import UsageError, suggestion

MINUTE = 60
HOUR = 3600
DAY = 86400
WEEK = 7 * DAY

_UNITS = {
    **dict.fromkeys(["ms"], 0.001),
    **dict.fromkeys(["s", "sec", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], MINUTE),
    **dict.fromkeys(["h", "hr", "hour", "hours"], HOUR),
    **dict.fromkeys(["d", "day", "days"], DAY),
    **dict.fromkeys(["w", "week", "weeks"], WEEK),
}
_DURATION = re.compile(r"\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*([a-z]+)\s*")


def parse_duration(text: str) -> float:
    """Seconds in a duration such as `90s`, `5min`, `24h` or `30d`."""
    match = _DURATION.fullmatch(text.lower())
    if not match or match[2] not in _UNITS or float(match[1]) == 0:
        raise UsageError(f'"{text}" is not a duration. Write it like 30s, 5min, 1h or 7d.')
    return float(match[1]) * _UNITS[match[2]]


def format_duration(seconds: float) -> str:
    """A duration in its largest whole unit, as `parse_duration` reads it."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", MINUTE)):
        if seconds >= size and seconds % size == 0:
            return f"{int(seconds // size)}{unit}"
    return f"{seconds:.10g}s"


def is_interval(seconds: float) -> bool:
    """Whether slots of this length are whole minutes and divide an hour."""
    return seconds > 0 and seconds % MINUTE == 0 and HOUR % seconds == 0


def parse_interval(text: str) -> int:
    """Seconds in a slot."""
    seconds = parse_duration(text)
    if not is_interval(seconds):
        raise UsageError(
            f'"{text}" is not an interval. Use whole minutes that divide an hour, '
            "such as 1min, 5min, 15min or 1h."
        )
    return int(seconds)


def load_zone(name: str) -> ZoneInfo:
    """The IANA time zone of this name, or an error that suggests one."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = available_timezones()
        city = "/" + name.lower().replace(" ", "_")
        by_city = sorted(zone for zone in zones if zone.lower().endswith(city))
        fix = f'Did you mean "{by_city[0]}"?' if by_city else suggestion(name, zones)
        if not fix.startswith("Did"):
            fix = "Use an IANA name such as America/Los_Angeles or Europe/Berlin."
        raise UsageError(f'"{name}" is not a time zone. {fix}') from None


def parse_time(value: str | date, timezone: str) -> int:
    """An ISO 8601 date or time. Without an offset it is local; in a doubled hour, the first."""
    try:
        text = value.strip() if isinstance(value, str) else value.isoformat()
        moment = datetime.fromisoformat(text)
        return int((moment.replace(tzinfo=moment.tzinfo or load_zone(timezone))).timestamp())
    except (ValueError, OverflowError):
        raise UsageError(
            f'"{value}" is not a time. Write it like 2024-05-08, 2024-05-08T07:30 '
            "or 2024-05-08T14:30Z."
        ) from None


def format_time(time: float, timezone: str | None = None) -> str:
    """A time in ISO 8601: in UTC, or in a zone and with its offset.

    >>> format_time(1403190000)
    '2014-06-19T15:00:00Z'
    >>> format_time(1403190000, "America/Los_Angeles")
    '2014-06-19T08:00:00-07:00'
    """
    if timezone:
        return datetime.fromtimestamp(time, load_zone(timezone)).isoformat(timespec="seconds")
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def slot_at(time: float, interval_s: int) -> int:
    """The slot that holds this time."""
    return int(time // interval_s) * interval_s


def slot_from(time: float, interval_s: int) -> int:
    """The first slot that starts at this time or later."""
    return -slot_at(-time, interval_s)
