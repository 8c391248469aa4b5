"""The text that a microcontroller sends: `$EFC1,SEQUENCE,MILLISECONDS,DETECTOR:COUNT,...*CRC`."""

import binascii
import re
from typing import NamedTuple

from firmware_bridge.source import MAX_COUNT, Sample, SourceError

VERSION = 1
SEQUENCES = 65536
MAX_LINE = 1024  # bytes
MAX_PERIOD_MS = 3_600_000

_FRAME = re.compile(rb"\$(EFC(\d{1,3}),[ -#%-)+-~]*)\*([0-9A-Fa-f]{4})")
_BODY = re.compile(r"EFC\d+,(\d{1,5}),(\d{1,7}),(.+)")
_NUMBER = r"\d{1,3}(?:\.\d+)?"
_DETECTOR = re.compile(
    rf"([\w.-]{{1,32}}):(?:!([\w -]{{1,32}})|(\d{{1,7}})(?::({_NUMBER})?(?::({_NUMBER})?)?)?)"
)


class LineReport(NamedTuple):
    """The counts of one period, as one line gave them."""

    sequence: int
    length: float
    samples: tuple[Sample, ...]  # not yet placed in time


def checksum(body: bytes) -> int:
    """CRC-16/CCITT-FALSE.

    >>> hex(checksum(b"123456789"))
    '0x29b1'
    """
    return binascii.crc_hqx(body, 0xFFFF)


def parse(stream: bytes) -> tuple[list[LineReport], bytes]:
    """The sound reports in these bytes, and the end that may yet become one."""
    reports, used = [], 0
    for frame in _FRAME.finditer(stream):
        used = frame.end()
        if len(frame[0]) > MAX_LINE or checksum(frame[1]) != int(frame[3], 16):
            continue
        if int(frame[2]) != VERSION:
            raise SourceError(
                f"the sender speaks version {int(frame[2])} of the line protocol, and this is "
                f"version {VERSION}. Upgrade edgefc."
            )
        if report := _parse_body(frame[1].decode()):
            reports.append(report)
    return reports, stream[used:][-MAX_LINE:]


def _parse_body(text: str) -> LineReport | None:
    if not (body := _BODY.fullmatch(text)):
        return None
    sequence, milliseconds = int(body[1]), int(body[2])
    if sequence >= SEQUENCES or not 0 < milliseconds <= MAX_PERIOD_MS:
        return None
    samples = {one.detector: one for one in map(_parse_detector, body[3].split(",")) if one}
    return LineReport(sequence, milliseconds / 1000, tuple(samples.values()))


def _parse_detector(text: str) -> Sample | None:
    if not (match := _DETECTOR.fullmatch(text)):
        return None
    count, occupancy, speed = (float(number) if number else None for number in match.groups()[2:])
    if (count or 0) > MAX_COUNT or (occupancy or 0) > 100:
        return None
    return Sample(match[1], 0, 0, count, occupancy, speed, fault=match[2])


Report = LineReport  # its released name
