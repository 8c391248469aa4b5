"""Running whole bundles over the archive's readings, for the gate to compare."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from edgefc.core.panel import Panel
from edgefc.core.readings import by_measure
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import COLD_WARM_UP_S, Bundle, Info
from edgefc.forecast.engine import Engine
from edgefc.training.parallel.network import Source
from edgefc.training.tables import cold_start
from edgefc.training.validation import Errors, run_held_out

SAMPLED_STATIONS = 200  # of each measure, spread evenly over a larger network
WARM_UP_S = DAY


def sample(info: Info, stations: Iterable[str]) -> list[str]:
    """Return up to `SAMPLED_STATIONS` of each measure."""
    groups = by_measure(sorted(stations), info.measure, info.segments).values()
    return [s for one in groups if one for s in one[:: math.ceil(len(one) / SAMPLED_STATIONS)]]


def load(readings: Source, stations: Sequence[str], start: int, end: int) -> Panel:
    """Return these stations' readings from `start` until `end`."""
    part = readings.select(stations)
    if isinstance(part, Panel):
        return part.between(start, end)
    return replace(part, start=max(part.start, start), end=end).load().between(start, end)


def errors_since(
    bundle: Bundle, stations: Sequence[str], readings: Source, start: int, end: int
) -> Errors:
    """Return the bundle's errors on these stations from `start` on, learning as a device does.

    A bundle that was fitted past `start` is taken back to it, and has an edge: it has seen them.
    """
    engine = Engine(bundle.cut(stations))
    if not start - 7 * DAY <= engine.next_slot <= start:
        engine.restart_at(start - WARM_UP_S)
    info = engine.bundle.info
    panel = load(readings, info.stations, engine.next_slot, end)
    engine.catch_up(panel.between(end=start))
    errors, _ = run_held_out(engine, panel)
    return replace(errors, count=errors.count * np.isin(info.stations, stations)).of(stations)


def cold_errors(
    like: Bundle, stations: Sequence[str], readings: Source, start: int, end: int
) -> Errors:
    """Return the errors of agents with no bundle, at this one's horizons, from `start` on."""
    panel = load(readings, stations, start - COLD_WARM_UP_S, end)
    engine = Engine(cold_start(panel, like.calendar, like.info.horizons))
    engine.catch_up(panel.between(end=start))
    return run_held_out(engine, panel)[0]
