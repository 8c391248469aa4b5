"""The open data that the net learns from. No benchmark's test span is in it."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.sets import OPEN_SETS, DataSet
from edgefc.core.arrays import Floats
from edgefc.core.calendar import Calendar
from edgefc.core.readings import Measure

# How often each set is drawn from: less if it has so few stations that they could be memorized.
SHARES = {
    "i105": 1.2,
    "scats": 1.5,
    "odot": 1.0,
    "bay": 1.5,
    "dublin": 1.2,
    "m25": 0.7,
    "m25-speed": 0.7,
    "berlin": 1.0,
    "berlin-speed": 0.5,
    "muenster": 1.0,
    "aarhus": 0.5,
    "ramp": 0.2,
    "i94": 0.15,
    "bergen": 0.2,
}
OCCUPANCY_SHARE = 0.2


class Source(NamedTuple):
    """One set's readings on the local clock, in whole days."""

    values: Floats  # stations × days × slots of the day
    first_day: int  # since 1970
    measure: Measure
    share: float


def read_corpus(folder: Path, left_out: Collection[str] = ()) -> dict[str, Source]:
    """The training span of every set that is not left out."""
    sources = {
        name: _read(folder, OPEN_SETS[name], share)
        for name, share in SHARES.items()
        if name not in left_out
    }
    return sources | dict(_occupancies(sources))


def _read(folder: Path, data_set: DataSet, share: float) -> Source:
    panel = data_set._replace(start=None).read(folder).panel
    panel = panel.between(end=int(panel.slots[data_set.split(panel)])).trimmed()
    calendar = Calendar(data_set.timezone, panel.interval_s)
    local = calendar.local(panel.slots)
    days = local.day - local.day[0]
    shape = (len(panel.stations), days[-1] + 1, calendar.slots_per_day)
    values = np.full(shape, np.nan, np.float32)
    values[:, days, local.slot_of_day] = panel.values.T
    return Source(values, int(local.day[0]), panel.measure, share)


def _occupancies(sources: dict[str, Source]) -> Iterator[tuple[str, Source]]:
    """No set has occupancies. Flow over speed, which they are proportional to, stands in."""
    for name, counts in sources.items():
        speeds = sources.get(f"{name}-speed")
        if speeds and speeds.values.shape == counts.values.shape:
            density = counts.values / np.maximum(speeds.values, 5)
            yield (
                f"{name}-occupancy",
                Source(density, counts.first_day, "occupancy", OCCUPANCY_SHARE),
            )
