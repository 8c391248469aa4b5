"""A station's value in a slot."""

from collections.abc import Container, Iterable
from typing import Literal, NamedTuple, get_args

Quality = Literal["ok", "partial", "suspect", "imputed"]
QUALITIES: tuple[Quality, ...] = get_args(Quality)

# Units: vehicles per slot; the source's own speed unit; percent; seconds.
Measure = Literal["count", "speed", "occupancy", "travel_time"]
MEASURES: tuple[Measure, ...] = get_args(Measure)

# What a forecast rests on: all its inputs, some of them, no recent reading, or no bundle.
Basis = Literal["live", "partial", "calendar", "cold"]
BASES: tuple[Basis, ...] = get_args(Basis)

MAX_STATION_ID = 200  # characters
MAX_VALUE = 1e6  # above anything that a road can carry or a trip can take
FULL_OCCUPANCY = 100  # percent


class Reading(NamedTuple):
    """A station's value in a slot. Only `ok` ones are learned from, used as inputs or scored."""

    station: str
    slot: int
    value: float
    quality: Quality = "ok"


def series_id(station: str, measure: Measure) -> str:
    """The id under which a station's further measure is stored and forecast."""
    return station if measure == "count" else f"{station}:{measure}"


def measure_of(station: str, default: Measure = "count") -> Measure:
    """What a series measures, by the suffix of its id.

    >>> measure_of("716414:speed"), measure_of("716414")
    ('speed', 'count')
    """
    return next((measure for measure in MEASURES if station.endswith(f":{measure}")), default)


def by_measure(
    series: Iterable[str], main: Measure, segments: Container[str] = ()
) -> dict[Measure, list[str]]:
    """Series grouped by what they measure, the main measure first. Errors add up only within one.

    >>> by_measure(["a:speed", "a", "b"], "count")
    {'count': ['a', 'b'], 'speed': ['a:speed']}
    """
    groups: dict[Measure, list[str]] = {measure: [] for measure in (main, *MEASURES)}
    for name in series:
        groups["travel_time" if name in segments else measure_of(name, main)].append(name)
    return {measure: names for measure, names in groups.items() if names}
