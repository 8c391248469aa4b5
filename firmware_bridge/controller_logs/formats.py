"""Decodes Econolite's `.dat` and `.datZ` files and MaxTime's XML.

The layouts are those that Utah DOT's ATSPM reads (github.com/utahudot/udot-atspm).
"""

import re
import struct
import zlib
from array import array
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Literal
from xml.parsers import expat

from firmware_bridge.event_meter import CLOCK_CHANGE
from firmware_bridge.timestamps import parse_log_time

Maker = Literal["Econolite", "MaxTime"]

HEAD_BYTES = 1024  # enough to tell the maker
DEVICE_LIMIT = 8 * 2**20  # a whole MaxTime ring is under 1 MiB, and a busy hour of Econolite less
HEADER_LINES = 7
RECORD = struct.Struct(">BBH")  # code, parameter, and tenths of a second since the start
DISORDER_MS = 60_000  # records that go further back in time are not records
EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001

_ECONOLITE = re.compile(rb"\d\d?[-/]\d\d?[-/]\d{4} [\d:.]+, ?Version #")
_MAXTIME = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:<[?!][^>]*>\s*)*<EventResponses?[\s/>]")
_INTERSECTION = re.compile(rb"Intersection #:?,([^\r\n]*)")


class LogError(Exception):
    """A log cannot be decoded. The text goes after the place, with the cause and the fix."""


def _integers() -> "array[int]":
    return array("q")


@dataclass
class ControllerLog:
    """The events of one file or answer, as columns.

    Times are milliseconds since 1970 on the controller's own clock, which knows no zone.
    """

    maker: Maker
    signal: str = ""  # the controller's id, if the log has one
    began: int = 0  # when Econolite's file was begun, or MaxTime's first event
    numbers: "array[int]" = field(default_factory=_integers)  # a jump means lost events
    times: "array[int]" = field(default_factory=_integers)
    codes: "array[int]" = field(default_factory=_integers)
    parameters: "array[int]" = field(default_factory=_integers)
    cut: bool = False  # it ends within a record, as one that is still being written may
    unreadable: int = 0  # events that were left out

    def __len__(self) -> int:
        return len(self.times)

    def add(self, number: int, time: int, code: int, parameter: int) -> None:
        """Append one event."""
        self.numbers.append(number)
        self.times.append(time)
        self.codes.append(code)
        self.parameters.append(parameter)


def to_moment(time: int) -> datetime:
    """A log's time as its clock shows it."""
    return EPOCH + timedelta(milliseconds=time)


def from_moment(moment: datetime) -> int:
    """What a clock shows, as a log's time."""
    return (moment.replace(tzinfo=None) - EPOCH) // timedelta(milliseconds=1)


def maker_of(head: bytes) -> Maker | None:
    """Whose log starts with these bytes, if anyone's."""
    if _MAXTIME.match(head):
        return "MaxTime"
    try:
        if _ECONOLITE.match(head) or _ECONOLITE.match(zlib.decompressobj().decompress(head, 64)):
            return "Econolite"
    except zlib.error:
        pass
    return None


def decode_log(content: bytes, limit: int = DEVICE_LIMIT) -> ControllerLog:
    """Decode either maker's log of at most `limit` bytes, or raise `LogError`."""
    maker = maker_of(content[:HEAD_BYTES])
    if maker is None:
        cause = "its start is not that of an Econolite or MaxTime log" if content else "it is empty"
        raise LogError(f"{cause}. Fetch it again, in binary mode.")
    if maker == "Econolite" and not _ECONOLITE.match(content):
        content = _unpack(content, limit)
    check_size(len(content), limit)
    return _econolite(content) if maker == "Econolite" else _maxtime(content)


def check_size(size: int, limit: int) -> None:
    """Raise `LogError` for a log of more bytes than the limit."""
    if size > limit:
        raise LogError(
            f"it holds more than {limit / 2**20:g} MiB, the limit for such a log. "
            "Fetch a shorter span of time."
        )


def _unpack(packed: bytes, limit: int) -> bytes:
    stream = zlib.decompressobj()
    try:
        content = stream.decompress(packed, limit + 1)
    except zlib.error:
        raise LogError("its packed data is damaged. Fetch it again, in binary mode.") from None
    if not stream.eof and len(content) <= limit:
        raise LogError("it is cut short. Fetch it again.")
    return content


def _econolite(content: bytes) -> ControllerLog:
    *header, records = content.split(b"\n", HEADER_LINES)
    if len(header) < HEADER_LINES:
        raise LogError("it is cut short within its header. Fetch it again.")
    try:
        began, *_ = (_time(line.partition(b",")[0].decode()) for line in header)
    except ValueError:
        raise LogError(
            f"its first {HEADER_LINES} lines do not all begin with a time. Fetch it again."
        ) from None
    named = _INTERSECTION.search(b"\n".join(header))
    signal = named[1].decode(errors="replace").strip() if named else ""
    whole = len(records) - len(records) % RECORD.size
    log = ControllerLog("Econolite", signal, began, cut=whole < len(records))
    previous, previous_code = began, None
    for number, (code, parameter, tenths) in enumerate(RECORD.iter_unpack(records[:whole])):
        time = began + 100 * tenths
        if time < previous - DISORDER_MS and CLOCK_CHANGE not in (code, previous_code):
            raise LogError(
                f"it is damaged: event {number + 1:,} lies {(previous - time) // 1000:,} s before "
                "the one above it. Fetch it again, in binary mode."
            )
        log.add(number, time, code, parameter)
        previous, previous_code = time, code
    return log


def _maxtime(content: bytes) -> ControllerLog:
    log = ControllerLog("MaxTime")

    def take(tag: str, fields: dict[str, str]) -> None:
        if tag != "Event":
            return
        try:
            number, code, parameter = (int(fields[k]) for k in ("ID", "EventTypeID", "Parameter"))
            if min(number, code, parameter) < 0 or max(number, code, parameter) >> 63:
                raise ValueError
            log.add(number, _time(fields["TimeStamp"]), code, parameter)
        except (KeyError, ValueError):
            log.unreadable += 1

    def refuse(*_: object) -> None:  # entities could make a small file a vast one
        raise LogError("it declares a DOCTYPE, which no MaxTime log does. Fetch it again.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.StartDoctypeDeclHandler = take, refuse
    fed = False
    try:
        parser.Parse(content, False)
        fed = True
        parser.Parse(b"", True)
    except (expat.ExpatError, LookupError, ValueError):  # the last two of a damaged encoding
        cause = "cut short" if fed else "damaged"
        raise LogError(
            f"it is {cause} at line {parser.ErrorLineNumber:,}. Fetch it again."
        ) from None
    if log.unreadable and not log:
        raise LogError(
            "none of its events has a readable ID, TimeStamp, EventTypeID and Parameter. "
            "Fetch it again from /v1/asclog/xml/full."
        )
    log.began = log.times[0] if log else 0
    return log


def _time(text: str) -> int:
    minute, _, second = text.rpartition(":")
    if ":" in minute and second.replace(".", "", 1).isdecimal() and float(second) < 60:
        return _minute(minute) + round(1000 * float(second))
    return _minute(text)


@lru_cache(maxsize=4)
def _minute(text: str) -> int:
    return from_moment(parse_log_time(text))
