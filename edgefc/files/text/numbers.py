"""Numbers as people write them: 1,234.5, 1.234,5, 1 234, 1'234, 8.6E+01, 65 mph."""

from collections.abc import Sequence

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.files import tidy
from edgefc.files.text.distinct import by_distinct, sample
from edgefc.files.text.tables import Table

_UNIT = r"(?i)\s*(%|veh(icles?)?(/\w+)?|vph|kfz(/h)?|mph|km/?h|kph|s|sec|m|mm|°[cf]?)$"
_GROUPED = r"^[-+]?[1-9]\d{0,2}(MARK\d{3})+"
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_MARKS = {"point": ".", "comma": ","}
# A station's counts pass through the hundreds on their way to a thousand.
_NEAR_A_THOUSAND = 200


def parse_numbers(table: Table, name: str, whole: bool = False) -> pl.Series:
    """A column's numbers, and null for any other text. `whole` favors 1,234 as a thousand."""
    return to_numbers(table.cells[name], decimal_mark(table, [name], whole))


def to_numbers(cells: pl.Series, mark: str = ".") -> pl.Series:
    """Cells as numbers with this decimal mark, and null for any other text."""
    grouping = "," if mark == "." else "."

    def work(texts: pl.Series) -> pl.DataFrame:
        plain = _plain(texts)
        grouped = plain.str.contains(
            _GROUPED.replace("MARK", f"[{grouping}]") + f"([{mark}]\\d*)?$"
        )
        foreign = plain.str.contains(grouping, literal=True) & ~grouped
        digits = plain.str.replace_all(grouping, "", literal=True).str.replace(",", ".")
        value = pl.lit(digits.cast(pl.Float64, strict=False))
        return pl.select(value=pl.when(value.is_finite() & ~pl.lit(foreign)).then(value + 0.0))

    return by_distinct(cells, work).to_series().alias(cells.name)


def has_numbers(cells: pl.Series) -> bool:
    """Whether a fair share of a column looks like numbers, with or without a unit."""
    texts = sample(cells, 40)
    starts = (text.lstrip("-−+.,'=\"") for text in texts)
    numeric = sum(text[:1].isdecimal() and sum(map(str.isalpha, text)) <= 4 for text in starts)
    return numeric > len(texts) / 5


def _plain(texts: pl.Series) -> pl.Series:
    """Without units, or the thousands marks that cannot be decimal marks."""
    texts = texts.str.normalize("NFKC").str.replace("−", "-").str.replace(_UNIT, "")
    texts = texts.str.replace(r'^(?:="(.*)"|\'(.*))$', "${1}${2}")
    texts = texts.str.replace(r"^\((.*)\)$|^([\d.,]+)-$", "-${1}${2}")  # as accountants write
    spaced = texts.str.contains(_GROUPED.replace("MARK", "[ '’]") + r"([.,]\d*)?$")
    return texts.str.replace_all("[ '’]", "").zip_with(spaced, texts)


def decimal_mark(table: Table, names: Sequence[str], whole: bool, stated: str | None = None) -> str:
    """The decimal mark of these columns, from the cells that can be read only one way."""
    if stated:
        return _MARKS[stated]
    distinct = pl.concat(table.cells[name].unique().cast(pl.String) for name in names)
    texts = _plain(distinct.drop_nulls().unique())
    open_ = texts.filter(texts.str.contains(_EITHER_WAY)).sort()
    clear = texts.filter(~texts.str.contains(_EITHER_WAY))
    points = clear.str.contains(r"^[-+]?[\d,]*\.\d+([eE].*)?$|^\d+(,\d{3}){2,}$").sum()
    commas = clear.str.contains(r"^[-+]?[\d.]*,\d+([eE].*)?$|^\d+(\.\d{3}){2,}$").sum()
    is_ours = tidy.is_ours(table.names) and table.separator == ","
    never_typed = table.separator is None and table.sheet is None
    if points or commas or open_.is_empty() or is_ours or never_typed:
        return "," if commas > points else "."
    if mark := _likely_mark(open_, clear.cast(pl.Float64, strict=False), table.separator, whole):
        return mark
    name = next(
        name for name in names if (table.cells[name] == open_[0]).any() or name == names[-1]
    )
    row = (table.cells[name] == open_[0]).arg_max() or 0
    raise EdgefcError(
        f'{table.where(row)}: "{open_[0]}" could be {open_[0].replace(".", "")} or a fraction. '
        "Pass --decimal comma if the point marks thousands, or else --decimal point."
    )


def _likely_mark(
    open_: pl.Series, others: pl.Series, separator: str | None, whole: bool
) -> str | None:
    """The decimal mark where every marked number has three digits after its mark."""
    used = "," if open_.str.contains(",").any() else "."
    other = "." if used == "," else ","
    largest = others.drop_nulls().drop_nans().to_numpy().max(initial=0)
    padded = not largest and open_.str.ends_with("000").all()
    if not whole or padded or (used == "." and largest >= 1000):
        return used
    if used == "," or separator == ";" or largest >= _NEAR_A_THOUSAND:
        return other
    return None
