"""What the columns of a weather file hold, and in which units, going by their names."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from edgefc.files.layouts.vocabulary import words_of


class Unit(NamedTuple):
    """Ours = (theirs − zero) · size."""

    size: float = 1
    zero: float = 0


@dataclass(frozen=True)
class Variable:
    name: str
    headers: str  # a pattern for whole words of a header, which are joined by spaces
    least: float  # what is possible on Earth, in our unit
    most: float
    units: Mapping[str, Unit] = field(default_factory=dict)  # by patterns like `headers`
    is_amount: bool = False  # it adds up over time, and our unit is per hour


KELVIN, FAHRENHEIT = Unit(1, 273.15), Unit(5 / 9, 32)
_DEGREES = {"k|kelvin": KELVIN, "f|fahrenheit|tmpf": FAHRENHEIT, "c|celsius|tmpc": Unit()}
_DEPTHS = {"in|inch|inches|p 01 i": Unit(25.4), "cm": Unit(10), "mm": Unit()}
_SPEEDS = {
    "km h|kmh|kph|wspd": Unit(1 / 3.6),
    "mph|mp h|sped": Unit(0.44704),
    "kn|kt|kts|knots|sknt": Unit(0.51444),
}
_PRESSURES = {"k pa|kpa": Unit(10), "(?<!h )pa": Unit(0.01), "in hg|inhg|alti": Unit(33.864)}
_DURATIONS = {"s|sec|seconds": Unit(1 / 60), "hours|hrs|sdk|(?<!1 )h": Unit(60)}

# The paper's variables: °C, m/s, %, %, hPa, mm, mm, minutes, and three that are there or not.
# A header goes to the first that matches. The short codes are NOAA's, the DWD's and Meteostat's.
VARIABLES = (
    Variable("temperature", r"temp\w*|tavg|tmp[fc]|tmk|tt tu|t 2 m|tmax|tmin", -90, 60, _DEGREES),
    Variable("wind_speed", r"wind\w*|wspd|awnd|sknt|sped|^f[fm]$", 0, 115, _SPEEDS),
    Variable("cloud_cover", r"cloud\w*|^nm$", 0, 100, {"oktas?|^nm$": Unit(100 / 8)}),
    Variable("humidity", r"humidity|hum|rhum?|rh|relh|upm|rf tu", 0, 100),
    Variable("pressure", r"\w*pressure|press?|m?slp|alti|^pm$", 500, 1090, _PRESSURES),
    Variable("glaze_ice", r"glaze|freezing rain", 0, 1),
    Variable("icy_ground", r"icy|ground ice", 0, 1),
    Variable("snow", r"snow|snowfall", 0, 500, _DEPTHS, is_amount=True),
    Variable("rain", r"rain\w*|precip\w*|prcp|p 01 [im]|rsk|^r 1$", 0, 305, _DEPTHS, True),
    Variable("sunshine", r"sunshine|tsun|sdk|sd so", 0, 60, _DURATIONS, is_amount=True),
    Variable("dew", r"^dew$", 0, 1),
)

# Columns of words or METAR codes say what was falling, also where no gauge measured it.
CONDITION_HEADERS = r"weather|conditions?|wxcodes|summary|description"
CONDITIONS = {
    "raining": r"(?i)rain|drizzle|thunder|\b(SH|TS|FZ)?(RA|DZ)\b",
    "snowing": r"(?i)snow|sleet|blizzard|\b(SH|BL)?SN\b",
    "fog": r"(?i)fog|\b(FZ)?FG\b",
}

_OTHER_THINGS = (
    r"dew ?point|dewp\w*|feels\w*|apparent|wet|soil|water|chill|gusts?|dir\w*|windgust|winddir|"
    r"wind deg|bearing|depth|grnd|prob\w*|chance|type|flag|quality|attributes|code|id|icon|"
    r"change|tendency|vapou?r|precipitation hours|precipprob|precipcover|preciptype"
)
_SECOND_BEST = r"min\w*|max\w*|tmin|tmax|tempmin|tempmax|3 h|low|mid|high"


def says(header: str, pattern: str) -> bool:
    return bool(re.search(rf"(?<!\S)(?:{pattern})(?!\S)", " ".join(words_of(header))))


def find_variables(headers: list[str]) -> list[tuple[Variable, str]]:
    """Each variable that the file has, with its header. A mean is preferred to an extreme."""
    found: dict[str, tuple[Variable, str]] = {}
    for header in sorted(headers, key=lambda header: says(header, _SECOND_BEST)):
        variable = next((v for v in VARIABLES if says(header, v.headers)), None)
        if variable and not says(header, _OTHER_THINGS):
            found.setdefault(variable.name, (variable, header))
    return [found[variable.name] for variable in VARIABLES if variable.name in found]


def unit_of(variable: Variable, header: str, median: float, high: float) -> Unit:
    """The header's unit, or else the only one in which such values are possible."""
    for pattern, unit in variable.units.items():
        if says(header, pattern):
            return unit
    if variable.name == "temperature" and high > variable.most:
        return KELVIN if median > KELVIN.zero + variable.least else FAHRENHEIT
    if variable.name == "pressure":
        fitting = (
            u for u in _PRESSURES.values() if variable.least < median * u.size < variable.most
        )
        return next(fitting, Unit())
    return Unit()
