"""The kinds of source: ours, and those that other packages add through an entry point."""

import pkgutil
from typing import Any

from firmware_bridge.source import Source

ENTRY_POINT_GROUP = "firmware_bridge.sources"

BUILT_IN = {
    "ntcip": "firmware_bridge.ntcip:NtcipSource",
    "modbus": "firmware_bridge.modbus:ModbusSource",
    "events": "firmware_bridge.events:EventsSource",
    "lines": "firmware_bridge.lines:LinesSource",
    "gpio": "firmware_bridge.gpio:GpioSource",
    "mqtt": "firmware_bridge.mqtt:MqttSource",
    "replay": "firmware_bridge.replay:ReplaySource",
}


def kind_names() -> list[str]:
    """The names of all kinds of source that are installed."""
    return list(BUILT_IN | _added())


def find_kind(kind: str) -> type[Source[Any]] | None:
    """The class of a kind of source, or None if there is no such kind."""
    target = BUILT_IN.get(kind) or _added().get(kind)
    return pkgutil.resolve_name(target) if target else None


def _added() -> dict[str, str]:
    from importlib.metadata import entry_points  # megabytes that most devices never need

    return {point.name: point.value for point in entry_points(group=ENTRY_POINT_GROUP)}
