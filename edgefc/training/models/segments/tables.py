"""What the `segments` model looks up: its links, static features and table of the past."""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.core.network import Segment
from edgefc.core.times import HOUR, MINUTE, WEEK
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.segments.features import coarse, is_day_off, live_flows
from edgefc.forecast.models.segments.gaussian_process import departures
from edgefc.training.data import TrainingData
from edgefc.training.gaps import fit_kernels

MOST_OWN_STATIONS = 8  # of a long segment, spread along it
USUAL_REACH_S = HOUR // 2  # on each side of a time of day
MOST_SHIFTS = 7  # slots taken from within that reach
HALF_LIFE_DAYS = 7  # of a travel time's weight: road works and school terms soon change them
OTHER_KIND_OF_DAY = 1e-3  # the weight of a day off on a working day: enough if there is no other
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
    tomorrow = (np.full(2, local.day[-1] + 1), np.arange(2))  # as a working day, and as a day off
    for column, segment in _segments(data).items():
        times = panel.values[:, column]
        if not np.isnan(times).all():
            # A segment that was last timed before the others keeps its own usual time.
            newest = times if np.isnan(times[rows]).all() else times[rows]
            median_s[column] = max(float(np.nanmedian(newest)), 1)
            past[:, column] = times[rows] / median_s[column] - 1
            static[:, column] = _static(segment, column, newest, median_s[column])
            usual[..., column] = usual_times(past[:, column], local, data.calendar, *tomorrow)
    arrays = {"median_s": median_s, "static": static, "usual": usual, "own_stations": own}
    past_times = np.stack([local.day, local.slot_of_day, is_day_off(local)]).astype(np.int32)
    arrays = {**model.arrays, **arrays, "past": coarse(past)}
    return replace(model, arrays=arrays, shared={"past_times": past_times}), flows, rows


def usual_times(
    shares: Floats, local: LocalTime, calendar: Calendar, days: Ints, days_off: Ints
) -> Floats:
    """What the other days say of each of `days`, near ones most: quartiles × days × slots."""
    known, first, day = np.unique(local.day, return_index=True, return_inverse=True)
    table = np.full((len(known), calendar.slots_per_day), np.nan, np.float32)
    table[day, local.slot_of_day] = shares
    reach = USUAL_REACH_S // calendar.interval_s
    shifts = np.unique(np.linspace(-reach, reach, MOST_SHIFTS).round().astype(int))
    near = np.vstack([np.roll(table, shift, axis=1) for shift in shifts]).T
    order = np.argsort(near, axis=1)
    near = np.take_along_axis(near, order, axis=1)
    shift, source = np.divmod(order, len(known))
    closeness = ~np.isnan(near) * (1 - np.abs(shifts) / (reach + 1))[shift]
    known_off, slots = is_day_off(local)[first], np.arange(len(near))
    usual = np.zeros((len(QUARTILES), len(days), len(near)), np.float32)
    for index, (wanted, off) in enumerate(zip(days, days_off, strict=True)):
        weight = 0.5 ** (np.abs(known - wanted) / HALF_LIFE_DAYS) * (known != wanted)
        weight *= np.where(known_off == off, 1, OTHER_KIND_OF_DAY)
        total = np.cumsum(closeness * weight[source], axis=1)
        ranks = [(total < quartile * total[:, -1:]).sum(axis=1) for quartile in QUARTILES]
        usual[:, index] = np.where(total[:, -1] > 0, near[slots, ranks], 0)
    return usual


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
