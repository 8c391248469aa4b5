"""Hardware and feeds in, detector samples out.

Every kind of source has the shape of `Source`. Stations, slots, reconnecting and back-off are the
caller's business.
"""

from firmware_bridge.kinds import find_kind, kind_names
from firmware_bridge.source import (
    Clock,
    Context,
    LiveSettings,
    Sample,
    Settings,
    Source,
    SourceError,
)

__all__ = [
    "Clock",
    "Context",
    "LiveSettings",
    "Sample",
    "Settings",
    "Source",
    "SourceError",
    "find_kind",
    "kind_names",
]
