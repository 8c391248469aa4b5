"""Any file as grids of text: one for each sheet of a workbook, and otherwise one in all."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from xml.parsers import expat

import polars as pl
import polars.selectors as cs

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.core.progress import Progress
from edgefc.files.findings import Findings, NoCounts
from edgefc.files.text.controller_logs import controller_log_rows, is_controller_log
from edgefc.files.text.decoding import text_blocks
from edgefc.files.text.delimited import find_separator, split_block
from edgefc.files.text.error_cells import ErrorCell, error_cells
from edgefc.files.text.inputs import InputFile

SUMO_FIELDS = ("begin", "end", "id", "nVehContrib", "speed", "occupancy")
_BATCH_ROWS = 500_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    cells: pl.DataFrame  # `line`, then columns "0", "1", ...: trimmed, and null when empty
    separator: str | None = None  # None where numbers were stored as numbers
    names: tuple[str, ...] | None = None  # where the format itself names the columns
    sheet: str | None = None
    errors: Sequence[ErrorCell] = ()


def read_grids(
    source: InputFile,
    encoding: str | None,
    sheet: str | None,
    findings: Findings,
    progress: Progress,
) -> Iterator[Grid]:
    head = source.head(1024).lstrip(b"\xef\xbb\xbf \t\r\n")
    if is_controller_log(source):
        rows = controller_log_rows(source, findings)
        cells = _numbered(rows.drop("line"), 1).with_columns(rows["line"])
        yield Grid(_joined([cells]), names=tuple(rows.columns[1:]))
    elif head.startswith(_WORKBOOK_MARKS):
        yield from _sheets(source, sheet)
    elif head.startswith(b"PAR1"):
        yield _records(source, pl.read_parquet, progress)
    elif json := re.match(rb'(\[?)\s*\{\s*"', head):
        read = pl.read_json if json[1] else pl.read_ndjson
        yield _records(source, lambda content: read(content, infer_schema_length=None), progress)
    elif head.startswith(b"<"):
        yield _sumo(source)
    else:
        yield _text(source, encoding, findings, progress)


def _text(source: InputFile, encoding: str | None, findings: Findings, progress: Progress) -> Grid:
    separator = ""

    def blocks() -> Iterator[pl.DataFrame]:
        nonlocal separator
        line = 1
        for block in text_blocks(source, encoding, findings):
            separator = separator or find_separator(block)
            yield split_block(block, separator, line, source.place)
            line += block.count("\n")
            progress(f"Reading {source.name}", source.file.tell(), source.size)

    return Grid(_joined(blocks()), separator)


def _sheets(source: InputFile, wanted: str | None) -> Iterator[Grid]:
    import fastexcel

    try:
        book = fastexcel.read_excel(source.head(source.size))
        if wanted is not None and wanted not in book.sheet_names:
            cure = suggestion(wanted, book.sheet_names)
            raise EdgefcError(f'{source.place}: there is no sheet "{wanted}". {cure}')
        for name in book.sheet_names if wanted is None else [wanted]:
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            cells = _joined([_numbered(sheet.to_polars(), 1)])
            yield Grid(cells, sheet=name, errors=error_cells(source.file, name))
    except fastexcel.FastExcelError as error:
        raise NoCounts(
            f"{source.place}: cannot open this workbook ({str(error).splitlines()[0]}). "
            "Save it again, without a password."
        ) from None


def _records(source: InputFile, read: Callable[[bytes], pl.DataFrame], progress: Progress) -> Grid:
    """A format that names and types its own columns."""

    def batches(frame: pl.DataFrame) -> Iterator[pl.DataFrame]:
        for first in range(0, len(frame), _BATCH_ROWS):
            batch = frame.slice(first, _BATCH_ROWS).with_columns(
                cs.float().fill_nan(None).cast(pl.String).str.strip_suffix(".0"),
                (cs.duration() + pl.datetime(1970, 1, 1)).dt.time(),
            )
            yield _numbered(batch.cast(pl.String), first + 1)
            progress(f"Reading {source.name}", first, len(frame))

    try:
        frame = read(source.head(source.size)).drop(cs.nested(), cs.binary())
        return Grid(_joined(batches(frame)), names=tuple(frame.columns))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise NoCounts(
            f"{source.place}: this file is damaged, or holds no flat records. Export it again."
        ) from None


def _sumo(source: InputFile) -> Grid:
    rows: list[tuple[int | str | None, ...]] = []
    parser = expat.ParserCreate()

    def keep_interval(tag: str, fields: dict[str, str]) -> None:
        if tag == "interval" and "nVehContrib" in fields:
            rows.append((parser.CurrentLineNumber, *map(fields.get, SUMO_FIELDS)))

    def refuse(*_: object) -> None:
        raise NoCounts(
            f"{source.place}: this is markup, but not SUMO's induction loop output or a MaxTime "
            "log. Open it in a spreadsheet and save it as CSV or .xlsx."
        )

    parser.StartElementHandler = keep_interval
    parser.StartDoctypeDeclHandler = refuse  # so that no entity is ever expanded
    try:
        parser.ParseFile(source.file)
    except (expat.ExpatError, ValueError, LookupError) as error:
        if rows:
            raise EdgefcError(
                f"{source.place}: the XML breaks off ({error}). Let the simulation finish."
            ) from None
    if not rows:
        refuse()
    schema = {"line": pl.UInt32} | {str(index): pl.String for index in range(len(SUMO_FIELDS))}
    return Grid(pl.DataFrame(rows, schema, orient="row"), names=SUMO_FIELDS)


def _numbered(cells: pl.DataFrame, first_line: int) -> pl.DataFrame:
    names = {name: str(index) for index, name in enumerate(cells.columns)}
    return cells.rename(names).with_row_index("line", first_line)


def _joined(blocks: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """Trim cells and drop blank rows. Columns that repeat themselves are kept as categories."""
    kept: list[pl.DataFrame] = []
    varied: set[str] | None = None
    for block in blocks:
        if block.width == 1:
            continue
        if varied is None:
            varied = {cells.name for cells in block if cells.n_unique() > len(block) / 2}
        columns = [_trimmed(cells, cells.name in varied) for cells in block.drop("line")]
        filled = pl.any_horizontal(pl.exclude("line").is_not_null())
        kept.append(block.with_columns(columns).filter(filled))
    return pl.concat(kept, how="diagonal") if kept else pl.DataFrame(schema={"line": pl.UInt32})


def _trimmed(cells: pl.Series, varied: bool) -> pl.Series:
    stored = cells if varied else cells.cast(pl.Categorical)
    distinct = cells if varied else stored.unique().cast(pl.String)
    if not distinct.str.contains(r"^\s|^$").any() and not distinct.str.contains(r"\s$").any():
        return stored
    return cells.str.strip_chars().replace("", None).cast(stored.dtype)
