"""What a column's name says that it holds.

Most roles need every word of the name to fit, since a wide table's header holds street names:
"Station" is a column of stations, and "Station Road" is one station.
"""

import re
from functools import lru_cache
from typing import Literal

from edgefc.core.readings import Measure
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.vocabulary import words_of

Role = (
    Literal["station", "detector", "direction", "lane", "class", "identifier", "time"]
    | Literal["quality", "observed", "event", "parameter", "aside", "value", "unknown"]
    | Measure
)

TIME_WORDS = v.TIME | v.DATE | v.YEAR | v.MONTH | v.DAY | v.HOUR | v.MINUTE | v.PERIOD
_KEYS: dict[Role, frozenset[str]] = {
    "parameter": v.PARAMETER,
    "event": v.EVENT,
    "detector": v.DETECTOR,
    "direction": v.DIRECTION,
    "lane": v.LANE - {"lanes"},
    "class": v.CLASS,
    "station": v.STATION,
    "quality": v.QUALITY,
}
_BESIDE_A_KEY = v.vocabulary("count counting vehicle veh point type event travel")
_NOT_VEHICLES = v.vocabulary("lane sample samples record records message error")  # "lane_count"
_ALL_OF = v.vocabulary("grand directions")
_MEASURE_WORDS = v.COUNT | v.SPEED | v.OCCUPANCY | v.TRAVEL_TIME | v.VALUE
_BRACKETS = re.compile(r"[(\[（].*?[)\]）]")
_PER_TIME = re.compile(r"(?i)(?:/|per|_|\b)\s*\d*\s*(?:min(?:ute)?s?|h|hr|hour(?:ly)?)\b")

_PER_HOUR = re.compile(
    r"(?i)(?<!km)(?<!mi)(/\s*|(?<![a-z])p(er|ro|or|ar)[\s_]*)"
    rf"({'|'.join(sorted(v.HOUR))}|u|t|tim|time|godz|hod|saat|óra|ч|时|小时)(?![^\W_])"
    r"(?! (st|street|ave|avenue|rd|road)\b)"  # "Main St/H St"
    r"|vph|(veh|kfz|fz)_h\b|hourly[\s_]*(flow|rate|equiv)"
)


@lru_cache(maxsize=4096)
def role_of(name: str) -> Role:
    """What a column holds, going by its name alone."""
    if len(name) == 1 and name.isascii():
        return "unknown"  # "H" and "Q" may be stations beside "A" and "B"
    words = _unglued(_BRACKETS.sub(" ", name)) or _unglued(name)
    core = set(words) - v.FILLER
    if {"travel", "time"} <= core or {"journey", "time"} <= core or core & v.TRAVEL_TIME:
        return "travel_time"
    if role := _key_role(words, core):
        return role
    letters = {word for word in core if not word.isdigit()}
    if letters & (TIME_WORDS | v.START | v.END) and core <= TIME_WORDS | v.START | v.END:
        return "time"
    if "observed" in core and core <= v.OBSERVED:
        return "observed"
    if letters & v.ASIDE and letters <= v.ASIDE | v.ASIDE_UNITS | v.IDENTIFIER | v.AVERAGE:
        return "aside"
    if words[-1:] == ("status",) or (core & _NOT_VEHICLES and core <= _NOT_VEHICLES | {"count"}):
        return "aside"
    return _measure_role(set(_unglued(name)), words)


def _unglued(name: str) -> tuple[str, ...]:
    """A name's words, with the likes of "STATIONID" and "totalvolume" taken apart."""

    def halves(word: str) -> tuple[str, ...]:
        splits = ((word[:cut], word[cut:]) for cut in range(3, len(word) - 1))
        known = (pair for pair in splits if v.EVERY_WORD.issuperset(pair))
        return (word,) if word in v.EVERY_WORD else next(known, (word,))

    return tuple(half for word in words_of(name) for half in halves(word))


def _key_role(words: tuple[str, ...], core: set[str]) -> Role | None:
    if words and words[-1] in v.COUNT:
        return None  # "station count"
    for role, known in _KEYS.items():
        if core & known and core <= known | v.IDENTIFIER | v.STATION | _BESIDE_A_KEY:
            return role
    if core in ({"vehicle", "type"}, {"veh", "type"}):
        return "class"
    if core & v.QUALITY and core <= v.QUALITY | v.COUNT | {"qc"}:
        return "quality"
    if "point" in core and core <= _BESIDE_A_KEY | v.IDENTIFIER:
        return "station"
    return None


def _measure_role(every: set[str], words: tuple[str, ...]) -> Role:
    leads = words[:1] in (("id",), ("identifiant",)) and not words[-1].isdecimal()
    if (leads or v.NUMBER.intersection(words[-1:])) and not every & v.COUNT:
        return "identifier"
    if (v.IDENTIFIER - v.NUMBER).intersection(words[-1:]):
        return "identifier"  # also "count_id"
    if every & v.OCCUPANCY:
        return "occupancy"
    if every & v.SPEED or {"km", "h"} <= every or words[:2] == ("v", "kfz"):
        return "speed"
    if every & v.OBSERVED - {"observed", "obs"} or words == ("lanes",):
        return "aside"
    if every & v.COUNT:
        return "count"
    return "value" if words and set(words) <= v.VALUE else "unknown"


def label_of(name: str) -> str:
    """What is left of a value column's name without its measure and unit.

    >>> label_of("Lane 1 Flow (Veh/5 Minutes)"), label_of("A7_volume"), label_of("Total flow")
    ('Lane 1', 'A7', '')
    """
    bare = _BRACKETS.sub(lambda m: " " if _is_unit(m[0]) else m[0], name)
    noise = _MEASURE_WORDS | v.TOTAL | v.FILLER | v.AVERAGE | {"travel", "journey", "time", "motor"}
    pieces = re.split(r"([\s_/]+)", _PER_TIME.sub(" ", bare))
    kept = [
        piece
        for piece in pieces
        if not words_of(piece) or not set(_unglued(piece)) <= noise - v.COMPASS - {"n", "s"}
    ]
    label = "".join(kept).strip(" _/-:.#")
    return "" if words_of(name)[-1:] == ("s",) and role_of(name) == "travel_time" else label


def _is_unit(text: str) -> bool:
    return bool(set(words_of(text)) & (_MEASURE_WORDS | v.AVERAGE))


def is_total(name: str) -> bool:
    """Whether a name says only that it is a total."""
    words = set(words_of(name))
    if words in ({"2", "way"}, {"two", "way"}):
        return True
    return bool(words & v.TOTAL) and words <= v.TOTAL | v.COUNT | v.LANE | v.CLASS | _ALL_OF


def is_part(name: str) -> bool:
    """Whether a column holds one lane or one class of vehicle."""
    words = set(words_of(label_of(name))) - v.COUNT
    letters = {word for word in words if not word.isdigit()}
    if letters & v.AXLE or (letters and letters <= v.VEHICLE_KIND | v.CLASS | {"and"}):
        return True
    return bool(letters) and letters != words and letters <= v.LANE | v.CLASS | v.VEHICLE_KIND


def is_direction(name: str) -> bool:
    """Whether a name is a direction, a turn or a numbered channel."""
    words = set(words_of(label_of(name)))
    letters = {word for word in words if not word.isdigit()}
    numbered = letters != words and letters <= v.DIRECTION | v.DETECTOR | {"r"}  # Richtung
    return bool(letters) and (numbered or words <= v.COMPASS | v.DIRECTION)


def is_hourly_rate(name: str) -> bool:
    """Whether a name or a unit says vehicles an hour."""
    return bool(re.search(_PER_HOUR, name))
