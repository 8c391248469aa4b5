"""Events of unusual traffic: one when an episode is certain, and one when it is over.

The engine says only where an episode begins. Its size and its end come from the stored readings,
and the open episodes are kept in a file, so that neither a new bundle nor a restart loses an end.
"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from edgefc.agent.events import Events
from edgefc.agent.forecasting.runner import Known
from edgefc.core.arrays import Floats
from edgefc.core.durable import write_file
from edgefc.core.panel import Panel
from edgefc.core.readings import MAX_VALUE
from edgefc.core.times import DAY, format_duration, slot_at
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.unusual import episode_slots, first_far, first_ordinary
from edgefc.protocol.fields import to_time

FILE_NAME = "episodes.json"
MEASURED_S = DAY  # of a longer episode, the size is that of its first day

log = logging.getLogger(__name__)


class Episode(msgspec.Struct, frozen=True):
    """Unusual traffic at one station that is not yet over."""

    side: str  # "heavy" or "light"
    start: int


class _Span(NamedTuple):
    """One station's slots."""

    observed: Floats
    typical: Floats
    distance: Floats  # in spreads, toward the episode's side


class Episodes:
    """Follows each of a device's episodes from its first event to its last."""

    def __init__(self, state_dir: Path, known: Known, events: Events) -> None:
        self._path, self._known, self._events = state_dir / FILE_NAME, known, events
        try:
            self._open = msgspec.json.decode(self._path.read_bytes(), type=dict[str, Episode])
        except (OSError, msgspec.DecodeError):  # the center lets an episode with no end lapse
            self._open = {}

    def follow(self, bundles: Sequence[Bundle], slot: int, begun: Mapping[str, str]) -> None:
        """Raise this slot's events, given the stations where an engine saw an episode begin."""
        before = dict(self._open)
        self._open = {
            station: episode
            for station, episode in before.items()
            if any(station in bundle.info.targets for bundle in bundles)
            and episode.start <= slot  # or a clock went back
        }
        for bundle in bundles:
            if stations := [s for s in bundle.info.targets if s in self._open or s in begun]:
                self._follow(bundle, stations, slot, begun)
        if self._open != before:
            self._save()

    def _follow(
        self, bundle: Bundle, stations: Sequence[str], slot: int, begun: Mapping[str, str]
    ) -> None:
        step = bundle.info.interval_s
        now = slot + step
        since = now - 3 * episode_slots(step)[1] * step  # room for gaps among the ordinary readings
        recent = self._panel(bundle, since, now)
        for station in stations:
            if episode := self._open.get(station):
                row = first_ordinary(_span(bundle, recent, station, episode.side).distance, step)
                if (side := begun.get(station, episode.side)) != episode.side:
                    row = first_far(_span(bundle, recent, station, side).distance)
                if row is not None:
                    end = max(since + row * step, episode.start + step)
                    self._tell(bundle, station, self._open.pop(station), now, end)
            if station in begun and station not in self._open:
                side = begun[station]
                start = since + step * first_far(_span(bundle, recent, station, side).distance)
                self._open[station] = Episode(side, start)
                self._tell(bundle, station, self._open[station], now, None)

    def _tell(
        self, bundle: Bundle, station: str, episode: Episode, now: int, end: int | None
    ) -> None:
        start = slot_at(episode.start, bundle.info.interval_s)
        panel = self._panel(bundle, start, min(end or now, start + MEASURED_S))
        span = _span(bundle, panel, station, episode.side)
        both = np.stack([span.observed, span.typical])[:, ~np.isnan(span.distance)].astype(float)
        means = both.mean(axis=1).clip(0, MAX_VALUE).round(1).tolist() if both.size else [None] * 2
        text = f"traffic is unusually {episode.side}"
        if end:
            lasted = format_duration(end - episode.start)
            text = f"traffic is back to typical, after {lasted} of {episode.side} traffic"
        fields = {"observed": means[0], "typical": means[1], "start": to_time(episode.start)}
        self._events.add(
            "unusual_traffic", text, station, now, {**fields, "end": end and to_time(end)}
        )

    def _panel(self, bundle: Bundle, start: int, end: int) -> Panel:
        info = bundle.info
        return Panel.from_readings(
            self._known(start, end), info.stations, start, end, info.interval_s
        )

    def _save(self) -> None:
        try:
            write_file(self._path, msgspec.json.encode(self._open))
        except OSError as error:
            log.warning(
                "%s: %s. A restart would lose the end of an event.", self._path, error.strerror
            )


def _span(bundle: Bundle, panel: Panel, station: str, side: str) -> _Span:
    profile, column = bundle.profile, bundle.info.stations.index(station)
    local = bundle.calendar.local(panel.slots)
    observed, typical = panel.values[:, column], profile.usual(local)[:, column]
    distance = (observed - typical) / (profile.unit[column] * profile.spread(local)[:, column])
    return _Span(observed, typical, distance if side == "heavy" else -distance)
