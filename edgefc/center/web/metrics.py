"""The center and its fleet in Prometheus's text format."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence

import msgspec

from edgefc.center.status.live_scores import LiveScore
from edgefc.center.status.overview import DeviceRow, Overview
from edgefc.center.status.stations import StationRow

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

# What an offline device last said of its backlog, clock and detectors is no longer known.
DEVICE_GAUGES: dict[str, tuple[str, Callable[[DeviceRow], float | None]]] = {
    "online": ("1 while the device is connected.", lambda d: d.online),
    "last_heard_timestamp_seconds": ("When it was last heard.", lambda d: d.heard_at),
    "backlog_readings": (
        "Readings that it has yet to upload.",
        lambda d: d.backlog if d.online else None,
    ),
    "lost_readings": ("Readings that it dropped before the center had them.", lambda d: d.lost),
    "clock_ahead_seconds": (
        "Its clock less the center's.",
        lambda d: d.clock_ahead_s if d.online else None,
    ),
    "faulty_detectors": (
        "Its stations and sources that are not ok.",
        lambda d: sum(health != "ok" for health in d.detectors.values()) if d.online else None,
    ),
    "model_version": ("The bundle that it runs.", lambda d: d.model_version),
    "offered_model_version": ("The bundle that it is offered.", lambda d: d.offered_version),
    "problems": ("Problems that the page lists for it.", lambda d: len(d.problems)),
}


def render_metrics(
    overview: Overview, live: Mapping[int, LiveScore], stations: Sequence[StationRow] = ()
) -> str:
    """Return the text of /metrics. Only a station in trouble has samples of its own."""
    lines: list[str] = []
    for name, (text, value) in _center_gauges(overview, live).items():
        lines += _family(name, "gauge", text, {"": value})
    for name, count in msgspec.structs.asdict(overview.counters).items():
        lines += _family(f"{name}_total", "counter", COUNTERS[name], {"": count})
    for name, (text, read) in DEVICE_GAUGES.items():
        # A device id has no character that a label would need to escape.
        samples = {f'{{device="{row.device}"}}': read(row) for row in overview.devices}
        lines += _family(f"device_{name}", "gauge", text, samples)
    for name, (text, samples) in _station_gauges(stations).items():
        lines += _family(name, "gauge", text, samples)
    return "\n".join(lines) + "\n"


def _station_gauges(rows: Sequence[StationRow]) -> dict[str, tuple[str, dict[str, float | None]]]:
    owned = defaultdict(list)
    for row in rows:
        if row.owner:
            owned[f'{{device="{row.owner}"}}'].append(row)

    def by_device(read: Callable[[list[StationRow]], float | None]) -> dict[str, float | None]:
        return {labels: read(some) for labels, some in owned.items()}

    unusual = [row for row in rows if row.unusual]
    return {
        "device_stale_stations": (
            "Its stations that have no current forecast, from it or by failover.",
            by_device(lambda some: sum(row.stale for row in some)),
        ),
        "device_forecast_age_seconds": (
            "The age of the oldest of its stations' newest forecasts.",
            by_device(
                lambda some: max((r.age_s for r in some if r.age_s is not None), default=None)
            ),
        ),
        "unusual_stations": ("Stations in an episode of unusual traffic.", {"": len(unusual)}),
        "station_unusual_traffic_ratio": (
            "During an episode of unusual traffic, the newest reading over the typical one.",
            {
                f'{{station="{_label(row.station)}",name="{_label(row.name or row.station)}"}}': (
                    round(row.observed / max(row.observed_usual, 1), 3)
                )
                for row in unusual
                if row.observed is not None and row.observed_usual is not None
            },
        ),
    }


def _label(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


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
        "stale_stations": ("Those of them that have no current forecast.", overview.stale),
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
