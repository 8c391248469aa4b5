"""The center and its fleet in Prometheus's text format."""

from collections.abc import Callable, Iterator, Mapping

import msgspec

from edgefc.center.status.live_scores import LiveScore
from edgefc.center.status.overview import DeviceRow, Overview

CONTENT_TYPE = "text/plain; version=0.0.4"

COUNTERS = {
    "messages": "Messages received.",
    "messages_refused": "Malformed messages.",
    "messages_dropped": "Messages past a limit.",
    "messages_flooded": "Messages that came faster than they could be read.",
    "uploads": "Uploads acknowledged.",
    "readings": "Readings acknowledged, with repeats.",
    "forecasts": "Forecasts heard.",
    "events": "Events heard.",
    "bundle_bytes": "Bytes of bundles sent.",
    "refits": "Refits run.",
    "refits_failed": "Refits that crashed or failed.",
}

DEVICE_GAUGES: dict[str, tuple[str, Callable[[DeviceRow], float | None]]] = {
    "online": ("1 while the device is connected.", lambda d: d.online),
    "last_heard_timestamp_seconds": ("When it was last heard.", lambda d: d.heard_at),
    "backlog_readings": ("Readings that it has yet to upload.", lambda d: d.backlog),
    "lost_readings": ("Readings that it dropped before the center had them.", lambda d: d.lost),
    "clock_ahead_seconds": ("Its clock less the center's.", lambda d: d.clock_ahead_s),
    "faulty_detectors": (
        "Its stations and sources that are not ok.",
        lambda d: sum(health != "ok" for health in d.detectors.values()),
    ),
    "model_version": ("The bundle that it runs.", lambda d: d.model_version),
    "offered_model_version": ("The bundle that it is offered.", lambda d: d.offered_version),
    "problems": ("Problems that the page lists for it.", lambda d: len(d.problems)),
}


def render_metrics(overview: Overview, live: Mapping[int, LiveScore]) -> str:
    lines: list[str] = []
    for name, (text, value) in _center_gauges(overview, live).items():
        lines += _family(name, "gauge", text, {"": value})
    for name, count in msgspec.structs.asdict(overview.counters).items():
        lines += _family(f"{name}_total", "counter", COUNTERS[name], {"": count})
    for name, (text, read) in DEVICE_GAUGES.items():
        # A device id has no character that a label would need to escape.
        samples = {f'{{device="{row.device}"}}': read(row) for row in overview.devices}
        lines += _family(f"device_{name}", "gauge", text, samples)
    return "\n".join(lines) + "\n"


def _center_gauges(
    overview: Overview, live: Mapping[int, LiveScore]
) -> dict[str, tuple[str, float | None]]:
    model = overview.serving.model if overview.serving else None
    score = live.get(model.version) if model else None
    return {
        "broker_connected": ("1 while the center is connected.", overview.connected),
        "problems": ("Problems of the center itself.", len(overview.problems)),
        "stations": ("Stations known.", overview.stations),
        "owned_stations": ("Stations that a device owns.", overview.owned),
        "model_version": ("The model in service.", model.version if model else None),
        "model_published_timestamp_seconds": (
            "When it was published.",
            model.published_at if model else None,
        ),
        "live_mae": ("Its mean absolute error in service.", score.mae if score else None),
        "live_last_value_mae": (
            "The last value's error on the same readings.",
            score.last_value_mae if score else None,
        ),
    }


def _family(name: str, kind: str, text: str, samples: Mapping[str, float | None]) -> Iterator[str]:
    """What is not known has no sample."""
    yield f"# HELP edgefc_{name} {text}"
    yield f"# TYPE edgefc_{name} {kind}"
    for labels, value in samples.items():
        if value is not None:
            yield f"edgefc_{name}{labels} {value:.15g}"
