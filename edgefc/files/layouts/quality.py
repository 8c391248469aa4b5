"""What a table itself says of its readings' quality."""

from collections.abc import Sequence

import polars as pl

from edgefc.core.readings import QUALITIES, Quality
from edgefc.files import tidy
from edgefc.files.findings import quoted
from edgefc.files.layouts.roles import role_of
from edgefc.files.layouts.vocabulary import vocabulary, words_of
from edgefc.files.text.distinct import distinct_texts, map_distinct
from edgefc.files.text.numbers import to_numbers
from edgefc.files.text.tables import Table

# From best to worst: a sum of readings takes the worst.
SEVERITY: tuple[Quality, ...] = ("ok", "imputed", "partial", "suspect")
QUALITY = pl.Enum(SEVERITY)

_MIN_OBSERVED = 50  # percent; below it, most of a PeMS value was filled in
_GOOD = vocabulary("""
    ok okay good valid normal true yes y no n none error errors complete measured observed actual
    raw verified validated passed gültig gut valide válido valido geldig
""")
_MARKS: dict[Quality, frozenset[str]] = {
    "imputed": vocabulary(
        "imputed estimated interpolated filled patched geschätzt ersatzwert imputiert"
    ),
    "partial": vocabulary("partial incomplete"),
    "suspect": vocabulary(
        "suspect invalid bad error fault faulty failed missing ungültig fehlend invalide"
    ),
}


def quality_in(table: Table, free: Sequence[str]) -> pl.Series:
    """Each row's quality: the worst that any of these columns gives it."""
    marks = [pl.repeat("ok", len(table.cells), dtype=QUALITY, eager=True)]
    for name in free:
        cells = table.cells[name]
        if role_of(name) == "observed":
            filled = to_numbers(cells, "," if table.separator == ";" else ".")
            # A spreadsheet stores 100% as 1.
            full = 1 if table.sheet and (filled <= 1).all() else 100
            low = pl.lit(filled < _MIN_OBSERVED * full / 100)
            marks.append(pl.select(pl.when(low).then(pl.lit("imputed", QUALITY))).to_series())
        elif name == "quality" and tidy.is_ours(table.names):
            marks.append(_our_own(table, cells))
        elif role_of(name) == "quality":
            denies = "valid" in words_of(name)
            marks.append(map_distinct(cells, _validity if denies else _mark, QUALITY))
            _report_unknown(table, name, marks[-1] == "ok")
        elif words_of(name)[-1:] in (("status",), ("error",)):  # perhaps of one column alone
            _report_unknown(table, name, cells.is_not_null())
        else:
            continue
        table.account([name], "status")
    ranks = pl.DataFrame({str(index): mark.to_physical() for index, mark in enumerate(marks)})
    return pl.Series(SEVERITY, dtype=QUALITY).gather(ranks.max_horizontal())


def _report_unknown(table: Table, name: str, taken_as_ok: pl.Series) -> None:
    """Warn of statuses that are not known to be good. A code that never changes says nothing."""
    cells = table.cells[name].cast(pl.String)
    texts = distinct_texts(cells.filter(taken_as_ok))
    if all(text.isdecimal() for text in texts):
        texts = sorted({*texts} - {cells.drop_nulls().mode().min()})
    if unknown := [
        text for text in texts if not set(words_of(text)) <= _GOOD or not words_of(text)
    ]:
        outcome = 'are unknown, and their readings are taken as "ok". Take out any that are bad.'
        table.fault(
            cells.is_in(unknown).fill_null(False), f"statuses in {quoted(name)}", outcome, cells
        )


def _our_own(table: Table, cells: pl.Series) -> pl.Series:
    unknown = map_distinct(cells, lambda text: text.lower() not in SEVERITY, pl.Boolean)
    outcome = f"are none of {', '.join(QUALITIES)}, and are taken as suspect."
    table.fault(unknown.fill_null(False), "qualities", outcome, cells)
    return map_distinct(
        cells, lambda text: text.lower() if text.lower() in SEVERITY else "suspect", QUALITY
    )


def _mark(text: str) -> Quality:
    words = set(words_of(text))
    marked = (quality for quality, known in _MARKS.items() if words & known)
    return "ok" if "no" in words else next(marked, "ok")


def _validity(text: str) -> Quality:
    return "suspect" if text.lower() in ("0", "false", "no", "n") else _mark(text)
