"""Times of day as people write them: 7:00, 07:00:00.5Z, 7 PM, 7h15, 24:00, 07:00-07:15."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from edgefc.core.times import DAY, HOUR, MINUTE

_HALF = r"[ap]\.? ?m\b\.?"
_ONE = rf"(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:]\d+)?)? ?({_HALF})?"
_CLOCK = re.compile(rf"(?<!\d){_ONE}(?!\d)(?: ?(?:uhr|hrs?|h)\b)?")
_UNTIL = re.compile(rf" ?(?:[-–—~/]|to|bis|à) ?(?:\S+[ t])??{_ONE}(?: ?uhr)?$")
_OFFSET = re.compile(r" ?(?:utc|gmt)? ?([-+−])(\d\d?):?(\d\d)?(?: ?[(\[].*[)\]]| [a-z]{3,4})?$")
_ZONE_NAME = re.compile(r" ?\(?(z|utc|[a-z]{1,3}t|mes?z)\b\)?")
_NOT_ZONES = ("oct", "okt", "sept", "sat", "mrt", "out", "set", "ott", "aout")

# A year, a month, a day and an hour, whatever stands between them, and what may end such a time.
_YEAR_FIRST = r"^((?:19|20)\d\d)[^\d:]{1,3}(\d\d?)[^\d:]{1,3}(\d\d?)[^\d:]{1,3}(\d\d?)"
_AFTER = r"(?:[.,_-]\d{3,9})?(?:[ms分분秒초]|min)?(?=$|z$|[+ ])"
# The same with colons, which would otherwise be taken for the hour's. In polars' syntax too.
COLON_DATE = (
    r"^(\d{4})[^\d:](\d\d?)[^\d:](\d\d?):(\d\d?(?::|$))|^(\d{4}):(\d\d):(\d\d)[^\d](\d\d?:)"
)
# Spellings without a colon, each with what it is rewritten to.
_RESPELLINGS = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(\d\d)(?=$|[z+-])", r"\1 \2:\3:\4"),
        (r"^((?:19|20)\d{6})[t_ -]?(\d\d)(\d\d)(?=$|[z+-])", r"\1 \2:\3"),
        (r"^((?:19|20)\d{6})[t_ -]?(\d\d)$", r"\1 \2:00"),
        (rf"{_YEAR_FIRST}\D{{1,2}}(\d\d?)\D{{1,2}}(\d\d?){_AFTER}", r"\1-\2-\3 \4:\5:\6"),
        (rf"{_YEAR_FIRST}(?:\D{{1,2}})?(\d\d){_AFTER}", r"\1-\2-\3 \4:\5"),
        (rf"{_YEAR_FIRST}[-_/ ](\d)$", r"\1-\2-\3 \4:\5"),
        (rf"{_YEAR_FIRST}[시时時]?$", r"\1-\2-\3 \4:00"),
        (r"^((?:19|20)\d{6})\D(\d\d)[^\d:](\d\d)(?:\D00)?$", r"\1 \2:\3"),
        (r"^(12 ?)?noon$", "12:00"),
        (r"^(12 ?)?midnight$", "0:00"),
        (rf"^(\d\d?) ?({_HALF})? ?(?:[-–]|to) ?(\d\d?) ?({_HALF})$", r"\1:00\2-\3:00\4"),
        (r"(\d+)時(\d+)分", r" \1:\2"),
        (r"(?<![\d.])(\d\d?) ?h ?(\d\d)\b", r"\1:\2"),
        (r"^(\d\d?) ?[-–] ?(\d\d?) ?(?:h|uhr)$", r"\1:00-\2:00"),
        (rf"(?<![\d.:])(\d\d?)(?= ?(?:{_HALF}|h\b|uhr\b|時))時?", r"\1:00"),
        (r"^(\S+\d[ t_])(\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1\2:\3:\4"),
        (r"^(\d+[-./]\d+[-./]\d+[ t_])(\d\d?)\.?(\d\d)$", r"\1\2:\3"),
        (r"^(\d+[-./]\d+[-./]\d+[ t_])(\d\d?)$", r"\1\2:00"),
    )
]
# A spreadsheet stores a bare time on day zero of its calendar, and 24:00 on day one.
_DAY_ZERO = re.compile(r"^(?:1899-12-3[01]|1904-01-01|0001-01-01)[ t]")
_DAY_ONE = re.compile(r"^(?:1900-01-01|1904-01-02)[ t]00:00(?::00)?$")


class TimeOfDay(NamedTuple):
    """A time of day, with the zone or the range that its text gives."""

    seconds: int  # since midnight; 24:00 and later are of the next day
    offset: int | None = None  # seconds east of UTC
    zone: str | None = None  # an abbreviation, such as "pdt"
    length: int | None = None  # of a range. "07:00-08:00" has both a length and an offset


@lru_cache(maxsize=4096)
def split_clock(text: str) -> tuple[TimeOfDay | None, str]:
    """The time of day in a text, and the rest of the text."""
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split())
    text = "24:00" if _DAY_ONE.match(text) else _DAY_ZERO.sub("", text)
    text = re.sub(COLON_DATE, r"\1\5-\2\6-\3\7 \4\8", text)
    if ":" not in text:
        for pattern, replacement in _RESPELLINGS:
            text = pattern.sub(replacement, text)
    match = _CLOCK.search(text)
    seconds = _seconds(*match.groups()) if match else None
    if match is None or seconds is None:
        return None, text
    clock, rest = _with_suffix(match, seconds, text[match.end() :])
    return clock, f"{text[: match.start()]} {rest}".rstrip()


def is_day_zero(date: str) -> bool:
    """Whether a date is the one on which a spreadsheet stores a bare time."""
    return bool(_DAY_ZERO.match(date.lower()))


def _seconds(hour: str, minute: str, second: str | None, half: str | None) -> int | None:
    hours = int(hour)
    if half and hours <= 12:
        hours = hours % 12 + 12 * half.startswith("p")
    seconds = hours * HOUR + int(minute) * MINUTE + int(second or 0)
    return seconds if seconds < 2 * DAY and int(minute) < 60 and int(second or 0) < 60 else None


def _with_suffix(start: re.Match[str], seconds: int, suffix: str) -> tuple[TimeOfDay, str]:
    offset, until = _OFFSET.match(suffix), _UNTIL.match(suffix)
    east = None
    if offset and int(offset[2]) <= 14:
        east = (int(offset[2]) * HOUR + int(offset[3] or 0) * MINUTE) * (-1) ** (offset[1] != "+")
    end = _seconds(*until.groups()) if until and bool(until[3]) == bool(start[3]) else None
    if until and end is not None:
        if until[4] and not start[4]:  # "11:00-12:00 PM" starts in the morning
            seconds = (end - (end - seconds) % (DAY // 2)) % DAY
        length = -(-((end - seconds) % DAY) // MINUTE) * MINUTE  # 07:00-07:14 is 15 minutes
        if east is None or 0 < length <= HOUR:
            return TimeOfDay(seconds, east, None, length), ""
    if east is not None:
        return TimeOfDay(seconds, east), ""
    if (zone := _ZONE_NAME.match(suffix)) and zone[1] not in _NOT_ZONES:
        return TimeOfDay(seconds, zone=zone[1]), suffix[zone.end() :]
    return TimeOfDay(seconds), suffix
