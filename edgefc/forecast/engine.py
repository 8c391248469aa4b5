"""The one engine behind the agent, `forecast` and `backtest`. It does no I/O and reads no clock.

It gives the same numbers whether slots come one by one or a month at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import LocalTime
from edgefc.core.panel import Panel
from edgefc.core.readings import BASES, MAX_VALUE
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles.bundle import Bundle, blank_state
from edgefc.forecast.features import Block, Recent, observe
from edgefc.forecast.limits import Limits
from edgefc.forecast.unusual import find_unusual
from edgefc.forecast.view import View

LIVE, PARTIAL, CALENDAR, COLD = (BASES.index(b) for b in ("live", "partial", "calendar", "cold"))
DECIMALS = 2  # of forecasts as they are published and written
SILENT_AFTER_S = HOUR  # or three slots, if that is longer
FADE_SLOTS = 3  # to pass from the model to the fallback, or back
LONGEST_GAP_S = 2 * DAY  # is stepped through; after a longer one nothing recent is left to carry
BLOCK_CELLS = 2_000_000  # origins × horizons × stations at once, to bound memory


@dataclass(frozen=True)
class Forecasts:
    """Stations are in the order of `Info.stations`. A cold one never heard from is NaN."""

    origins: Ints
    value: Floats  # origins × horizons × stations
    lower: Floats
    upper: Floats
    basis: Ints  # origins × stations, indexing `BASES`
    unusual: Ints  # origins × stations: 1 where unusually heavy traffic begins, −1 light


class Engine:
    """Carries a bundle forward through time. Assign an earlier `bundle` to go back to it."""

    def __init__(
        self, bundle: Bundle, frozen: bool = False, block_cells: int = BLOCK_CELLS
    ) -> None:
        info = bundle.info
        self.bundle = bundle
        self.learning = not frozen
        self._block_slots = max(block_cells // (info.horizons * len(info.stations)), 1)
        self._inputs = bundle.model.inputs(len(info.stations))
        # Travel times are never read live, so a backtest must not show them to the model either.
        self._is_segment = np.array([station in info.segments for station in info.stations])
        self._limits = Limits(info)
        self._silent_after = max(SILENT_AFTER_S // info.interval_s, 3)

    @property
    def next_slot(self) -> int:
        return self.bundle.origin + self.bundle.info.interval_s

    def latest(self) -> Forecasts:
        """The forecast from the newest slot taken: in a fresh bundle, the last one of training."""
        bundle = self.bundle
        value, bounds = bundle.state["forecast"][None], bundle.intervals.issued[-1:]
        basis = self._basis(bundle.recent.silence[None])
        origins = np.array([bundle.origin])
        return Forecasts(origins, *self._limited(origins, value, bounds), basis, basis * 0)

    def step(self, slot: int, values: Floats) -> Forecasts:
        """Take one slot's values, in the order of `Info.stations`, and forecast from it."""
        self._move_to(slot)
        return self._take(np.array([slot]), values[None])

    def run(self, panel: Panel) -> Iterator[Forecasts]:
        """Take the panel's slots that are new, and forecast from each, at most a day at a time."""
        info = self.bundle.info
        panel = panel.between(max(panel.start, self.next_slot)).select(info.stations)
        if not len(panel.values):
            return
        self._move_to(panel.start)
        slots = panel.slots
        midnights = np.flatnonzero(np.diff(self.bundle.calendar.local(slots).day)) + 1
        for first, stop in zip([0, *midnights], [*midnights, len(slots)], strict=True):
            for row in range(first, stop, self._block_slots):
                rows = slice(row, min(row + self._block_slots, stop))
                yield self._take(slots[rows], panel.values[rows])

    def catch_up(self, panel: Panel) -> None:
        """Take the panel's slots that are new, for what they teach."""
        for _ in self.run(panel):
            pass

    def restart_at(self, slot: int) -> None:
        """Forget recent traffic and make `slot` the next one, whether it is earlier or later."""
        bundle, info = self.bundle, self.bundle.info
        self.bundle = replace(
            bundle,
            origin=slot - info.interval_s,
            learned_until=slot,
            history=bundle.history.before(slot),
            recent=Recent.blank(slot, bundle.calendar, bundle.profile),
            intervals=replace(bundle.intervals, issued=bundle.intervals.issued * np.nan),
            state=blank_state(info.horizons, len(info.stations)),
        )

    def _move_to(self, slot: int) -> None:
        info, start = self.bundle.info, self.next_slot
        if slot < start or slot % info.interval_s:
            raise ValueError(f"slot {slot} cannot follow {self.bundle.origin}")
        if slot > start:
            end = min(slot, start + LONGEST_GAP_S)
            self.catch_up(Panel.from_readings([], info.stations, start, end, info.interval_s))
            if end < slot:
                self.restart_at(slot)

    def _take(self, slots: Ints, values: Floats) -> Forecasts:
        """The next slots, all of one local day."""
        bundle, info = self.bundle, self.bundle.info
        values = np.where(self._is_segment, np.nan, values).astype(np.float32)
        around = bundle.origin + info.interval_s * np.arange(len(slots) + info.horizons + 1)
        local = bundle.calendar.local(around)
        if self.learning and local.day[0] != local.day[1]:
            bundle = _close_day(bundle)
        local = LocalTime._make(field[1:] for field in local)

        block = Block(
            slots, values, local, bundle.profile.usual(local), bundle.profile.spread(local)
        )
        view, recent = observe(
            bundle.recent, block, bundle.calendar, bundle.profile, bundle.history, self.learning
        )
        value, model = bundle.model.predict(view)
        presence = self._presence(view.silence)
        value = _with_fallback(value, presence, bundle, view)
        bounds, intervals = bundle.intervals.around(value, values, self.learning)
        one_step = np.concatenate([bundle.intervals.issued[-1:, 0], bounds[:-1, 0]])
        unusual, runs = find_unusual(bundle.state["unusual"], view, one_step)

        state = {"forecast": value[-1], "presence": presence[-1], "unusual": runs}
        origin = int(slots[-1])
        self.bundle = replace(
            bundle, origin=origin, model=model, recent=recent, intervals=intervals, state=state
        )
        basis = self._basis(view.silence)
        return Forecasts(slots, *self._limited(slots, value, bounds), basis, unusual)

    def _limited(
        self, origins: Ints, value: Floats, bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        info = self.bundle.info
        slots = origins[:, None] + info.interval_s * np.arange(1, info.horizons + 1)
        return self._limits.apply(self.bundle, slots, value, bounds[:, :, 0], bounds[:, :, 1])

    def _presence(self, silence: Ints) -> Floats:
        """The model's share: it fades out once a station and all its inputs are silent."""
        heard = silence[:, self._inputs].min(axis=1) < self._silent_after
        presence = np.where(heard, np.float32(1 / FADE_SLOTS), np.float32(-1 / FADE_SLOTS))
        before = self.bundle.state["presence"]
        for row in presence:
            before = row[:] = np.minimum(np.maximum(before + row, 0), 1)
        return presence

    def _basis(self, silence: Ints) -> Ints:
        if self.bundle.model.kind == "cold":
            return np.full(silence.shape, COLD)
        inputs = silence[:, self._inputs]
        complete = ((inputs == 0) | self._is_segment[self._inputs]).all(axis=1)
        own = np.where(self._is_segment, inputs.min(axis=1), silence)
        return np.where(own >= self._silent_after, CALENDAR, np.where(complete, LIVE, PARTIAL))


def _with_fallback(value: Floats, presence: Floats, bundle: Bundle, view: View) -> Floats:
    """Mix in the calendar where stations are dark, or the model has nothing to say."""
    said = np.isfinite(value)
    if not said.all() or presence.min() < 1:
        usual = bundle.fallback.predict(view)[0] if bundle.fallback else view.ahead(view.usual)
        value = np.where(said, value, usual)
        mixed = value + (1 - presence[:, None]) * (usual - value)
        value = np.where(np.isnan(usual), value, mixed)
    return np.minimum(np.maximum(value, 0, dtype=np.float32), MAX_VALUE)


def _close_day(bundle: Bundle) -> Bundle:
    """Teach the profile and the history the day that has just ended."""
    interval_s = bundle.info.interval_s
    end = bundle.origin + interval_s
    slots = end - interval_s * np.arange(len(bundle.recent.values), 0, -1)
    new = slots >= bundle.learned_until
    slots, values = slots[new], bundle.recent.values[new]
    if np.isnan(values).all():
        return replace(bundle, learned_until=end)
    bundle.history.drop_derived()  # a snapshot may keep yesterday's history alive for hours
    weeks = max(part.history_weeks for part in bundle.model.walk())
    return replace(
        bundle,
        learned_until=end,
        profile=bundle.profile.with_day(bundle.calendar.local(slots), values),
        history=bundle.history.with_readings(slots, values, weeks),
    )
