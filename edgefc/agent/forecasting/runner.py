"""One engine, kept level with the store, so that it gives what `edgefc forecast` would."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from edgefc.core.calendar import Calendar
from edgefc.core.panel import Panel
from edgefc.core.readings import Measure, Reading
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import COLD_WARM_UP_S, Bundle, cold_bundle
from edgefc.forecast.engine import Engine, Forecasts
from edgefc.forecast.history import History
from edgefc.protocol.fields import YEAR_2200
from edgefc.protocol.messages import COUNTS_SLOTS

CATCH_UP_S = 28 * DAY  # of readings since a bundle's origin; older ones are passed over
WARM_UP_S = 3 * DAY  # of readings for a bundle whose origin lies ahead
BLOCK_CELLS = 2500  # a dozen slots of a large cabinet: a day at once would take megabytes more

# States to go back to. Two gaps between them span a counts message, and so all that it can heal.
MARKS = 3
MARK_EVERY = COUNTS_SLOTS // 2

Known = Callable[[int, int], Sequence[Reading]]  # the readings from one slot until another


class Runner:
    """Steps one bundle through the store's readings.

    `earlier` hands on what it has learned, once the new bundle has caught up.
    """

    def __init__(self, bundle: Bundle, known: Known, earlier: Bundle | None = None) -> None:
        if earlier:  # only its model is wanted, and its history would hold megabytes for hours
            earlier = replace(earlier, history=History.empty(earlier.calendar, 0))
        self.info = bundle.info
        self._known = known
        self._engine = Engine(bundle, block_cells=BLOCK_CELLS)
        self._opening: tuple[Bundle, Bundle | None] | None = bundle, earlier
        self._earlier = earlier
        self._marks: deque[Bundle] = deque(maxlen=MARKS)  # oldest first
        self._before_last: Bundle | None = None
        self._revised: int | None = None

    @classmethod
    def cold(
        cls,
        stations: Sequence[str],
        calendar: Calendar,
        known: Known,
        horizons: int = 12,
        measure: Measure = "count",
    ) -> "Runner":
        """A runner of the pretrained model. Its first step warms it up from the store."""
        return cls(cold_bundle(stations, calendar, YEAR_2200, horizons, measure), known)

    @property
    def bundle(self) -> Bundle:
        return self._engine.bundle

    def step(self, slot: int) -> Forecasts:
        """Forecast from this slot, wherever the engine stood."""
        self._go_back()
        if slot < self._engine.next_slot:
            self._restart_before(slot)
        reach_s = COLD_WARM_UP_S if self.info.is_cold else CATCH_UP_S
        for start in range(max(self._engine.next_slot, slot - reach_s), slot, DAY):
            panel = self._panel(start, min(start + DAY, slot))
            if not np.isnan(panel.values).all():
                self._engine.catch_up(panel)
        if self._earlier:
            self._engine.bundle, self._earlier = self.bundle.inheriting(self._earlier), None
        self._mark()
        return self._engine.step(slot, self._panel(slot, slot + self.info.interval_s).values[0])

    def revise(self, slot: int) -> None:
        """A reading of this slot has come late. The next step goes back for it, if it can."""
        if self._marks and self._marks[0].origin < slot <= self.bundle.origin:
            self._revised = min(slot, self._revised or slot)

    def wanted_since(self, slot: int) -> int:
        """Where the readings begin that lead from the bundle as it was opened up to this slot."""
        origin = self._opening[0].origin if self._opening else slot - self.info.interval_s
        if origin >= slot:
            return slot - WARM_UP_S
        return max(origin + self.info.interval_s, slot - CATCH_UP_S)

    def begin_again(self) -> None:
        """The store has gained readings from long ago: catch up anew at the next step."""
        if self._opening:
            self._engine.bundle, self._earlier = self._opening
            self._marks.clear()
            self._before_last = self._revised = None

    def settle(self) -> Bundle | None:
        """The newest state that late readings cannot change. There is no beginning again after."""
        if not self._marks:
            return None
        self._opening = None
        return self._marks[0]

    def usual(self, station: str, slot: int) -> float | None:
        if station not in self.info.targets:
            return None
        local = self.bundle.calendar.local(np.array([slot]))
        usual = float(self.bundle.profile.usual(local)[0, self.info.stations.index(station)])
        return None if np.isnan(usual) else usual

    def _go_back(self) -> None:
        revised, self._revised = self._revised, None
        if revised is None:
            return
        while self._marks[-1].origin >= revised:
            self._marks.pop()
        recent = self._before_last
        self._engine.bundle = recent if recent and recent.origin < revised else self._marks[-1]

    def _restart_before(self, slot: int) -> None:
        """From the first reading at hand, since the bundle forgets its history from there on."""
        span = COLD_WARM_UP_S if self.info.is_cold else WARM_UP_S
        days = (self._known(start, start + DAY) for start in range(slot - span, slot, DAY))
        first_day = next(filter(None, days), ())
        self._engine.restart_at(min((reading.slot for reading in first_day), default=slot))
        self._marks.clear()

    def _mark(self) -> None:
        self._before_last = bundle = self.bundle
        gap_s = MARK_EVERY * self.info.interval_s
        if not self._marks or bundle.origin - self._marks[-1].origin >= gap_s:
            self._marks.append(bundle)

    def _panel(self, start: int, end: int) -> Panel:
        info = self.info
        readings = self._known(start, end)
        return Panel.from_readings(readings, info.stations, start, end, info.interval_s)
