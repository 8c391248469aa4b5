"""What the `segments` model looks up: its links, static features and table of the past."""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import LocalTime
from edgefc.core.network import Segment
from edgefc.core.times import HOUR, MINUTE, WEEK
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.gaussian_process import departures
from edgefc.forecast.segment_features import coarse, is_day_off, live_flows
from edgefc.training.data import TrainingData
from edgefc.training.gaps import fit_kernels

MOST_OWN_STATIONS = 8  # of a long segment, spread along it
USUAL_REACH_S = HOUR // 4  # on each side of a time of day
FEWEST_TIMES = 5  # behind a time of day's quartiles; with fewer, the whole day's stand in
QUARTILES = (0.25, 0.5, 0.75)
SHORTEST = 0.02  # the quantile that stands in for a free-flow time
UNKNOWN = -1


def fit_tables(data: TrainingData, neighbors: int, weeks: int) -> tuple[Fitted, Floats, Ints]:
    """The model without members, its flows over `data.view`, and the panel's rows in its past."""
    panel, view = data.panel, data.view
    timed = np.flatnonzero((~np.isnan(panel.values[:, data.is_segment])).any(axis=1))
    stop = timed[-1] + 1 if len(timed) else len(panel.values)
    rows = np.arange(max(stop - weeks * WEEK // panel.interval_s, 0), stop)
    local = LocalTime._make(field[rows] for field in view.local)
    links, own = _links(data, neighbors)
    kernels = fit_kernels(departures(view.now(view.values), view.now(view.usual)), panel.interval_s)
    model = Fitted("segments", arrays={"kernels": kernels}, links={"stations": links})
    flows = live_flows(model, view)

    count = len(panel.stations)
    past = np.where(np.isin(np.arange(count), links), view.now(flows)[rows], np.nan)
    median_s, static = np.zeros(count, np.float32), np.zeros((8, count), np.float32)
    usual = np.zeros((len(QUARTILES), 2, data.calendar.slots_per_day, count), np.float32)
    for column, segment in _segments(data).items():
        times = panel.values[:, column]
        if not np.isnan(times).all():
            # A segment that was last timed before the others keeps its own usual time.
            newest = times if np.isnan(times[rows]).all() else times[rows]
            median_s[column] = max(np.nanmedian(newest), 1)
            past[:, column] = times[rows] / median_s[column] - 1
            static[:, column] = _static(segment, column, newest, median_s[column])
            usual[..., column] = _usual(past[:, column], local, data)
    arrays = {"median_s": median_s, "static": static, "usual": usual, "own_stations": own}
    past_times = np.stack([local.day, local.slot_of_day, is_day_off(local)]).astype(np.int32)
    arrays = {**model.arrays, **arrays, "past": coarse(past)}
    return replace(model, arrays=arrays, shared={"past_times": past_times}), flows, rows


def _segments(data: TrainingData) -> dict[int, Segment]:
    by_id = {segment.id: segment for segment in data.surroundings.topology.segments}
    return {column: by_id[name] for column, name in enumerate(data.panel.stations) if name in by_id}


def _links(data: TrainingData, neighbors: int) -> tuple[Ints, Ints]:
    """Each segment's own stations, then the nearest to those; and how many are its own."""
    columns = {station: column for column, station in enumerate(data.panel.stations)}
    nearest = data.nearest(max(neighbors, 1))
    links = np.full((MOST_OWN_STATIONS + neighbors, len(columns)), -1, np.int32)
    own_count = np.zeros(len(columns), np.int32)
    for column, segment in _segments(data).items():
        own = [
            columns[station] for station in dict.fromkeys(segment.stations) if station in columns
        ]
        own = own[:: max(-(-len(own) // MOST_OWN_STATIONS), 1)]
        near = dict.fromkeys(nearest[:, own].ravel().tolist())
        others = [c for c in near if c >= 0 and c not in own and not data.is_segment[c]]
        chosen = own + others[:neighbors]
        links[: len(chosen), column], own_count[column] = chosen, len(own)
    return links[: max((links >= 0).sum(axis=0).max(), 1)], own_count


def _static(segment: Segment, column: int, times: Floats, median_s: float) -> list[float]:
    """The shortest travel time comes first, since the combined features read it."""
    shortest, low, high, longest = np.nanquantile(times, [SHORTEST, 0.25, 0.75, 0.95])
    shares = [time / median_s - 1 for time in (segment.free_flow_s or shortest, low, high, longest)]
    length_km = segment.length_m / 1000 if segment.length_m else UNKNOWN
    speed = segment.length_m / median_s if segment.length_m else UNKNOWN
    return [*shares, median_s / MINUTE, length_km, speed, column]


def _usual(shares: Floats, local: LocalTime, data: TrainingData) -> Floats:
    """quartiles × (working day, day off) × slots of the day."""
    per_day, reach = data.calendar.slots_per_day, USUAL_REACH_S // data.panel.interval_s
    days, day = np.unique(local.day, return_inverse=True)
    table = np.full((2, len(days), per_day), np.nan, np.float32)
    table[is_day_off(local), day, local.slot_of_day] = shares
    near = np.hstack([np.roll(table, shift, axis=2) for shift in range(-reach, reach + 1)])
    whole_day = _quartiles(table.reshape(1, -1, 1), np.zeros(1))
    return _quartiles(near, _quartiles(near.reshape(1, -1, per_day), whole_day))


def _quartiles(table: Floats, otherwise: Floats) -> Floats:
    """Along the middle of three axes, with the quartiles as a new first axis."""
    count = (~np.isnan(table)).sum(axis=1, keepdims=True)
    ranks = np.round(np.array(QUARTILES)[:, None] * np.maximum(count - 1, 0)).astype(int)
    found = np.take_along_axis(np.sort(table, axis=1), ranks, axis=1).transpose(1, 0, 2)
    return np.where(count[:, 0] >= FEWEST_TIMES, found, otherwise)
