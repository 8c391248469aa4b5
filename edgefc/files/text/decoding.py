"""Bytes in any usual encoding, as blocks of whole lines of text."""

import codecs
import io
import re
from collections.abc import Iterator

from edgefc.core.errors import EdgefcError, UsageError
from edgefc.files.findings import Findings, NoCounts
from edgefc.files.layouts.vocabulary import EVERY_WORD, words_of
from edgefc.files.text.inputs import InputFile

BLOCK = 2**23  # characters: large enough to parse fast, small enough not to weigh on memory
MAX_LINE = 2**22
_SAMPLE = 2**16
_MAX_QUOTED_LINES = 100
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The first is the guess when no header word speaks for another.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp850", "mac-roman")
_UNDECODED = re.compile("[\udc80-\udcff]+")
_UNDECODED_LINE = re.compile("(?m)^.*[\udc80-\udcff].*$")


def text_blocks(source: InputFile, encoding: str | None, findings: Findings) -> Iterator[str]:
    """Blocks that end with a newline, outside any quoted cell."""
    head = source.head(_SAMPLE)
    chosen = _marked_encoding(head) or encoding or _unmarked_encoding(head, source.place)
    try:
        errors = "surrogateescape" if chosen == "utf-8" else "strict"
        reader = io.TextIOWrapper(source.file, chosen, errors)
    except LookupError:
        raise UsageError(f'"{chosen}" is not an encoding. Try utf-8 or cp1252.') from None
    try:
        while block := _next_block(reader, source.place):
            if not block.isascii() and _UNDECODED.search(block):
                block = _in_code_page(block, _code_page(head), source.place, findings)
            # Byte-order marks also stand inside joined files; old tools pad with NUL or Ctrl-Z.
            block = block.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")
            yield block if block.endswith("\n") else block + "\n"
    except UnicodeError:
        raise EdgefcError(
            f"{source.place}: this is not {chosen} throughout. "
            + ("Try another code page, like cp1252." if encoding else "Pass the right --encoding.")
        ) from None
    finally:
        if not source.file.closed:
            reader.detach()


def _next_block(reader: io.TextIOWrapper, place: str) -> str:
    block = reader.read(BLOCK)
    quotes = block.count('"')
    for _ in range(_MAX_QUOTED_LINES):
        line = reader.readline(MAX_LINE)
        if len(line) == MAX_LINE:
            raise NoCounts(f"{place}: a line is over {MAX_LINE:,} characters long. Pass a table.")
        block += line
        quotes += line.count('"')
        if not line or quotes % 2 == 0:
            break
    return block


def _marked_encoding(head: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)


def _unmarked_encoding(head: bytes, place: str) -> str:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if head.startswith(b"%PDF") or len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 50:
        raise NoCounts(f"{place}: this is not text, Excel or Parquet. Export it as CSV.")
    return "utf-8"


def _code_page(head: bytes) -> str:
    """The code page in which the most header words can be read."""

    def known_words(page: str) -> int:
        pieces = set(re.findall(r"[^\W\d_]+", head[:4096].decode(page, "replace")))
        return sum("".join(words_of(p)) in EVERY_WORD for p in pieces if not p.isascii() and p[1:])

    return max(_CODE_PAGES, key=known_words)


def _in_code_page(block: str, page: str, place: str, findings: Findings) -> str:
    """Read what is not UTF-8 in a code page."""
    findings.note(
        f"{place}: this is not UTF-8, and was read as {page}. If names look wrong, pass --encoding."
    )

    def decoded(match: re.Match[str]) -> str:
        return match[0].encode("utf-8", "surrogateescape").decode(page, "replace")

    # In a two-byte code page, some pairs happen to be UTF-8, so whole lines are read again.
    return (_UNDECODED if page == _CODE_PAGES[0] else _UNDECODED_LINE).sub(decoded, block)
