"""The types of message fields. Decoding enforces their limits."""

from datetime import UTC, datetime
from typing import Annotated

from msgspec import Meta

from edgefc.core.readings import MAX_STATION_ID, MAX_VALUE
from edgefc.protocol.topics import ID_PATTERN

MAX_MESSAGE_BYTES = 64 * 1024
MAX_DEVICE_STATIONS = 512  # series that one device may own
MAX_TEXT = 1000  # characters
YEAR_2200 = 7_258_118_400

Id = Annotated[str, Meta(pattern=ID_PATTERN)]
StationId = Annotated[str, Meta(min_length=1, max_length=MAX_STATION_ID)]
Slot = Annotated[int, Meta(ge=0, le=YEAR_2200, description="Seconds since 1970, UTC.")]
Time = Annotated[datetime, Meta(tz=True)]
IntervalSeconds = Annotated[int, Meta(ge=60, le=3600, multiple_of=60)]
Value = Annotated[float, Meta(ge=0, le=MAX_VALUE)]
Natural = Annotated[int, Meta(ge=0, le=2**53)]
Text = Annotated[str, Meta(max_length=MAX_TEXT)]
Sha256 = Annotated[str, Meta(pattern=r"\A[0-9a-f]{64}\Z")]


def to_time(seconds: float) -> datetime:
    """Return the UTC time of these seconds since 1970, rounded down to a whole second."""
    return datetime.fromtimestamp(int(seconds), UTC)
