"""Stations' names and their places along the road, from the further columns of a stations file.

These only label and order stations, so a cell that cannot be read is left unknown, and no file is
refused over one.
"""

import re
from collections.abc import Sequence
from typing import Literal

from edgefc.core.network import Description
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.stations import station_id
from edgefc.files.layouts.vocabulary import vocabulary, words_of
from edgefc.files.text.tables import Table

LONGEST_TEXT = 200  # characters

_KILOMETERS = vocabulary("km kilometer kilometre kilometrierung chainage pk")
_MILES = vocabulary("postmile pm milepost mp mile milepoint")
_ROAD = v.ROAD | vocabulary("freeway fwy hwy motorway corridor")
_SITE = vocabulary("site intersection junction signal knoten")
_LABEL = v.NAME | vocabulary("description label title")
# Words that may stand beside a field's own. Any other makes it another field, as in "county name".
_BESIDE = v.FILLER | v.IDENTIFIER | vocabulary("station detector abs absolute state post travel")
_NOTHING = {"", "na", "n/a", "nan", "null", "none", "-", "#n/a"}


def describe_rows(table: Table, columns: Sequence[str]) -> list[Description]:
    """Return a description for each of the table's rows, from these columns."""
    free = list(columns)

    def take(words: frozenset[str], beside: frozenset[str] = _BESIDE) -> str | None:
        fitting = [
            c for c in free if words & set(words_of(c)) and set(words_of(c)) <= words | beside
        ]
        # Caltrans's absolute postmile runs on through counties, where its other one starts anew.
        column = min(fitting, key=lambda c: ("abs" not in c.lower(), len(c)), default=None)
        if column:
            free.remove(column)
        return column

    def texts(column: str | None) -> list[str | None]:
        cells = table.cells[column] if column else [None] * len(table.cells)
        return [_text(cell) for cell in cells]

    road, direction = take(_ROAD), take(v.DIRECTION)
    along, lanes = take(_MILES | _KILOMETERS), take(v.LANE - {"lane", "ln"}, _BESIDE | {"count"})
    name = take(_LABEL, _BESIDE | v.STATION) or take(vocabulary("location standort"), v.FILLER)
    unit: Literal["mi", "km"] = "km" if _KILOMETERS & set(words_of(along or "")) else "mi"
    postmiles = [_postmile(text) for text in texts(along)]
    return list(
        map(
            Description,
            texts(name),
            texts(road),
            texts(direction),
            postmiles,
            [None if postmile is None else unit for postmile in postmiles],
            [_lanes(text) for text in texts(lanes)],
            texts(take(_SITE)),
        )
    )


def _text(cell: str | None) -> str | None:
    text = " ".join(station_id(cell or "").split())[:LONGEST_TEXT]
    return None if text.lower() in _NOTHING else text


def _postmile(text: str | None) -> float | None:
    """The number in a postmile, without the letters that mark a realignment.

    >>> _postmile("R2.5"), _postmile("12,75"), _postmile("12+300"), _postmile("exit 4 to 5")
    (2.5, 12.75, 12.3, None)
    """
    found = re.fullmatch(
        r"[A-Za-z]{0,2} ?(-?[0-9]{0,6})(?:[.,]([0-9]+)|\+([0-9]{3}))?[A-Z]?", text or ""
    )
    if not found or not (found[1].strip("-") or found[2]):
        return None
    return float(f"{found[1]}.{found[2] or found[3] or 0}")


def _lanes(text: str | None) -> int | None:
    found = re.fullmatch(r"([1-9][0-9]?)(\.0)?", text or "")
    return int(found[1]) if found else None
