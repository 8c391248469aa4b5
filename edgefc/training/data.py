"""What a model's `fit` is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.core.network import Topology
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.features import Block, Recent, observe
from edgefc.forecast.history import History
from edgefc.forecast.profile import Profile
from edgefc.forecast.view import View, windows
from edgefc.training import neighbors
from edgefc.training.profile import UsualTraffic, fit_profile


@dataclass(frozen=True)
class Surroundings:
    """What is known of a network beside its readings."""

    timezone: str
    topology: Topology = field(default_factory=Topology)
    holidays: Mapping[date, str] = field(default_factory=dict)
    weather: Panel | None = None  # hourly; its "stations" are the variables


@dataclass(frozen=True)
class TrainingData:
    """A training span. Every slot of `panel` is an origin of `view`.

    A recipe is fitted twice: for validation (`rehearsal`) on all but the end of the span,
    and on the whole. Both share `memo`, so the second can start from the first one's work.
    """

    panel: Panel  # segments' travel times are columns too
    surroundings: Surroundings
    horizons: int
    rehearsal: bool = False
    memo: dict[str, Any] = field(default_factory=dict)
    previous: Bundle | None = None  # the bundle that this one will replace
    progress: Progress = no_progress
    young: tuple[str, ...] = ()  # stations with too short a past for others to lean on

    @cached_property
    def calendar(self) -> Calendar:
        """The span's zone, interval and holidays."""
        around = self.surroundings
        return Calendar(around.timezone, self.panel.interval_s, around.holidays)

    @cached_property
    def is_segment(self) -> Bools:
        """For each column, whether it holds travel times."""
        segments = {segment.id for segment in self.surroundings.topology.segments}
        return np.array([station in segments for station in self.panel.stations])

    @cached_property
    def live_values(self) -> Floats:
        """The panel's values as a device would have had them, so without travel times."""
        return np.where(self.is_segment, np.float32(np.nan), self.panel.values)

    @property
    def profile(self) -> Profile:
        """Typical traffic as it stands at the end of the span."""
        return self._usual_traffic.profile

    @cached_property
    def view(self) -> View:
        """The features at every slot of the span."""
        return self.observe(self.live_values)[0]

    @cached_property
    def targets(self) -> Floats:
        """What followed each origin, origins × horizons × stations; NaN if unknown or a segment."""
        values = self.live_values
        beyond = np.full((self.horizons, values.shape[1]), np.nan, np.float32)
        return windows(np.concatenate([values, beyond]), 1, len(values), self.horizons)

    @cached_property
    def history(self) -> History:
        """The whole span to look things up in. A `fit` must keep out each origin's own day."""
        empty = History.empty(self.calendar, len(self.panel.stations))
        return empty.with_readings(self.panel.slots, self.live_values, len(self.panel.values))

    def observe(self, values: Floats) -> tuple[View, Recent]:
        """Features of other values from the span's start: of fewer, or with some dropped."""
        count = len(values) + self.horizons
        local = LocalTime._make(field[:count] for field in self._local)
        _, usual, spread = self._usual_traffic
        block = Block(self.panel.slots[: len(values)], values, local, usual[:count], spread[:count])
        blank = Recent.blank(self.panel.start, self.calendar, self.profile)
        return observe(blank, block, self.calendar, self.profile, self.history, learning=False)

    def nearest(self, count: int) -> Ints:
        """Each station's nearest by edges, else coordinates, else correlation; -1 is none."""
        stations, topology = self.panel.stations, self.surroundings.topology
        known = neighbors.first_known(
            neighbors.by_edges(stations, topology.edges, count),
            neighbors.by_coordinates(stations, topology.places, count),
        )
        if (known >= 0).any(axis=0).all():
            return known
        return neighbors.first_known(known, self.correlated(count))

    def correlated(self, count: int) -> Ints:
        """Each station's most correlated, best first: neighbors × stations; -1 is none."""
        young = np.array([station in self.young for station in self.panel.stations])
        return neighbors.by_correlation(self.view.now(self.view.departures), count, young)

    @cached_property
    def _local(self) -> LocalTime:
        ahead = np.arange(len(self.panel.values) + self.horizons)
        return self.calendar.local(self.panel.start + self.panel.interval_s * ahead)

    @cached_property
    def _usual_traffic(self) -> UsualTraffic:
        return fit_profile(self.panel.values, self._local, self.calendar.slots_per_day)
