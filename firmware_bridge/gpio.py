"""A detector card's contact closures on GPIO lines, through libgpiod 2."""

import time
from datetime import timedelta
from typing import Annotated, Any, Literal

import msgspec
from msgspec.structs import replace

from firmware_bridge.ports import unopened
from firmware_bridge.presence import Presence
from firmware_bridge.source import Context, LiveSettings, Sample, Source

MAX_LINES = 64  # in one request to the kernel
KERNEL_BUFFER = 1024  # edges; the most that it grants
SEQUENCES = 2**32


class GpioSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys of a `gpio` source."""

    chip: str = "/dev/gpiochip0"
    active_low: bool = True  # a card's output pulls the line to ground while a vehicle is there
    bias: Literal["pull-up", "pull-down", "disabled", "as-is"] = "pull-up"
    debounce_ms: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 10
    poll_s: Annotated[float, msgspec.Meta(gt=0, le=60)] = 2

    def __post_init__(self) -> None:
        if not 0 < len(self.offsets) <= MAX_LINES:
            raise ValueError(f"name from 1 to {MAX_LINES} lines in stations")

    @property
    def offsets(self) -> list[int]:
        return self.numbers("line offset", 0, 65535)


class GpioSource(Source[GpioSettings]):
    """Counts contact closures on GPIO lines.

    The kernel times and queues the edges, so they are fetched only now and then.
    """

    settings_type = GpioSettings
    library = "gpiod"

    def __init__(self, settings: GpioSettings, context: Context) -> None:
        from gpiod.line import Value

        super().__init__(settings, context)
        self.pause_s = settings.poll_s
        self._request = _request_lines(settings)
        self._sequences = dict.fromkeys(settings.offsets, 0)
        now = context.clock.monotonic()
        self._lines = {
            offset: Presence(now, now, on=value == Value.ACTIVE, timed=True)
            for offset, value in zip(
                settings.offsets, self._request.get_values(settings.offsets), strict=True
            )
        }

    def read(self) -> list[Sample]:
        lost: set[int] = set()
        suspended_s = (
            self.context.clock.monotonic() - time.monotonic()
        )  # the kernel's timestamps skip it
        if self._request.wait_edge_events(0):
            for edge in self._request.read_edge_events(KERNEL_BUFFER):
                offset = edge.line_offset
                if edge.line_seqno != (self._sequences[offset] + 1) % SEQUENCES:
                    lost.add(offset)
                self._sequences[offset] = edge.line_seqno
                self._lines[offset].pass_time(edge.timestamp_ns / 1e9 + suspended_s)
                # The kernel allows for active_low: a rising edge is one that becomes active.
                self._lines[offset].switch(edge.event_type == edge.Type.RISING_EDGE)
        now = self.context.clock.monotonic()
        return [
            replace(line.cut(str(offset), now), quality="partial" if offset in lost else "ok")
            for offset, line in self._lines.items()
            if now > line.start
        ]

    def close(self) -> None:
        if self._request:  # false once released
            self._request.release()


def _request_lines(settings: GpioSettings) -> Any:
    import gpiod
    from gpiod.line import Bias, Direction, Edge

    inputs = gpiod.LineSettings(
        direction=Direction.INPUT,
        edge_detection=Edge.BOTH,
        bias=Bias[settings.bias.upper().replace("-", "_")],
        active_low=settings.active_low,
        debounce_period=timedelta(milliseconds=settings.debounce_ms),
    )
    try:
        return gpiod.request_lines(
            settings.chip,
            {tuple(settings.offsets): inputs},
            consumer="firmware_bridge",
            event_buffer_size=KERNEL_BUFFER,
        )
    except (OSError, ValueError) as error:
        raise unopened(settings.chip, error, group="gpio") from None
