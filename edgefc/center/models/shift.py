"""Whether the newest week of readings is at another level than the weeks before it.

Validation cannot see this: its fit leaves those readings out, and the one that is published learns
them. If they were a fault or a passing event, the published model is wrong from its first day.
"""

from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Floats
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, HOUR

EARLIER_WEEKS = 4
SPAN_S = (EARLIER_WEEKS + 1) * 7 * DAY
FAR = 1.5  # times, up or down, from the same weekday of every earlier week
LEAST_SHARE = 0.2  # of a week's traffic; a holiday or two days of snow move less
ACCEPTED_S = 14 * DAY  # by when a level that an operator accepted is an earlier week's too
LEAST_SHARED_S = 12 * HOUR  # of readings that two days must have at the same times


class Shift(NamedTuple):
    """The stations whose newest days are far from all earlier weeks."""

    since: int
    stations: tuple[str, ...]  # the one that moved most comes first
    ratio: float  # of that one's readings to its earlier ones


def find_shift(panel: Panel, accepted_until: int | None = None) -> Shift | None:
    """Return the shift in the week that ends the panel, if it is large enough to spoil a fit.

    An operator has vouched for the readings up to `accepted_until`, and so for their last level.
    """
    log, usual, known = _against_earlier_weeks(panel, panel.end)
    is_far = np.abs(log) > np.log(FAR)
    if accepted_until is not None and panel.end - accepted_until < ACCEPTED_S:
        level = _against_earlier_weeks(panel, min(accepted_until, panel.end))[0][-1]
        is_far &= np.abs(log - level) > np.log(FAR)
        is_far &= (panel.end - DAY * np.arange(7)[::-1] > accepted_until)[:, None]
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


def _against_earlier_weeks(panel: Panel, end: int) -> tuple[Floats, Floats, Bools]:
    """Set each of the seven days before `end` against the most alike of its weekday.

    Returns, as days × stations: the log of their ratio, that earlier day's sum, and if it has one.
    """
    shape = EARLIER_WEEKS + 1, 7, DAY // panel.interval_s, len(panel.stations)
    weeks = panel.between(end - SPAN_S, end).values.reshape(shape)
    newest, earlier = weeks[-1], weeks[:-1]
    shared = ~np.isnan(newest + earlier)
    enough = shared.sum(axis=2) * panel.interval_s >= LEAST_SHARED_S
    # earlier weeks × days × stations. Adding a little keeps a nearly empty road from counting.
    now, then = (np.where(shared, part, 0).sum(axis=2) + shape[2] / 4 for part in (newest, earlier))
    logs = np.where(enough, np.log(now / then), np.inf)
    nearest = np.abs(logs).argmin(axis=0)[None]
    known = enough.any(axis=0)
    log = np.where(known, np.take_along_axis(logs, nearest, axis=0)[0], 0)
    return log, np.take_along_axis(then, nearest, axis=0)[0] * known, known
