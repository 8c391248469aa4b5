"""The optional files that training takes beside counts."""

import logging
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.panel import Panel
from edgefc.files.counts import ReadOptions, read_counts
from edgefc.files.side_tables.network import read_topology
from edgefc.training.data import Surroundings
from edgefc.training.recipes import Recipe, parse_recipe

HOLIDAY_YEARS_AHEAD = 10

Warn = Callable[[str], None]
log_warning: Warn = logging.getLogger("edgefc").warning


def holiday_years(panel: Panel) -> range:
    """The years whose holidays a bundle trained on this panel carries."""
    first, last = (datetime.fromtimestamp(slot, UTC).year for slot in (panel.start, panel.end))
    return range(first - 1, last + HOLIDAY_YEARS_AHEAD + 1)


def read_surroundings(
    timezone: str,
    years: range,
    *,
    stations: Path | None = None,
    edges: Path | None = None,
    segments: Path | None = None,
    holidays: str | None = None,
    weather: Path | None = None,
    warn: Warn = log_warning,
) -> Surroundings:
    """Read whichever of the side files are given. `years` are those whose holidays to list."""
    around = Surroundings(timezone, read_topology(stations, edges, segments))
    if holidays:
        from edgefc.files.side_tables.holidays import read_holidays

        around = replace(around, holidays=read_holidays(holidays, years))
    if weather:
        from edgefc.files.side_tables.weather import read_weather

        observed = read_weather(weather, timezone)
        for warning in observed.warnings:
            warn(warning)
        around = replace(around, weather=observed.panel)
    return around


def add_travel_times(
    panel: Panel, surroundings: Surroundings, path: Path | None, warn: Warn = log_warning
) -> Panel:
    """The panel with a further column for each segment that has travel times in its span."""
    segments = surroundings.topology.segments
    if not segments and not path:
        return panel
    if not segments or not path:
        raise UsageError("segments and travel times go together. Give both files, or neither.")
    _check_segments(panel, surroundings)
    read = read_counts([path], ReadOptions(surroundings.timezone, panel.interval_s, "travel_time"))
    for warning in read.warnings:
        warn(warning)
    times = read.panel().between(panel.start, panel.end)
    timed = [segment.id for segment in segments if segment.id in times.trimmed().stations]
    if not timed:
        raise EdgefcError(
            f"{path}: no travel time is for a listed segment and within the counts' span. "
            "Check the segment ids and the dates."
        )
    if untimed := [segment.id for segment in segments if segment.id not in timed]:
        warn(f"{path}: no travel times for {', '.join(untimed[:5])}; such segments are left out.")
    return panel.joined(times.select(timed))


def with_segments(recipe: Recipe, surroundings: Surroundings) -> Recipe:
    """Where there are segments, a recipe that forecasts them and leaves stations to this one."""
    if not surroundings.topology.segments or recipe.kind == "segments":
        return recipe
    both = parse_recipe({"model": "segments", "stations": recipe.table}, recipe.name, recipe.name)
    return replace(both, fallback=recipe.fallback)


def with_travel_times(
    panel: Panel, recipe: Recipe, surroundings: Surroundings, path: Path | None
) -> tuple[Panel, Recipe]:
    """The panel with its segments' travel times, and a recipe that forecasts them."""
    return add_travel_times(panel, surroundings, path), with_segments(recipe, surroundings)


def _check_segments(panel: Panel, surroundings: Surroundings) -> None:
    counted = set(panel.stations)
    known = counted | surroundings.topology.places.keys()
    for segment in surroundings.topology.segments:
        if segment.id in counted:
            raise EdgefcError(
                f'segment "{segment.id}" has the id of a station, and the two would share a '
                "topic. Rename the segment."
            )
        for station in segment.stations:
            if station not in known:
                raise EdgefcError(
                    f'segment "{segment.id}" names the unknown station "{station}". '
                    + suggestion(station, known)
                )
