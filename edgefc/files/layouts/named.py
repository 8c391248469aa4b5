"""Layouts without a header of their own, given the header that they would have.

To add one, write a function from a table to a named table, and a test for its shape in `_detect`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, format_time, parse_time
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import map_distinct, sample
from edgefc.files.text.grids import SUMO_FIELDS
from edgefc.files.text.header import kind_of
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import is_date
from firmware_bridge.event_meter import OFF, ON

_PEMS = {0: "5 minutes", 1: "station", 8: "% observed", 9: "flow", 10: "occupancy", 11: "speed"}
_PEMS_LANE_TYPES = {"ML", "HV", "OR", "FR", "FF", "CD", "CH"}
_SCATS = ("site", "date", "detector", *(f"V{period:02}" for period in range(96)))


def with_known_header(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table and the options as a named layout has them, or else as they came."""
    if tuple(table.names) == SUMO_FIELDS:
        return _sumo(table, options), replace(options, columns=())
    if {"unique_id", "ds", "y"} <= set(table.names) and not options.columns:  # Nixtla's
        stations = options.station_columns or ("unique_id",)
        times = options.time_columns or ("ds",)
        return table, replace(options, columns=("y",), station_columns=stations, time_columns=times)
    if table.headers or table.cells.is_empty():
        return table, options
    layout = options.layout or _detect(table)
    if layout not in _HEADERS:
        return table, options
    if layout == "pems" and options.day_first is None:
        options = replace(options, day_first=False)
    return _HEADERS[layout](table), options


def _detect(table: Table) -> str | None:
    columns = [set(sample(cells)) for cells in table.cells[:, :6]]
    if table.cells.width >= 12 and columns[4] <= set("NSEW") and columns[5] & _PEMS_LANE_TYPES:
        return "pems"
    if table.cells.width in range(len(_SCATS), len(_SCATS) + 4) and _time_columns(table)[:1] == [1]:
        return "scats"
    slots = table.cells.width - 2
    if slots in (24, 48, 96) and _time_columns(table) == [1] and all(map(is_date, columns[1])):
        return "days"
    codes = table.cells[:, -2] if table.cells.width in (3, 4) else pl.Series([], dtype=pl.String)
    switching = len(codes.filter(codes.is_in([str(ON), str(OFF)])))
    if switching > len(codes) / 10 and len(_time_columns(table)) == 1:
        times = sample(table.cells[:, _time_columns(table)[0]])
        return (
            "events" if any(text.count(":") == 2 and text[-3:] != ":00" for text in times) else None
        )
    return None


def _time_columns(table: Table) -> list[int]:
    firsts = (cells.drop_nulls().first() for cells in table.cells[:, :4])
    return [index for index, text in enumerate(firsts) if kind_of(str(text)) == "time"]


def _named(table: Table, names: Mapping[int, str], layout: str) -> Table:
    if table.cells.width <= max(names):
        raise EdgefcError(
            f"{table.place}: the {layout} layout has {max(names) + 1} columns or more, and this "
            f"file has {table.cells.width}. Check --layout."
        )
    cells = table.cells.select(pl.nth(index).alias(name) for index, name in names.items())
    return replace(table, cells=cells, headers=({name: name for name in names.values()},))


def _events(table: Table) -> Table:
    names = ["device", "event", "parameter"][-max(table.cells.width - 1, 2) :]
    names.insert(next(iter(_time_columns(table)), 0), "time")
    return _named(table, dict(enumerate(names)), "events")


def _days(table: Table) -> Table:
    names = ["station", "date", *(f"V{slot}" for slot in range(table.cells.width - 2))]
    return _named(table, dict(enumerate(names)), "days")


_HEADERS: dict[str | None, Callable[[Table], Table]] = {
    "pems": lambda table: _named(table, _PEMS, "pems"),
    "scats": lambda table: _named(table, dict(enumerate(_SCATS)), "scats"),
    "days": _days,
    "events": _events,
}


def _sumo(table: Table, options: ReadOptions) -> Table:
    if options.start is None:
        raise EdgefcError(
            f"{table.place}: SUMO counts seconds from the start of its run. "
            "Say when that was, like --start 2024-05-08T06:00."
        )
    start = parse_time(options.start, options.timezone)
    begin, end = (map_distinct(table.cells[n], _sumo_seconds, pl.Float64) for n in ("begin", "end"))
    period = (end - begin).max()
    cells = table.cells.select(
        map_distinct(begin, lambda s: format_time(start + s), pl.String).alias(
            f"{period!s} s time"
        ),
        station="id",
        count="nVehContrib",
        speed=pl.when(pl.col("nVehContrib") != "0").then("speed"),
        **{"occupancy %": "occupancy"},
        quality=pl.when(end - begin < period).then(pl.lit("partial")),  # the run ended within it
    )
    return replace(table, cells=cells, headers=({name: name for name in cells.columns},))


def _sumo_seconds(text: str) -> float | None:
    """Seconds, or [days:]hours:minutes:seconds."""
    try:
        parts = reversed([float(part) for part in text.split(":")])
    except ValueError:
        return None
    seconds = sum(part * unit for part, unit in zip(parts, (1, 60, 3600, DAY), strict=False))
    return seconds if 0 <= seconds < 36_500 * DAY else None
