"""What is posted: an event as on MQTT, with a `text` that stands alone in a chat."""

import html
import re
from collections.abc import Sequence
from typing import Any

import msgspec

from edgefc.core.network import Topology
from edgefc.core.readings import measure_of
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event
from edgefc.protocol.topics import CENTER

NAMED_DEVICES = 20  # in a group's line; its `devices` has them all

Payload = dict[str, Any]

# Slack has no way to escape these, so they are swapped for characters that look alike.
_LOOK_ALIKES = str.maketrans(
    {"*": "\N{ASTERISK OPERATOR}", "~": "\N{TILDE OPERATOR}", "`": "'", "|": "\N{DIVIDES}"}
)
_EMPHASIS = re.compile(r"(?<![^\W_])_|_(?![^\W_])")  # one within a word is no markup


def as_chat_text(text: str) -> str:
    r"""Return one line that chat tools show as it reads, with no mention, styling or hidden link.

    >>> as_chat_text("<!channel> I-5 & 3rd\n[here](x) cabinet_7 @all")
    '&lt;!channel&gt; I-5 &amp; 3rd [here] (x) cabinet_7 @\u200ball'
    """
    line = "".join(c if c.isprintable() else " " for c in text).translate(_LOOK_ALIKES)
    line = _EMPHASIS.sub("\N{FULLWIDTH LOW LINE}", line).replace("](", "] (")
    return html.escape(line, quote=False).replace("@", "@\N{ZERO WIDTH SPACE}")


def for_events(events: Sequence[Event], network: str, topology: Topology) -> Payload:
    """Return the payload of one event, or of a group of devices that went or came together."""
    first = events[0]
    payload: Payload = msgspec.to_builtins(first)
    if len(events) == 1:
        line = _describe(first, topology)
    else:
        devices = sorted(event.device for event in events)
        state = "offline" if first.kind == "device_offline" else "back"
        more = len(devices) - NAMED_DEVICES
        line = f"{len(devices):,} devices are {state}: {', '.join(devices[:NAMED_DEVICES])}"
        line += f" and {more:,} more." if more > 0 else "."
        payload |= {"device": CENTER, "devices": devices}
    return payload | {"text": as_chat_text(f"{network}: {line}")}


def for_test(network: str, now: float) -> Payload:
    """Return the payload of a test: an event's fields, under a kind that no event has."""
    text = "this is a test from the center. Events will come like this."
    event = Event(device=CENTER, time=to_time(now), kind="clock", text=text)
    return for_events([event], network, Topology()) | {"kind": "test"}


def _describe(event: Event, topology: Topology) -> str:
    text = event.text
    if event.observed is not None and event.typical is not None:
        measure = measure_of(event.station or "")
        unit = {"count": " vehicles an interval", "occupancy": "%"}.get(measure, "")
        text += f" ({event.observed:,g}{unit}, against a typical {event.typical:,g})"
    if event.station is None:
        is_named = event.device == CENTER or text.startswith(f"{event.device} ")
        return text if is_named else f"{event.device}: {text}"
    name = topology.describe(event.station).name
    station = f"{name} ({event.station})" if name else event.station
    return f"station {station} on {event.device}: {text}"
