"""Things that an operator should hear of once: logged now, and published when the link allows."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from msgspec.structs import replace

from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event, EventKind, clip

MAX_WAITING = 200  # through an outage; the oldest go first
GOOD_NEWS = ("detector_recovered", "model_installed", "unusual_traffic")

log = logging.getLogger(__name__)


class Events:
    """The events that wait to be published. `now` is the agent's clock, once it has one."""

    def __init__(self, device: str) -> None:
        self.now: Callable[[], float | None] = time.time
        self.waiting: deque[Event] = deque(maxlen=MAX_WAITING)
        self._device = device

    def add(
        self,
        kind: EventKind,
        text: str,
        station: str | None = None,
        at: float | None = None,
        further_fields: Mapping[str, Any] | None = None,
    ) -> None:
        """Log and queue an event. `at` dates it by its slot, since the clock may be far ahead."""
        if kind != "clock":  # which the intake logs at once, since no slot may close for long
            level = logging.INFO if kind in GOOD_NEWS else logging.WARNING
            log.log(level, "%s%s", f"{station}: " if station else "", text)
        moment = to_time(at or self.now() or time.time())
        event = Event(device=self._device, time=moment, kind=kind, station=station, text=clip(text))
        self.waiting.append(replace(event, **further_fields or {}))
