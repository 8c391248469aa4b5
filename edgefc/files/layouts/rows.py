"""Which rows of a table are readings, rather than totals, notes or damage."""

from dataclasses import replace

import polars as pl

from edgefc.core.readings import MEASURES, Measure
from edgefc.files.findings import NoCounts, listed
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_total, label_of, role_of
from edgefc.files.layouts.stations import Keys, ids_in, titled, titled_station
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.distinct import distinct_texts, map_distinct, sample
from edgefc.files.text.header import kind_of
from edgefc.files.text.tables import Table
from edgefc.files.times.columns import no_time_column
from edgefc.files.times.parts import Timing

_LABEL_COLUMNS = 12  # at either end of a row, where a word like "Total" may stand


def timed_rows(
    table: Table, timing: Timing, options: ReadOptions | None = None
) -> tuple[Table, Timing]:
    """The rows that have a time. Those that have numbers without one are reported."""
    part = "day" if timing.has("day") else "clock"
    timed = timing.frame[part].is_not_null() | (not timing.has(part))
    if not timed.all():
        _report_untimed(table.filter(~timed), timing.columns)
    keep = timed & ~_overflowing(table, timed)
    if not keep.any():
        raise no_time_column(table.filter(keep) if timed.any() else table, options)
    return _kept(table, timing, keep)


def _kept(table: Table, timing: Timing, keep: pl.Series) -> tuple[Table, Timing]:
    if keep.all():
        return table, timing
    return table.filter(keep), replace(timing, frame=timing.frame.filter(keep))


def _report_untimed(untimed: Table, time_columns: tuple[str, ...]) -> None:
    def sort(text: str) -> int:
        is_summary = v.SUMMARY & set(words_of(text)) and kind_of(text) == "text"
        return 2 if is_summary else int(kind_of(text) == "number")

    names = dict.fromkeys(untimed.names[:_LABEL_COLUMNS] + untimed.names[-_LABEL_COLUMNS:])
    sorts = pl.DataFrame([map_distinct(untimed.cells[name], sort, pl.Int8) for name in names])
    spelled = pl.concat_str(time_columns or pl.lit(""), separator=" ", ignore_nulls=True)
    untimed.fault(
        (sorts.max_horizontal() == 1).fill_null(False),
        "rows whose time cannot be read",
        "are left out. Write times like 2024-05-08 07:30.",
        untimed.cells.with_columns(spelled.alias(" time"))[" time"],
    )


def _overflowing(table: Table, timed: pl.Series) -> pl.Series:
    """Rows with digits past the header's end, as where 1,234 stands unquoted among commas."""
    named = [index for index, name in enumerate(table.names) if table.is_named(name)]
    if table.separator != "," or not named or named[-1] + 1 == table.cells.width:
        return timed & False
    beyond = table.cells[:, named[-1] + 1].cast(pl.String)
    spills = beyond.str.contains(r"^\d+$").fill_null(False) & timed
    if len(named) > _LABEL_COLUMNS and spills.sum() == timed.sum():
        return timed & False  # a row's total, without a name
    outcome = "are left out. Put quotes around numbers that hold a comma, or name the column."
    table.fault(spills, "rows with more cells than the header", outcome, beyond)
    return spills


def measure_rows(
    table: Table, timing: Timing, free: list[str], wanted: Measure | None
) -> tuple[Table, Timing, list[str], Measure | None]:
    """Where a column says what each row measures, the rows of one measure, and that measure."""
    for name in free[:_LABEL_COLUMNS]:
        texts = set(sample(table.cells[name]))
        if texts and all(role_of(text) in MEASURES and not label_of(text) for text in texts):
            found = {text: role_of(text) for text in distinct_texts(table.cells[name])}
            measure = wanted or next(each for each in MEASURES if each in found.values())
            keep = table.cells[name].is_in([text for text in found if found[text] == measure])
            if not keep.any():
                raise NoCounts(
                    f"{table.place}: it measures {listed(list(found))}. Check --measure."
                )
            table.account([name], "what each row measures")
            others = [other for other in free if other != name]
            return *_kept(table, timing, keep.fill_null(False)), others, measure
    return table, timing, free, wanted


def keys_by_row(table: Table, keys: Keys) -> pl.DataFrame:
    """Each row's `station`, `branch` and `part`. Rows not to be counted have the station ""."""
    station = ids_in(table, keys.station)
    omit = station.is_null() & bool(keys.station)
    if omit.any():
        lines = table.lines.filter(omit).to_frame().with_columns(table=table.number)
        table.findings.fault(lines, "rows without a station", "are left out.")
    if not keys.station:
        station = station.fill_null(site) if (site := titled_station(table)) else station
    if "quality" not in table.names:  # in our own output, "Total" is a station like any other
        totals = map_distinct(station, _is_grand_total, pl.Boolean).fill_null(False)
        omit |= totals & (not totals.all())
    for name in keys.parts:
        totals = map_distinct(table.cells[name], _is_every_class, pl.Boolean).fill_null(False)
        frame = pl.DataFrame({"station": station, "total": totals})
        omit |= frame.select(pl.col("total").any().over("station") & ~pl.col("total")).to_series()
        omit |= _sums_lanes(table.cells[name], station)
    for name in keys.branches:
        omit |= _sums_directions(table.cells[name], station)
    return pl.select(
        station=pl.when(omit).then(pl.lit("", pl.Categorical)).otherwise(station),
        branch=_ids_or_title(table, keys.branches, "direction"),
        part=_ids_or_title(table, keys.parts, "lane"),
    )


def _ids_or_title(table: Table, names: tuple[str, ...], role: str) -> pl.Series:
    """A report may have a block, a sheet or a file for each direction or lane."""
    ids, title = ids_in(table, names), None if names else titled(table, role)
    return ids.fill_null(title) if title and not is_total(title) else ids


def _sums_directions(directions: pl.Series, station: pl.Series) -> pl.Series:
    """Rows of "Both" or "Total" at a station whose directions have rows of their own."""
    totals = map_distinct(directions, is_total, pl.Boolean).fill_null(False)
    if not totals.any():
        return totals
    frame = pl.DataFrame({"station": station, "direction": directions, "total": totals})
    others = pl.col("direction").filter(~pl.col("total")).n_unique().over("station")
    return frame.select(pl.col("total") & (others > 1)).to_series()


def _sums_lanes(lanes: pl.Series, station: pl.Series) -> pl.Series:
    """Rows like "Total toward Oslo" at a station whose numbered lanes have rows of their own."""
    sums = map_distinct(
        lanes, lambda text: bool(v.TOTAL & set(words_of(text))) and not is_total(text), pl.Boolean
    ).fill_null(False)
    if not sums.any():
        return sums
    numbered = map_distinct(lanes, str.isdecimal, pl.Boolean)
    frame = pl.DataFrame({"station": station, "sum": sums, "numbered": numbered})
    return frame.select(pl.col("sum") & pl.col("numbered").any().over("station")).to_series()


def _is_every_class(text: str) -> bool:
    """Whether a row's class is a total, or just "Vehicles" or "Kfz", which holds the trucks too."""
    return is_total(text) or (role_of(text) == "count" and not label_of(text))


def _is_grand_total(text: str) -> bool:
    return is_total(text) and len(text) > len("all")  # "SUM" and "ALL" may be codes of stations
