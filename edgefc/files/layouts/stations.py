"""Which station each row of a table belongs to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from edgefc.core.times import DAY
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_part, is_total, label_of, role_of
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import distinct_texts, map_distinct, sample
from edgefc.files.text.header import kind_of
from edgefc.files.text.numbers import has_numbers
from edgefc.files.text.tables import Table
from edgefc.files.tidy import uncell
from edgefc.files.times.dates import MONTHS, WEEKDAYS, find_date

_CROWDED = 0.6  # with fewer distinct times than this share of rows, something else tells rows apart
_SHEET_WORDS = v.vocabulary(
    "sheet tabelle feuil hoja foglio blad page week kw q data report counts"
)
_NAME_WORDS = v.NAME | {"location"}


@dataclass(frozen=True)
class Keys:
    """The columns that tell apart the rows of one time."""

    station: tuple[str, ...] = ()
    branches: tuple[str, ...] = ()  # directions or detectors: each is a station of its own
    parts: tuple[str, ...] = ()  # lanes or classes: they are summed

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.station, *self.branches, *self.parts)


def find_keys(
    table: Table, free: Sequence[str], times: pl.Series, across: bool, options: ReadOptions
) -> Keys:
    """Find the columns that name each row's station, direction and lane.

    `free` columns hold no times. With times `across` the header, they hold no values either.
    """

    def having(*roles: str) -> list[str]:
        names = (name for name in free if role_of(name) in roles and table.is_named(name))
        return [name for name in names if table.cells[name].null_count() < len(times)]

    parts = (*having("lane", "class"), *(name for name in free if _marks_a_class(table, name)))
    if options.station_columns:
        chosen = tuple(map(table.column, options.station_columns))
        return Keys(chosen, (), tuple(name for name in parts if name not in chosen))
    stations = sorted(having("station"), key=lambda name: bool(_NAME_WORDS & set(words_of(name))))
    is_long = across or any(not (label_of(name) or is_total(name)) for name in having("count"))
    if is_long and not stations:  # "RC_STATION", which in a wide table is one station's name
        stations = [name for name in having("unknown") if v.STATION & set(words_of(name)[-1:])]
    stations = stations or having("detector") or _id_columns(table, having("identifier"), times)
    if not stations and free and _names_rows(table, free, times, across):
        stations = [free[0]]
    branches = [name for name in having("detector", "direction") if name not in stations[:1]]
    keys = Keys(tuple(stations[:1]), tuple(branches), parts)
    others = [name for name in free if name not in keys.columns]
    extra = _telling_column(table, others, keys, times, across)
    if extra is None and not keys.station:  # a counter that moves from road to road
        roads = (name for name in others if _is_road(name))
        extra = next((name for name in roads if _names_several(table.cells[name])), None)
    if extra is None:
        return keys
    if keys.station:
        return Keys(keys.station, (*keys.branches, extra), parts)
    return Keys((extra,), keys.branches, parts)


def _is_road(name: str) -> bool:
    words = set(words_of(name))
    return bool(words & v.ROAD) and words <= v.ROAD | v.NAME


def _names_several(cells: pl.Series) -> bool:
    texts = set(sample(cells))
    return len(texts) > 1 and all(kind_of(text) == "text" for text in texts)


def _marks_a_class(table: Table, name: str) -> bool:
    """Whether a column like "Heavy Vehicle" says yes or no of each row."""
    if not is_part(name):
        return False
    answers = {text.lower() for text in sample(table.cells[name])}
    return answers in ({"true", "false"}, {"yes", "no"})


def _id_columns(table: Table, names: list[str], times: pl.Series) -> list[str]:
    """The columns called "id", "name" or the like that hold stations, and do not number rows."""
    one_time = times.n_unique() == 1
    names = [name for name in names if one_time or table.cells[name].n_unique() < len(times)]
    short = [name for name in names if len(words_of(name)) <= 2]
    bare = [name for name in names if set(words_of(name)) <= v.IDENTIFIER]
    codes = [name for name in short if not v.NAME & set(words_of(name))]
    return [n for n in bare if n in codes] or (codes if len(codes) == 1 else bare)


def _names_rows(table: Table, free: Sequence[str], times: pl.Series, across: bool) -> bool:
    """Whether a first column of no known role holds stations, going by what stands beside it."""
    cells = table.cells[free[0]]
    if role_of(free[0]) != "unknown" or all(set(words_of(t)) <= WEEKDAYS for t in sample(cells)):
        return False
    if across:
        return not has_numbers(cells) and not _are_weekdays(cells, times)
    return (
        not table.headers and len(free) == 2 and (not has_numbers(cells) or cells.n_unique() == 1)
    )


def _are_weekdays(cells: pl.Series, times: pl.Series) -> bool:
    """Whether cells name the days of the week, in whatever language."""
    pairs = pl.DataFrame({"name": cells, "weekday": times // DAY % 7})
    return cells.n_unique() == pairs["weekday"].n_unique() == pairs.n_unique() == 7


def _telling_column(
    table: Table, others: list[str], keys: Keys, times: pl.Series, across: bool
) -> str | None:
    """The column that tells apart the rows which the keys leave at one time, if there are many."""
    fitting = [n for n in others if role_of(n) in ("station", "identifier", "unknown", "aside")]
    fitting = [n for n in fitting if role_of(n) != "aside" or "type" in words_of(n)]
    if not fitting:
        return None
    known = table.cells.select(*keys.columns, times.alias(" time")).hash_rows()
    distinct = known.n_unique()
    if distinct == len(times):
        return None
    rows = table.cells.hash_rows().n_unique()
    if distinct > _CROWDED * rows:
        # A second column of stations counts even where it splits only a few.
        fitting = [name for name in fitting if role_of(name) == "station"]
    if keys.station or not across:  # an id that is new in every row only numbers them
        ids = [name for name in fitting if role_of(name) == "identifier"]
        fitting = [n for n in fitting if n not in ids or table.cells[n].n_unique() < rows]
    maybe_values = [
        n for n in fitting if role_of(n) == "unknown" and has_numbers(table.cells[n]) and not across
    ]
    telling = [
        name
        for name in fitting
        if (name not in maybe_values or table.cells[name].n_unique() <= rows / 2)
        and (split := (known ^ table.cells[name].hash()).n_unique()) > distinct
        and split >= 0.95 * rows
    ]
    return min(telling, key=lambda name: _plainness(table, name), default=None)


def _plainness(table: Table, name: str) -> tuple[int, bool]:
    return table.cells[name].n_unique(), role_of(name) != "station"


def ids_in(table: Table, names: Sequence[str]) -> pl.Series:
    """These columns' cells as one id for each row. Merged cells have theirs only at the top."""
    columns = []
    for name in names:
        cells = station_ids(table.cells[name])
        merged = 2 * cells.null_count() >= len(cells) and cells[0] is not None
        columns.append(cells.forward_fill() if merged else cells)
    if len(columns) == 1:
        return columns[0]
    if not columns:
        return pl.repeat(None, len(table.cells), dtype=pl.Categorical, eager=True)
    joined = pl.select(pl.concat_str(columns, separator="-", ignore_nulls=True)).to_series()
    return joined.replace("", None).cast(pl.Categorical)


def station_id(text: str) -> str:
    """An id as it was typed, without what guards it from a spreadsheet."""
    kept_as_text = re.fullmatch(r'="(\d+)"', text)
    plain = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
    return kept_as_text[1] if kept_as_text else uncell(plain)


def station_ids(cells: pl.Series) -> pl.Series:
    """A column's ids. If all end in ".0", a data frame once took them for numbers."""
    were_floats = all(re.fullmatch(r"[1-9]\d+\.0", text) for text in distinct_texts(cells))
    return map_distinct(
        cells, (lambda text: text[:-2]) if were_floats else station_id, pl.Categorical
    )


def titled_station(table: Table) -> str | None:
    """The site that a title names, as in "Site: 4711"."""
    return titled(table, "station", "detector")


def titled(table: Table, *roles: str) -> str | None:
    """What a title says of one of these, as in "Site: 4711"."""
    for row in table.titles:
        cells = [cell for cell in row if cell]
        key, _, value = cells[0].lstrip("# ").partition(":")
        value = value.strip() or next(iter(cells[1:]), "")
        if value and role_of(key) in roles and role_of(value) == "unknown":
            return value if len(cells) <= 2 or cells[0].endswith(":") else None
    return None


def own_name(table: Table, among_sheets: bool) -> str:
    """The name of a table's one unnamed station: its sheet's, or else its file's."""
    if not (among_sheets and table.sheet) or find_date(table.sheet):
        return table.file_stem
    words = words_of(table.sheet)
    letters = {word for word in words if not word.isdecimal()}
    is_period = letters <= _SHEET_WORDS | WEEKDAYS | set(MONTHS) and (
        letters or any(re.fullmatch(r"20[0-4]\d", word) for word in words)
    )
    return table.file_stem if is_period else table.sheet
