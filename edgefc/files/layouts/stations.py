"""Which station each row of a table belongs to."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY
from edgefc.files.columns.keys import KEY_ROLES, are_counts, site_column, telling_columns
from edgefc.files.findings import listed, quoted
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

_MAX_KEYS = 12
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

    if not (across or options.layout == "vehicles"):
        free = _without_counts(table, free, times)
    told = (*options.station_columns, *options.sum_over, *options.columns)
    free = [name for name in free if name not in told]

    def having(*roles: str) -> list[str]:
        names = (name for name in free if role_of(name) in roles and table.is_named(name))
        return [name for name in names if table.cells[name].null_count() < len(times)]

    classes = (name for name in free if _marks_a_class(table, name))
    parts = (*having("lane", "class"), *classes, *options.sum_over)
    stations = sorted(having("station"), key=lambda name: bool(_NAME_WORDS & set(words_of(name))))
    is_long = across or any(not (label_of(name) or is_total(name)) for name in having("count"))
    if is_long and not stations:  # "RC_STATION", which in a wide table is one station's name
        stations = [name for name in having("unknown") if v.STATION & set(words_of(name)[-1:])]
    ids = [] if stations or having("detector") else _id_columns(table, having("identifier"), times)
    station = options.station_columns or (*stations, *ids)[:1]
    if not station and free and _names_rows(table, free, times, across):
        station = (free[0],)
    branches = tuple(having("detector", "direction"))
    others = [name for name in free if name not in (*station, *branches, *parts)]
    extra = telling_columns(table, others, (*station, *branches, *parts), times, across)
    if extra and options.station_columns:
        raise EdgefcError(
            f"{table.place}: a station has several rows at one time, which differ in "
            f"{listed(extra)}. To add them up, pass --sum-over {quoted(extra[0])}; to keep them "
            "apart, add it to the station's columns."
        )
    if not (station or extra):  # a counter that moves from road to road
        roads = (name for name in others if _is_road(name) and _names_several(table.cells[name]))
        extra = [*filter(None, [next(roads, None) or site_column(table, others, times, across)])]
    if not station:
        station = (*extra, *having("detector"))[:1]
    unnamed = [name for name in extra if name not in station and role_of(name) != "station"]
    if unnamed:
        table.findings.note(
            f"{table.place}: rows that differ in {listed(unnamed)} were read as separate stations. "
            f"If they are lanes or classes of one, pass --sum-over {quoted(unnamed[-1])}."
        )
    return Keys(station, tuple(n for n in (*branches, *extra) if n not in station), parts)


def _without_counts(table: Table, free: Sequence[str], times: pl.Series) -> list[str]:
    """Without the likes of "Richting station", where it holds the counts toward the station."""
    keyish = [name for name in free if role_of(name) in KEY_ROLES][:_MAX_KEYS]
    varied = [name for name in keyish if table.cells[name].head(200).n_unique() > 2]
    if not varied:
        return list(free)
    steady = table.cells.select(times.alias(" time") * 0, *(n for n in keyish if n not in varied))
    when = pl.DataFrame({"wall": times, "series": steady.hash_rows()})
    return [name for name in free if name not in varied or not are_counts(table, name, when)]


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
