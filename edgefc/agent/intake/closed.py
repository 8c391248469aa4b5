"""What the intake hands to the agent."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from edgefc.core.readings import Reading

NOT_JUDGED = "not judged yet"  # the health of a station or source that has yet to show any

# The profile's value for a station in a slot, if it has one.
Usual = Callable[[str, int], float | None]


class Notice(NamedTuple):
    """Something to raise as an event."""

    station: str | None
    kind: Literal["detector_fault", "detector_recovered", "clock"]
    text: str


@dataclass(frozen=True)
class ClosedSlot:
    """A slot's readings, and all that is stored or raised along with them."""

    slot: int
    readings: tuple[Reading, ...] = ()
    positions: dict[str, Any] = field(default_factory=dict)  # JSON; stored with the readings
    notices: tuple[Notice, ...] = ()
    behind: bool = False  # a later slot is already due
    late: tuple[Reading, ...] = ()  # of earlier slots, which closed without them
