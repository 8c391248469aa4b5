"""Stations, edges and segments from users' tables."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from edgefc.core.errors import EdgefcError
from edgefc.core.network import Description, Edge, Place, Segment, Topology
from edgefc.files.findings import listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_total, role_of
from edgefc.files.layouts.stations import station_id, station_ids
from edgefc.files.layouts.vocabulary import vocabulary, words_of
from edgefc.files.side_tables.descriptions import describe_rows
from edgefc.files.text.numbers import parse_numbers
from edgefc.files.text.tables import Table, read_all_tables

# For each field, the words that may name its column: the surest first.
Names = Sequence[frozenset[str]]
_STATION: Names = (
    vocabulary("station stations"),
    v.IDENTIFIER - v.NAME,
    v.STATION | v.DETECTOR,
    v.NAME,
)
_LAT: Names = (
    vocabulary("lat latitude latitud latitudine breite breitengrad широта 緯度 纬度"),
    vocabulary("y"),
)
_LON: Names = (
    vocabulary("lon lng long longitude longitud longitudine länge längengrad долгота 経度 经度"),
    vocabulary("x"),
)
_SOURCE: Names = (vocabulary("source src from origin upstream von quelle"), vocabulary("start u"))
_TARGET: Names = (vocabulary("target dst to destination downstream nach ziel"), vocabulary("end v"))
_DISTANCE: Names = (vocabulary("distance dist length cost entfernung abstand länge longueur"),)
_SEGMENT: Names = (vocabulary("segment route corridor abschnitt"), v.IDENTIFIER | {"link"})
_MEMBERS: Names = (vocabulary("stations station detectors detector sensors sensor"),)
_FREE_FLOW: Names = (vocabulary("free freeflow"),)

_METERS = {"km": 1000.0, "mi": 1609.344, "mile": 1609.344, "miles": 1609.344, "ft": 0.3048}
_SECONDS = {"min": 60.0, "minutes": 60.0}
_NOTHING = {"na", "n/a", "nan", "null", "none", "-", "#n/a"}


def read_topology(stations: Path | None, edges: Path | None, segments: Path | None) -> Topology:
    """Read whichever of the three files are given."""
    places, descriptions = _stations(stations) if stations else ({}, {})
    return Topology(
        places,
        _edges(edges) if edges else (),
        _segments(segments, places.keys() | descriptions.keys()) if segments else (),
        descriptions,
    )


def _stations(path: Path) -> tuple[dict[str, Place], dict[str, Description]]:
    """The stations' coordinates and descriptions. A file may have either, or both."""
    try:
        table, (station, lat, lon) = _find(
            path, {"lat": _LAT, "lon": _LON, "station": _STATION}, "station,lat,lon"
        )
    except EdgefcError:
        for table in read_all_tables(path):
            # One coordinate without the other is a fault, and not a file of names.
            half_placed = _column(table.names, _LAT) or _column(table.names, _LON)
            column = None if half_placed else _column(table.names, _STATION)
            if column and (descriptions := _descriptions(table, column)):
                return {}, descriptions
        raise
    places, descriptions = (
        _places(table, station, lat, lon),
        _descriptions(table, station, lat, lon),
    )
    if not places and not descriptions:
        raise EdgefcError(f"{table.place}: no station has coordinates. Fill in lat and lon.")
    return places, descriptions


def _descriptions(table: Table, station: str, *taken: str) -> dict[str, Description]:
    """Of a station that is listed twice, the first row counts."""
    free = [name for name in table.names if name not in (station, *taken)] if table.headers else []
    descriptions: dict[str, Description] = {}
    for name, described in zip(_ids(table, station), describe_rows(table, free), strict=True):
        if name is not None and described != Description():
            descriptions.setdefault(name, described)
    return descriptions


def _places(table: Table, station: str, lat: str, lon: str) -> dict[str, Place]:
    places: dict[str, Place] = {}
    rows = zip(_ids(table, station), _numbers(table, lat), _numbers(table, lon), strict=True)
    for row, (name, north, east) in enumerate(rows):
        if name is None or north is None or east is None or north == east == 0:
            continue  # a station that was never surveyed
        if abs(north) > 90 or abs(east) > 180:
            raise EdgefcError(
                f"{table.where(row)}: {north:.10g}, {east:.10g} is not a latitude and a longitude. "
                "Give them in degrees (WGS 84), and check that they are not swapped."
            )
        if places.setdefault(name, Place(north, east)) != (north, east):
            raise EdgefcError(
                f"{table.where(row)}: station {quoted(name)} is listed again in another place. "
                "Keep one row for each station."
            )
    return places


def _edges(path: Path) -> tuple[Edge, ...]:
    table, (source, target) = _find(path, {"source": _SOURCE, "target": _TARGET}, "source,target")
    others = [name for name in table.names if name not in (source, target)]
    distance = _column(others, _DISTANCE) if table.headers else next(iter(others), None)
    rows = zip(
        _ids(table, source), _ids(table, target), _amounts(table, distance, _METERS), strict=True
    )
    edges = []
    for row, (start, end, meters) in enumerate(rows):
        if start and end:
            edges.append(Edge(start, end, meters))
        elif (start or end) and not is_total(str(table.cells[row, 0])):
            raise EdgefcError(
                f"{table.where(row)}: this edge lacks an end. Give both, or remove it."
            )
    return tuple(dict.fromkeys(edges))


def _segments(path: Path, known: Collection[str]) -> tuple[Segment, ...]:
    """A segment's stations stand in one cell, or in a row each."""
    table, (segment, members) = _find(
        path, {"stations": _MEMBERS, "segment": _SEGMENT}, "segment,stations"
    )
    lengths = _amounts(table, _column(table.names, _DISTANCE), _METERS)
    times = _amounts(table, _column(table.names, _FREE_FLOW), _SECONDS)
    marked = table.cells[members].str.contains("[;|,]").any()
    segments: dict[str, Segment] = {}
    for row, (name, cell) in enumerate(
        zip(_ids(table, segment), table.cells[members], strict=True)
    ):
        if name is None:
            continue
        if cell is None:
            raise EdgefcError(
                f"{table.where(row)}: segment {quoted(name)} has no stations. List them."
            )
        ids = (
            [cell] if cell in known else re.split(r"\s*[;|,]\s*" if marked else r"\s+(?!\()", cell)
        )
        so_far = segments.get(name, Segment(name, (), lengths[row], times[row]))
        stations = dict.fromkeys([*so_far.stations, *map(station_id, filter(None, ids))])
        segments[name] = so_far._replace(stations=tuple(stations))
    return tuple(segments.values())


def _find(path: Path, fields: dict[str, Names], header: str) -> tuple[Table, list[str]]:
    """The first sheet that has these fields, and their columns in the order of `header`."""
    tables, order = read_all_tables(path), header.split(",")
    for table in tables:
        if not table.headers and len(table.names) >= len(order) and len(tables) == 1:
            return table, table.names[: len(order)]
        found: dict[str, str] = {}
        for field, names in fields.items():
            free = [name for name in table.names if name not in found.values()]
            if column := _column(free, names):
                found[field] = column
        if len(found) == len(fields):
            return table, [found[field] for field in order]
    largest = max(tables, key=lambda table: len(table.cells))
    raise EdgefcError(
        f"{largest.place}: it needs the columns {header}, and has {listed(largest.names)}. "
        "Rename them."
    )


def _column(columns: Sequence[str], names: Names) -> str | None:
    for known in names:
        if fitting := [column for column in columns if known & set(words_of(column))]:
            return min(fitting, key=_vagueness)
    return None


def _vagueness(column: str) -> tuple[bool, bool, int]:
    """An id comes before a name, and "site_id" before the "id" that numbers the rows."""
    words = words_of(column)
    return bool(v.NAME & set(words)), role_of(column) != "station", len(words)


def _ids(table: Table, column: str) -> list[str | None]:
    ids = station_ids(table.cells[column]).to_list()
    if ids and ids[-1] and is_total(ids[-1]):
        ids[-1] = None
    return [None if text == "```" else text for text in ids]


def _numbers(table: Table, column: str, whole: bool = False) -> list[float | None]:
    numbers = parse_numbers(table, column, whole).to_list()
    for row, (text, number) in enumerate(zip(table.cells[column], numbers, strict=True)):
        if number is None and text is not None and text.lower() not in _NOTHING:
            raise EdgefcError(
                f"{table.where(row)}: {quoted(text)} under {quoted(column)} is not a number. "
                "Mend it, or leave the cell empty."
            )
    return numbers


def _amounts(table: Table, column: str | None, units: dict[str, float]) -> list[float | None]:
    """Distances or times, converted from the unit that the column's name gives."""
    if column is None:
        return [None] * len(table.cells)
    unit = next((units[word] for word in words_of(column) if word in units), 1.0)
    numbers = _numbers(
        table, column, whole=unit == 1 and table.cells[column].str.contains(",").any()
    )
    for row, number in enumerate(numbers):
        if number is not None and number < 0:
            raise EdgefcError(
                f"{table.where(row)}: {quoted(column)} is negative. Mend it, or leave it empty."
            )
    return [None if number is None else number * unit for number in numbers]
