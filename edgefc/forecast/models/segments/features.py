"""The four groups of features behind a segment's travel time, for fitting and forecasting alike.

They are the similarity, static, flow and combined features of Wu, Lyu, Lu and Mahajan (2022).
Travel times are given as shares above the segment's usual time, so one set of trees serves all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import LocalTime
from edgefc.core.times import HOUR
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.segments.gaussian_process import fill_from_past
from edgefc.forecast.models.segments.similar import (
    NEVER,
    SIZES,
    STATISTICS,
    distances,
    nearest,
    summarize,
)
from edgefc.forecast.profile import DAY_OFF, day_kind
from edgefc.forecast.view import View

LAGS = 4
REACH_S = HOUR  # similar moments lie within this of the origin's time of day, or within 2 slots
MOST_REACH = 6  # slots; more would only slow the search
OTHER_KIND_OF_DAY = 0.15  # added to the distance of a day off from a working day
PER_HOUR_APART = 0.1  # and for each hour between the two times of day
PER_DAY_APART = 0.006  # and for each day between the two, since roads change
MISSING = -1  # stands for an unknown flow, below every real one
SATURDAY = 5


def is_day_off(local: LocalTime) -> Ints:
    """1 for each slot of a weekend or a holiday, else 0."""
    return DAY_OFF[day_kind(local)].astype(int)


def segment_columns(model: Fitted) -> Ints:
    """Which columns are segments with travel times to learn from."""
    return np.flatnonzero(model.arrays["median_s"] > 0)


def coarse(values: Floats) -> Floats:
    """Round to half precision, so that a split between two values is the same in float32."""
    most = np.finfo(np.float16).max
    rounded: Floats = np.clip(values, -most, most).astype(np.float16)
    return rounded


def live_flows(model: Fitted, view: View) -> Floats:
    """Like `view.values`, in mean readings, with short gaps at the linked stations filled."""
    links = model.links["stations"]
    filled = fill_from_past(view, model.arrays["kernels"], np.unique(links[links >= 0]), LAGS)
    flows: Floats = filled / view.level
    return flows


@dataclass(frozen=True)
class Scene:
    """A model's table of the past, beside what a view shows of the present."""

    model: Fitted
    view: View
    flows: Floats  # from `live_flows`

    def features(self, segment: int, origins: Ints, horizons: Ints, usual: Floats) -> Floats:
        """The trees' inputs for one segment: (origins × horizons) × features.

        `horizons` has a row for each origin, counted from 1. `usual` holds the travel time's
        quartiles at the slots forecast: quartiles × origins × horizons.
        """
        view, arrays = self.view, self.model.arrays
        ahead = LocalTime._make(field[origins[:, None] + horizons] for field in view.local)
        off = is_day_off(ahead)
        similar = self._similar(segment, origins, horizons)
        groups = [
            similar.reshape(*horizons.shape, -1),
            _combined(similar[:, :, 0], usual[1], arrays["static"][0, segment]),
            np.stack([*usual, horizons, ahead.slot_of_day, ahead.weekday, off], axis=-1),
            arrays["static"][:, segment],
            self._flow(segment, origins),
        ]
        groups = [np.broadcast_to(g, (*horizons.shape, g.shape[-1])) for g in groups]
        return coarse(np.concatenate(groups, axis=-1).reshape(horizons.size, -1))

    def _similar(self, segment: int, origins: Ints, horizons: Ints) -> Floats:
        """origins × horizons × metrics × sizes × statistics."""
        past, links = self.model.arrays["past"], self.model.links["stations"][:, segment]
        links = links[links >= 0]
        now = self.view.lags(self.flows, LAGS)[origins[:, None], :, links].reshape(
            len(origins), len(links) * LAGS
        )
        counts, times = past[:, links], np.append(past[:, segment], np.nan).astype(np.float32)
        followed = np.full((*horizons.shape, 2, SIZES[-1]), np.nan, np.float32)
        for rows, moments, penalty in self._candidates(origins):
            then = counts[moments[:, None] + np.arange(1 - LAGS, 1)].transpose(0, 2, 1)
            distance = distances(
                now[rows], then.reshape(len(moments), now.shape[1]).astype(np.float32)
            )
            found = nearest(distance + penalty).transpose(1, 0, 2)[:, None]
            later = moments[found] + horizons[rows][:, :, None, None]
            later = np.where((found >= 0) & (later < len(past)), later, -1)
            followed[rows, ..., : found.shape[-1]] = times[later]
        return summarize(followed)

    def _candidates(self, origins: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Origins of one hour, the past moments near it, and what to add to their distances."""
        view, interval_s = self.view, self.view.calendar.interval_s
        day, slot, off = self.model.shared["past_times"]
        per_day, per_hour = view.calendar.slots_per_day, HOUR // interval_s
        reach = min(max(REACH_S // interval_s, 2), MOST_REACH)
        our_slot = view.local.slot_of_day[origins]
        for hour in np.unique(our_slot // per_hour):
            rows = np.flatnonzero(our_slot // per_hour == hour)
            near = (slot - hour * per_hour + reach) % per_day < per_hour + 2 * reach
            moments = np.flatnonzero(near[LAGS - 1 :]) + LAGS - 1
            if not len(moments):
                continue
            ours = origins[rows, None]
            apart = np.abs(our_slot[rows, None] - slot[moments])
            across_midnight = apart > reach
            apart = np.minimum(apart, per_day - apart)
            days_apart = np.abs(view.local.day[ours] - day[moments])
            penalty = PER_HOUR_APART * apart / per_hour + PER_DAY_APART * days_apart
            penalty += OTHER_KIND_OF_DAY * (self._off[ours] != off[moments])
            # The origin's own day would give its answer away, also from just across midnight.
            barred = (apart > reach) | (days_apart <= across_midnight)
            yield rows, moments, np.where(barred, NEVER, penalty).astype(np.float32)

    def _flow(self, segment: int, origins: Ints) -> Floats:
        """Traffic at the segment's own stations, then at the others: origins × 1 × features."""
        view, links = self.view, self.model.links["stations"][:, segment]
        own = np.arange(len(links)) < self.model.arrays["own_stations"][segment]
        rows = view.back + origins[:, None]
        columns = []
        for stations in (links[own & (links >= 0)], links[~own & (links >= 0)]):
            lags = self.flows[(rows + np.arange(1 - LAGS, 1))[..., None], stations]
            drifts = view.ratios[origins[:, None, None], np.arange(3)[:, None], stations] + 1
            columns += [_mean_of_known(lags), _mean_of_known(drifts)]
        return np.hstack(columns)[:, None]

    @cached_property
    def _off(self) -> Ints:
        return is_day_off(self.view.local)


def _mean_of_known(table: Floats) -> Floats:
    count = (~np.isnan(table)).sum(axis=-1)
    return np.where(count > 0, np.nansum(table, axis=-1) / np.maximum(count, 1), MISSING)


def _combined(similar: Floats, usual: Floats, shortest: Floats) -> Floats:
    """The paper's combinations, from ... × sizes × statistics. Differences stand for ratios."""
    median, spread = (similar[..., STATISTICS.index(name)] for name in ("median", "spread"))
    k30, k50, k100 = (SIZES.index(size) for size in (30, 50, 100))
    return np.stack(
        [
            median[..., k50] - shortest,
            median[..., k50] - spread[..., k50],
            median[..., k50] + 2 * spread[..., k50],
            median[..., k30] - median[..., k100],
            median[..., k50] - usual,
        ],
        axis=-1,
    )
