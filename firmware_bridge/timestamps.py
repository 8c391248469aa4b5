"""Times as files and feeds write them, and the two odd hours of daylight saving."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

FIRST_YEAR, LAST_YEAR = 1971, 2199  # beyond these a clock was not set, or a digit is damaged

# Controllers' exports drop leading zeros, and those from the United States put the month first.
_LOOSE = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)"
    r"|(?P<us_month>\d\d?)[-/](?P<us_day>\d\d?)[-/](?P<us_year>\d{4}))"
    r"[ T]+(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:\.\d+)?))? *(?P<half>[AP]M)?"
)


def parse_log_time(text: str) -> datetime:
    """Read ISO 8601, or the likes of `4/17/2023 8:00:2.30`. Raises ValueError otherwise."""
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not (match := _LOOSE.fullmatch(text.upper())):
            raise
    year, month, day = (
        int(match[part] or match[f"us_{part}"]) for part in ("year", "month", "day")
    )
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "PM" else 0)
    second, microsecond = divmod(round(float(match["second"] or 0) * 1e6), 1_000_000)
    return datetime(year, month, day, hour, int(match["minute"]), second, microsecond)  # noqa: DTZ001


def meanings(moment: datetime, zone: ZoneInfo) -> tuple[float, ...]:
    """The times that this could be: two in the doubled hour, and none if it never was."""
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        return ()
    if moment.tzinfo is not None:
        return (moment.timestamp(),)
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first == second:
        return (first,)
    return (first, second) if first < second else ()
