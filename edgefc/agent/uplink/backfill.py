"""Asking the center for the readings that a new bundle must catch up on and the store lacks."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from edgefc.agent.forecasting.runner import Runner
from edgefc.agent.store.store import Store
from edgefc.core.panel import Panel
from edgefc.core.readings import Reading
from edgefc.core.times import DAY
from edgefc.protocol.exchange import Recall, Recalled
from edgefc.protocol.fields import MAX_DEVICE_STATIONS


def find_gap(store: Store, track: Runner, slot: int) -> Recall | None:
    """The stations and the span, before this slot, that have readings missing."""
    info = track.info
    stations = [station for station in info.stations if station not in info.segments]
    lacking = np.zeros(len(stations), bool)
    slots: list[int] = []
    for start in range(track.wanted_since(slot), slot, DAY):
        end = min(start + DAY, slot)
        # A suspect reading is no gap: the center has nothing better.
        held = (reading._replace(quality="ok") for reading in store.known(start, end))
        panel = Panel.from_readings(held, stations, start, end, info.interval_s)
        lacking |= np.isnan(panel.values).any(axis=0)
        slots += panel.slots[np.isnan(panel.values).any(axis=1)].tolist()
    if not slots:
        return None
    wanted = [stations[index] for index in np.flatnonzero(lacking)[:MAX_DEVICE_STATIONS]]
    return Recall(wanted, slots[0], slots[-1] + info.interval_s)


class Backfill:
    """Fills one gap, an answer at a time. The runner then catches up anew."""

    def __init__(
        self,
        store: Store,
        track: Runner,
        slot: int,
        is_plausible: Callable[[Reading], bool] = lambda _: True,
    ) -> None:
        self.request = find_gap(store, track, slot)
        self._store, self._runner = store, track
        self._is_plausible = is_plausible
        self._gained = False

    def take(self, answer: Recalled) -> bool:
        """Store an answer's readings, and return whether it answered the request."""
        asked, interval_s = self.request, self._runner.info.interval_s
        if asked is None or not answer.start == asked.start < answer.end:
            return False
        readings = (
            reading
            for reading in map(Reading._make, answer.readings)
            if asked.start <= reading.slot < asked.end and reading.slot % interval_s == 0
        )
        if self._store.hear(filter(self._is_plausible, readings)):
            self._store.save()
            self._gained = True
        self.request = replace(asked, start=answer.end) if answer.end < asked.end else None
        if self.request is None and self._gained:
            self._runner.begin_again()
        return True
