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
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import Bundle, blank_state
from edgefc.forecast.features import Block, Recent, observe
from edgefc.forecast.intervals import FIRST_STRETCH, stretch_step
from edgefc.forecast.limits import Limits
from edgefc.forecast.models import pretrained
from edgefc.forecast.predictors import dark_after
from edgefc.forecast.unusual import find_unusual, with_guessed_spreads
from edgefc.forecast.view import View

LIVE, PARTIAL, CALENDAR, COLD = (BASES.index(b) for b in ("live", "partial", "calendar", "cold"))
DECIMALS = 2  # of forecasts as they are published and written
FADE_SLOTS = 3  # to pass from the model to the fallback, or back
LONGEST_GAP_S = 2 * DAY  # is stepped through; after a longer one nothing recent is left to carry
COLD_FORECASTS = 4  # the slots that a cold engine forecasts from at the end of catching up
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
        self._dark_after = dark_after(info.interval_s)
        self._stretch_step = stretch_step(info.interval_s)
        self._is_cold = info.is_cold

    @property
    def next_slot(self) -> int:
        """The slot that follows the newest one taken."""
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
        for slots, values in self._blocks(panel):
            yield self._take(slots, values)

    def catch_up(self, panel: Panel) -> None:
        """Take the panel's slots that are new, for what they teach.

        A cold engine learns nothing from its own forecasts, so it saves itself nearly all of them.
        """
        if self._is_cold and self.bundle.model.kind == pretrained.KIND:
            early = panel.between(end=panel.end - COLD_FORECASTS * panel.interval_s)
            for slots, values in self._blocks(early):
                self._take_unforecast(slots, values)
        for _ in self.run(panel):
            pass

    def _blocks(self, panel: Panel) -> Iterator[tuple[Ints, Floats]]:
        """The panel's new slots with their values, in runs that lie within one local day."""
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
                yield slots[rows], panel.values[rows]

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
            state={**bundle.state, **blank_state(info.horizons, len(info.stations))},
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

    def _observe(self, slots: Ints, values: Floats) -> tuple[Bundle, View]:
        """The bundle with the next slots in its features, and the view from them."""
        bundle, info = self.bundle, self.bundle.info
        values = np.where(self._is_segment, np.nan, values).astype(np.float32)
        around = bundle.origin + info.interval_s * np.arange(len(slots) + info.horizons + 1)
        local = bundle.calendar.local(around)
        if self.learning and local.day[0] != local.day[1]:
            bundle = _close_day(bundle)
            if self._is_cold:
                bundle = replace(bundle, profile=with_guessed_spreads(bundle.profile))
        local = LocalTime._make(field[1:] for field in local)

        block = Block(
            slots, values, local, bundle.profile.usual(local), bundle.profile.spread(local)
        )
        view, recent = observe(
            bundle.recent, block, bundle.calendar, bundle.profile, bundle.history, self.learning
        )
        return replace(bundle, origin=int(slots[-1]), recent=recent), view

    def _take(self, slots: Ints, values: Floats) -> Forecasts:
        """Take the next slots, all of one local day, and forecast from each."""
        bundle, view = self._observe(slots, values)
        readings, state = view.now(view.values), dict(bundle.state)
        value, reach, model = bundle.model.predict_with_reach(view)
        presence = self._presence(view.silence)
        value = _with_fallback(value, presence, bundle, view)
        if reach is None:
            bounds, intervals = bundle.intervals.around(value, readings, self.learning)
        elif "stretch" in state:
            bounds, intervals, state["stretch"] = bundle.intervals.shaped(
                value, readings, reach, state["stretch"], self._stretch_step * self.learning
            )
        else:
            fixed = np.full_like(bundle.intervals.widths, FIRST_STRETCH)
            bounds, intervals, _ = bundle.intervals.shaped(value, readings, reach, fixed, 0)
        one_step = np.concatenate([bundle.intervals.issued[-1:, 0], bounds[:-1, 0]])
        unusual, runs = find_unusual(state["unusual"], view, one_step)

        state |= {"forecast": value[-1], "presence": presence[-1], "unusual": runs}
        self.bundle = replace(bundle, model=model, intervals=intervals, state=state)
        basis = self._basis(view.silence)
        return Forecasts(slots, *self._limited(slots, value, bounds), basis, unusual)

    def _take_unforecast(self, slots: Ints, values: Floats) -> None:
        """As `_take`, with no forecast. Any reading far from typical traffic counts as a break."""
        bundle, view = self._observe(slots, values)
        usual = np.stack([view.now(view.usual)] * 2, axis=1)
        _, runs = find_unusual(bundle.state["unusual"], view, usual)
        self.bundle = replace(bundle, state={**bundle.state, "unusual": runs})

    def _limited(
        self, origins: Ints, value: Floats, bounds: Floats
    ) -> tuple[Floats, Floats, Floats]:
        info = self.bundle.info
        slots = origins[:, None] + info.interval_s * np.arange(1, info.horizons + 1)
        return self._limits.apply(self.bundle, slots, value, bounds[:, :, 0], bounds[:, :, 1])

    def _presence(self, silence: Ints) -> Floats:
        """The model's share: it fades out once a station and all its inputs are silent."""
        if self._is_cold:  # it has no calendar to fade to
            return np.ones(silence.shape, np.float32)
        heard = silence[:, self._inputs].min(axis=1) < self._dark_after
        presence = np.where(heard, np.float32(1 / FADE_SLOTS), np.float32(-1 / FADE_SLOTS))
        before = self.bundle.state["presence"]
        for row in presence:
            before = row[:] = np.minimum(np.maximum(before + row, 0), 1)
        return presence

    def _basis(self, silence: Ints) -> Ints:
        if self._is_cold or self.bundle.model.kind == "cold":
            return np.full(silence.shape, COLD)
        inputs = silence[:, self._inputs]
        complete = ((inputs == 0) | self._is_segment[self._inputs]).all(axis=1)
        own = np.where(self._is_segment, inputs.min(axis=1), silence)
        return np.where(own >= self._dark_after, CALENDAR, np.where(complete, LIVE, PARTIAL))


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
