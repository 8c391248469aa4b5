"""The lines of a high-resolution controller log."""

import re
from datetime import datetime
from typing import NamedTuple

from firmware_bridge.timestamps import parse_log_time

_SEPARATOR = re.compile(r"[,;\t]")
_PADDING = ' "\r\n\ufeff'


class LogEvent(NamedTuple):
    """One event of a controller, on its own clock."""

    moment: datetime
    code: int
    parameter: int
    signal: str  # the controller's id, if the log has one


def parse_event(line: bytes, parameter_first: bool = False) -> LogEvent | None:
    """Read a line of a text log, or return None if it is no event.

    A time and perhaps an id in either order, then the code and its parameter.
    """
    cells = [cell.strip(_PADDING) for cell in _SEPARATOR.split(line.decode(errors="replace"))]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) not in (3, 4):
        return None
    *front, code, parameter = cells
    if parameter_first:
        code, parameter = parameter, code
    if ":" not in front[0]:
        front.reverse()
    try:
        if ":" in front[0]:
            return LogEvent(parse_log_time(front[0]), int(code), int(parameter), "".join(front[1:]))
    except ValueError:
        pass
    return None


def names_parameter_first(header: bytes) -> bool:
    """Whether a header puts the parameter before the event code."""
    cells = _SEPARATOR.split(header.decode(errors="replace").lower())
    return len(cells) > 2 and "param" in cells[-2] and "param" not in cells[-1]


Event = LogEvent  # its released name
