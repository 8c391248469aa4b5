"""Separated text as cells, each row with its line."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import polars as pl

from edgefc.core.errors import EdgefcError

MAX_COLUMNS = 20_000
SPACES = " "  # stands for any run of them
_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since it may be a decimal mark
_SAMPLE_LINES = 300
_MAX_BLOCK_CELLS = 10**8
_DATE_THEN_CLOCK = re.compile(r"(\d)\t(\d{1,2}:\d\d)")


def find_separator(block: str) -> str:
    """The mark that splits the most lines into the same number of cells."""
    if declared := re.match(r'"?sep=(.)"?\n', block, re.IGNORECASE):
        return declared[1] if declared[1].isascii() else ","
    lines = [re.sub(r'"[^"]*"', "", line) for line in block.split("\n", _SAMPLE_LINES)[:-1]]

    def agreement(separator: str) -> float:
        widths = Counter(line.count(separator) for line in lines if separator in line)
        # Rows may be ragged, so a line that has the mark at all counts for most.
        return widths.total() + max(widths.values(), default=0) / 4

    best = max(_SEPARATORS, key=lambda mark: agreement(mark) * (0.85 if mark == "," else 1))
    filled = [line for line in lines if line.strip()]
    spaced = sum(len(line.split()) > 2 or (" " in line and ":" not in line) for line in filled)
    return SPACES if agreement(best) < spaced / 2 else best


def is_fixed_width(head: bytes) -> bool:
    """Whether the top of a file has no separators, and lines of one length or run-on digits."""
    lines = [line for line in head.splitlines()[:_SAMPLE_LINES] if line.strip()]
    records = [line for line in lines if re.fullmatch(rb"[^\t;|,]*\d{6}[^\t;|,]*", line)]
    alike = max(Counter(len(line) for line in records if len(line) >= 20).values(), default=0)
    run_on = sum(bool(re.search(rb"\d{20}", line)) for line in records)
    return max(alike - 1, run_on) >= len(lines) / 2 > 0


def split_block(block: str, separator: str, first_line: int, place: str) -> pl.DataFrame:
    """A `line` column, then the cells in columns named "0", "1", ..."""
    if separator == SPACES:
        block, separator = _tabbed(block), "\t"
    if '"' not in block or _has_plain_quotes(block, separator):
        # Most blocks are no wider than their first line, which saves counting in each.
        cells = _split_fast(block, separator, _width(block[: block.index("\n")], separator, place))
        if cells is None:
            cells = _split_fast(block, separator, _width(block, separator, place))
        if cells is not None:
            return cells.with_row_index("line", first_line)
    _width(block, separator, place)
    return _split_slowly(block, separator, first_line, place)


def _lines(block: str) -> pl.Series:
    return pl.Series([block]).str.split("\n").explode()


def _width(block: str, separator: str, place: str) -> int:
    """The most cells in a line."""
    lines = _lines(block).str.replace_all(r'"[^"]*"', "")
    width = int(lines.str.count_matches(separator, literal=True).to_numpy().max()) + 1
    if width > MAX_COLUMNS or width * len(lines) > _MAX_BLOCK_CELLS:
        raise EdgefcError(
            f"{place}: a line has {width:,} cells, far more than the rest or than the limit of "
            f"{MAX_COLUMNS:,}. Mend that line, or split the table."
        )
    return width


def _split_fast(block: str, separator: str, width: int) -> pl.DataFrame | None:
    """A row for each line, unless a line is wider or the parser sees other lines than we do."""
    content, lines = block.encode(), block.count("\n")
    if width * lines > _MAX_BLOCK_CELLS:
        return None
    header = separator.join(map(str, range(width))).encode()
    try:
        cells = pl.read_csv(b"\n".join([header, content]), separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError:
        return None
    return cells if len(cells) == lines else None


def _tabbed(block: str) -> str:
    """Columns aligned with spaces, with a date and its time kept together."""
    trimmed = re.sub(r"(?m)^ +| +$", "", block)
    tabbed = re.sub(r'("[^"\n]*")| +', lambda match: match[1] or "\t", trimmed)
    lines = tabbed.strip().split("\n")
    header_fits = lines[0].count("\t") == lines[-1].count("\t")
    return tabbed if header_fits else _DATE_THEN_CLOCK.sub(r"\1 \2", tabbed)


def _has_plain_quotes(block: str, separator: str) -> bool:
    """Whether quotes stand only around whole cells, each within one line."""
    mark = f"\\x{ord(separator):02x}"
    cell = f'(?:"(?:[^"]|"")*"|[^"{mark}]*)'
    return _lines(block).str.contains(f"^{cell}(?:{mark}{cell})*$").all()


def _split_slowly(block: str, separator: str, first_line: int, place: str) -> pl.DataFrame:
    numbered = list(_records(block, separator, first_line, place))
    cells = pl.Series([record for _, record in numbered], dtype=pl.List(pl.String))
    width = max(len(record) for _, record in numbered)
    return pl.DataFrame(
        {"line": pl.Series([line for line, _ in numbered], dtype=pl.UInt32)}
        | {str(index): cells.list.get(index, null_on_oob=True) for index in range(width)}
    )


def _records(block: str, separator: str, first: int, place: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for record in reader:
            if first + reader.line_num > line + 1 and _swallows_rows(record, separator):
                raise csv.Error
            yield line, record
            line = first + reader.line_num
    except csv.Error:
        raise EdgefcError(
            f"{place}, line {line}: a quote opens here and is not closed. Close or remove it."
        ) from None


def _swallows_rows(record: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds what look like the table's next rows."""
    return any(
        line.count(separator) >= max(len(record) - 1, 1) and re.search(r"\d\d", line)
        for cell in record
        for line in cell.split("\n")[1:]
    )
