"""Features, declared once: fitting, backtests and the device all get their `View` from here."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from edgefc.core.arrays import Array, Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.history import History
from edgefc.forecast.profile import Profile
from edgefc.forecast.view import MAX_LAGS, View

HALF_LIVES_S = np.array([0.5, 2, 8, 72]) * HOUR  # of the drifts and ratios
GAP_HALF_LIFE_S = HOUR / 2  # how fast a departure is forgotten through a gap
DRIFT_PRIOR = 0.02  # pulls a drift to zero once the readings behind it have faded
RATIO_PRIOR = 0.05  # of the mean reading; keeps an empty night from making a wild ratio
NEVER = 2**30  # slots of silence at a station never heard


@dataclass(frozen=True)
class Recent:
    """What features carry from one slot to the next. The last axis is the stations."""

    values: Floats  # back × stations
    usual: Floats  # back × stations
    departures: Floats  # back × stations
    sums: Floats  # (departure, usual traffic, presence) × half-lives × stations
    last: Floats
    silence: Ints

    @classmethod
    def blank(cls, first_slot: int, calendar: Calendar, profile: Profile) -> Self:
        """Nothing was heard before `first_slot`, so the best guess for that time is the usual."""
        interval_s, stations = calendar.interval_s, len(profile.level)
        # The longest day has 26 hours; features of yesterday reach a little further.
        shape = ((DAY + 2 * HOUR) // interval_s + MAX_LAGS, stations)
        before = calendar.local(first_slot - interval_s * np.arange(shape[0], 0, -1))
        return cls(
            values=np.full(shape, np.nan, np.float32),
            usual=profile.usual(before),
            departures=np.zeros(shape, np.float32),
            sums=np.zeros((3, len(HALF_LIVES_S), stations), np.float32),
            last=np.full(stations, np.nan, np.float32),
            silence=np.full(stations, NEVER, np.int32),
        )

    @property
    def arrays(self) -> dict[str, Array]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True)
class Block:
    """Consecutive slots on their way into the engine."""

    slots: Ints
    values: Floats  # slots × stations
    local: LocalTime  # slots + horizons
    usual: Floats  # (slots + horizons) × stations
    spread: Floats  # the same shape


def observe(
    recent: Recent,
    block: Block,
    calendar: Calendar,
    profile: Profile,
    history: History,
    learning: bool,
) -> tuple[View, Recent]:
    """The view from each slot of the block, and what to carry on from its last."""
    count, back = len(block.slots), len(recent.values)
    usual = block.usual[:count]
    heard = ~np.isnan(block.values)
    difference = block.values - usual
    known = ~np.isnan(difference)
    difference = np.where(known, difference, 0)

    keep = (0.5 ** (calendar.interval_s / HALF_LIVES_S)).astype(np.float32)[:, None]
    terms = np.stack([difference, np.where(known, usual, 0), known], axis=1, dtype=np.float32)
    sums = _accumulate(recent.sums, keep[None], (1 - keep) * terms[:, :, None])
    fade = np.float32(0.5 ** (calendar.interval_s / GAP_HALF_LIFE_S))
    departures = _accumulate(recent.departures[-1], fade * ~known, difference / profile.unit)
    last, silence = _newest(recent, block.values, heard)

    view = View(
        calendar=calendar,
        horizons=len(block.usual) - count,
        learning=learning,
        slots=block.slots,
        local=block.local,
        values=np.concatenate([recent.values, block.values]),
        usual=np.concatenate([recent.usual, block.usual]),
        spread=block.spread,
        departures=np.concatenate([recent.departures, departures]),
        drifts=sums[:, 0] / ((sums[:, 2] + DRIFT_PRIOR) * profile.unit),
        ratios=np.clip(
            sums[:, 0] / (sums[:, 1] + (sums[:, 2] + DRIFT_PRIOR) * RATIO_PRIOR * profile.level),
            -1,
            2,
        ),
        last=last,
        silence=silence,
        level=profile.level,
        unit=profile.unit,
        history=history,
    )
    kept = slice(count, count + back)
    return view, Recent(
        view.values[kept], view.usual[kept], view.departures[kept], sums[-1], last[-1], silence[-1]
    )


def _accumulate(before: Floats, keep: Floats, terms: Floats) -> Floats:
    """x[t] = keep[t] · x[t − 1] + terms[t], in place. One row of `keep` serves every slot."""
    for row, term in enumerate(terms):
        term += keep[row % len(keep)] * before
        before = term
    return terms


def _newest(recent: Recent, values: Floats, heard: Array) -> tuple[Floats, Ints]:
    """Each station's newest reading at each slot, and its age in slots."""
    rows = np.arange(len(values), dtype=np.int32)[:, None]
    newest = np.maximum.accumulate(np.where(heard, rows, -1 - recent.silence), axis=0)
    in_block = values[np.maximum(newest, 0), np.arange(values.shape[1])]
    return np.where(newest >= 0, in_block, recent.last), np.minimum(rows - newest, NEVER)
