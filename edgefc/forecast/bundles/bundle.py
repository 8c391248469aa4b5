"""All that a device needs to forecast, as it is held in memory."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints, distinct
from edgefc.core.calendar import Calendar
from edgefc.core.readings import Measure, by_measure, measure_of
from edgefc.core.times import WEEK, format_duration, format_time
from edgefc.forecast.features import Recent
from edgefc.forecast.fitted import Arrays, Fitted, take_stations
from edgefc.forecast.history import History
from edgefc.forecast.intervals import Intervals
from edgefc.forecast.models import pretrained
from edgefc.forecast.profile import Profile

COLD_WIDTH = 2.5  # in units of noise, for a model other than `pretrained` that starts cold
COLD_WARM_UP_S = pretrained.HISTORY_WEEKS * WEEK  # of readings that a cold start goes back for


class MeasureScores(msgspec.Struct, frozen=True):
    """The mean absolute errors of one measure's series, in that measure's unit."""

    mae: float
    last_value_mae: float | None = None


class Scores(msgspec.Struct, frozen=True):
    """Mean absolute errors on the end of the training span, from a fit that had not seen it."""

    start: int
    end: int
    mae: float  # of the main measure, like the next
    last_value_mae: float | None = None
    by_measure: dict[Measure, MeasureScores] = {}


class Info(msgspec.Struct, frozen=True, kw_only=True):
    """What a bundle says of itself."""

    network: str | None = None
    model_version: int = 0
    model: str  # the recipe's name
    recipe: dict[str, Any] = {}
    interval_s: int
    timezone: str
    horizons: int
    measure: Measure = "count"
    stations: tuple[str, ...]  # the last axis of every array
    targets: tuple[str, ...]  # the stations that it forecasts; the rest are only inputs
    segments: dict[str, tuple[str, ...]] = {}  # travel-time series, with their stations
    neighbors: dict[str, tuple[str, ...]] = {}  # of each target
    owners: dict[str, str] = {}
    holidays: dict[date, str] = {}
    trained_from: int
    trained_until: int  # exclusive
    scores: Scores | None = None
    young: tuple[str, ...] = ()  # targets too new to validate; their own agents run them cold

    @property
    def is_cold(self) -> bool:
        """Whether it was never trained, as what an agent runs before it has a bundle."""
        return self.trained_from == self.trained_until

    def measure_of(self, station: str) -> Measure:
        """What this series measures: by its id's suffix, else the bundle's main measure."""
        return "travel_time" if station in self.segments else measure_of(station, self.measure)

    def by_measure(self) -> dict[Measure, list[str]]:
        """The targets by what they measure, the main measure first."""
        return by_measure(self.targets, self.measure, self.segments)

    def columns(self, stations: Iterable[str]) -> Ints:
        """Where these stations are in the arrays; -1 for one that is not."""
        column = {station: index for index, station in enumerate(self.stations)}
        return np.array([column.get(station, -1) for station in stations], int)


@dataclass(frozen=True)
class Bundle:
    """A model, and the engine's state after slot `origin`.

    The engine turns one bundle into the next and changes none, so keeping a reference is a
    snapshot, and packing one is a checkpoint.
    """

    info: Info
    origin: int
    learned_until: int  # the profile and the history hold the slots before this
    model: Fitted
    fallback: Fitted | None  # for stations that have gone dark; the profile if there is none
    profile: Profile
    history: History
    recent: Recent
    intervals: Intervals
    state: Arrays  # the engine's own, as `blank_state` lays it out, and perhaps a "stretch"

    def __repr__(self) -> str:
        info = self.info
        return (
            f"<Bundle: {info.model} for {len(info.targets):,} series, {info.horizons} horizons of "
            f"{format_duration(info.interval_s)}, trained until {format_time(info.trained_until)}>"
        )

    @property
    def calendar(self) -> Calendar:
        """The zone, interval and holidays that the bundle was trained with."""
        return self.history.calendar

    def inputs(self) -> dict[str, tuple[str, ...]]:
        """For each target, the stations whose readings its forecast uses."""
        info = self.info
        links = self.model.inputs(len(info.stations))
        return {
            target: tuple(
                station
                for index in dict.fromkeys(links[:, column].tolist())
                if (station := info.stations[index]) not in info.segments
            )
            for target, column in zip(info.targets, info.columns(info.targets), strict=True)
        }

    def served_by(self, own: Iterable[str]) -> list[str]:
        """What the owner of these stations forecasts: them, their neighbors and their segments.

        Its own young stations are left to the model that needs no fit.
        """
        info, mine = self.info, set(own)
        near = {other for station in mine for other in info.neighbors.get(station, ())}
        roads = {segment for segment, ends in info.segments.items() if mine.intersection(ends)}
        served = (mine | near | roads) - mine.intersection(info.young)
        return [target for target in info.targets if target in served]

    def for_owner(self, own: Iterable[str]) -> Self | None:
        """The bundle cut down to what the owner of these stations forecasts, if to anything.

        Its young stations are no targets, but stay named as young and keep their neighbors.
        """
        info, mine = self.info, set(own)
        if not (served := self.served_by(mine)):
            return None
        if len(served) == len(info.targets):
            return self
        kept = [*served, *sorted(mine.intersection(info.young))]
        young = tuple(station for station in info.young if station in kept)
        return self.cut(served).stamped(neighbors=_only(info.neighbors, kept), young=young)

    def cut(self, targets: Sequence[str], without: Collection[str] = ()) -> Self:
        """The bundle with just the stations that it takes to forecast these targets.

        Those in `without` go even so, and the model no longer reads them.
        """
        info, wanted = self.info, set(targets)
        links = self.model.inputs(len(info.stations))
        columns = distinct(links[:, info.columns(targets)])
        columns = columns[[info.stations[column] not in without for column in columns]]
        stations = tuple(info.stations[column] for column in columns)
        is_target = np.array([station in wanted for station in stations])
        return replace(
            self,
            info=msgspec.structs.replace(
                info,
                stations=stations,
                targets=tuple(station for station in stations if station in wanted),
                segments=_only(info.segments, stations),
                neighbors=_only(info.neighbors, targets),
                owners=_only(info.owners, stations),
                young=tuple(station for station in info.young if station in wanted),
            ),
            model=self.model.select(columns, is_target),
            fallback=self.fallback and self.fallback.select(columns, is_target),
            profile=Profile(**take_stations(self.profile.arrays, columns)),
            history=self.history.select(columns),
            recent=Recent(**take_stations(self.recent.arrays, columns)),
            intervals=Intervals(**take_stations(self.intervals.arrays, columns)),
            state=take_stations(self.state, columns),
        )

    def stamped(self, **changes: Any) -> Self:
        """Return the bundle with other values for some fields of `info`."""
        return replace(self, info=msgspec.structs.replace(self.info, **changes))

    def inheriting(self, earlier: "Bundle") -> Self:
        """Return the bundle with what the earlier one learned of stations that both forecast."""
        taught = set(earlier.info.targets)
        known = [station in taught for station in self.info.stations]
        columns = np.where(known, earlier.info.columns(self.info.stations), -1)
        return replace(self, model=earlier.model.teach(self.model, columns))


def blank_state(horizons: int, stations: int) -> dict[str, Floats]:
    """The engine's state before its first slot."""
    return {
        "forecast": np.full((horizons, stations), np.nan, np.float32),  # from the newest origin
        "presence": np.zeros(stations, np.float32),  # the model's share, against the fallback's
        "unusual": np.zeros((2, stations), np.float32),  # as `find_unusual` carries it
    }


def cold_bundle(
    stations: Sequence[str],
    calendar: Calendar,
    start: int,
    horizons: int = 12,
    measure: Measure = "count",
) -> Bundle:
    """The pretrained model with no history: what an agent runs for stations that no bundle covers.

    Its first slot will be `start`. Its forecasts rest on the last weeks' readings and nothing
    else, so an agent that starts again from its store gives the same ones.
    """
    count = len(stations)
    profile = Profile.empty(calendar.slots_per_day, count)
    return Bundle(
        info=Info(
            model="cold",
            interval_s=calendar.interval_s,
            timezone=calendar.timezone,
            horizons=horizons,
            measure=measure,
            stations=tuple(stations),
            targets=tuple(stations),
            holidays=dict(calendar.holidays),
            trained_from=start,
            trained_until=start,
        ),
        origin=start - calendar.interval_s,
        learned_until=start,
        model=pretrained.untrained([measure_of(station, measure) for station in stations]),
        fallback=None,
        profile=profile,
        history=History.empty(calendar, count),
        recent=Recent.blank(start, calendar, profile),
        intervals=Intervals.starting_at(np.full((horizons, 2, count), COLD_WIDTH)),
        state=blank_state(horizons, count),
    )


def _only(table: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}
