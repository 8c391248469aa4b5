"""Readings of slots that are stored already, as after a fast clock was corrected.

The agent cannot know which of the two clocks was right, so it overwrites nothing. Forecasts use
the new readings, which are the traffic of now; and a file keeps them, for the center to import.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from io import StringIO
from pathlib import Path

from edgefc.core.readings import Reading
from edgefc.files.tidy import write_readings

FILE_NAME = "repeated.csv"
MAX_BYTES = 16 * 2**20  # days of the largest cabinet


def keep_repeated(state_dir: Path, readings: Sequence[Reading]) -> None:
    """Append to the file, unless it is full or the disk fails."""
    text = StringIO()
    write_readings(readings, text)
    with suppress(OSError), (state_dir / FILE_NAME).open("a", encoding="utf-8") as file:
        if file.tell() < MAX_BYTES:
            file.write(text.getvalue().partition("\n")[2] if file.tell() else text.getvalue())
            file.flush()
            os.fsync(file.fileno())


def describe_repeated(state_dir: Path) -> str:
    """What an operator is told of the loss, with the way to undo it."""
    return (
        "The clock went back, and slots that are stored already are being counted again. The new "
        f"readings are not uploaded, and count as lost. They are kept in {state_dir / FILE_NAME}: "
        "if the clock is right now, give that file to `edgefc center import --replace`."
    )
