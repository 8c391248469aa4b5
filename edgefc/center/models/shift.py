"""Whether the newest week of readings is at another level than the weeks before it.

Validation cannot see this: its fit leaves those readings out, and the one that is published learns
them. If they were a fault or a passing event, the published model is wrong from its first day.
"""

from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, HOUR

EARLIER_WEEKS = 4
SPAN_S = (EARLIER_WEEKS + 1) * 7 * DAY
FAR = 1.5  # times, up or down, from the same weekday of every earlier week
LEAST_SHARE = 0.2  # of a week's traffic; a holiday or two days of snow move less
LEAST_SHARED_S = 12 * HOUR  # of readings that two days must have at the same times


class Shift(NamedTuple):
    """The stations whose newest days are far from all earlier weeks."""

    since: int
    stations: tuple[str, ...]  # the one that moved most comes first
    ratio: float  # of that one's readings to its earlier ones


def find_shift(panel: Panel, accepted_until: int | None = None) -> Shift | None:
    """Return the shift in the week that ends the panel, if it is large enough to spoil a fit.

    The model in service was fitted up to `accepted_until`. A level that it knows is no shift.
    """
    shape = EARLIER_WEEKS + 1, 7, DAY // panel.interval_s, len(panel.stations)
    weeks = panel.between(panel.end - SPAN_S).values.reshape(shape)
    newest, earlier = weeks[-1], weeks[:-1]
    shared = ~np.isnan(newest + earlier)
    enough = shared.sum(axis=2) * panel.interval_s >= LEAST_SHARED_S
    # earlier weeks × days × stations. Adding a little keeps a nearly empty road from counting.
    now, then = (np.where(shared, part, 0).sum(axis=2) + shape[2] / 4 for part in (newest, earlier))
    logs = np.where(enough, np.log(now / then), np.inf)
    nearest = np.abs(logs).argmin(axis=0)[None]
    known = enough.any(axis=0)  # days × stations, like the rest
    log = np.where(known, np.take_along_axis(logs, nearest, axis=0)[0], 0)
    usual = np.take_along_axis(then, nearest, axis=0)[0] * known

    is_far = np.abs(log) > np.log(FAR)
    is_far &= np.abs(log - _accepted(log, panel.end, accepted_until)) > np.log(FAR)
    moved = np.where(is_far, usual * np.abs(np.exp(log) - 1), 0)
    week = (7 * usual.sum(axis=0) / np.maximum(known.sum(axis=0), 1)).sum()
    if moved.sum() <= LEAST_SHARE * week:
        return None
    order = np.argsort(-moved.sum(axis=0))[: is_far.any(axis=0).sum()]
    return Shift(
        since=panel.end - (7 - int(is_far.any(axis=1).argmax())) * DAY,
        stations=tuple(panel.stations[column] for column in order),
        ratio=float(np.exp(log[is_far[:, order[0]], order[0]].mean())),
    )


def _accepted(log: Floats, end: int, accepted_until: int | None) -> Floats:
    """Each station's level on the last whole day that the model in service was fitted on."""
    day = -1 if accepted_until is None else min(6 + (accepted_until - end) // DAY, 6)
    return np.asarray(log[day] if day >= 0 else 0.0)
