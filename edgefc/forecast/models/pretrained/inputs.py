"""Turns windows of readings into the net's inputs. Nothing here is learned.

Readings become distances from the newest one, in units of the station's own jitter, so that one
net serves bicycles, freeways and speeds.
"""

from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Bools, Floats, Ints
from edgefc.forecast.models.pretrained.windows import (
    AGES,
    CHUNK,
    DENSE,
    MARGIN,
    PAST,
    Windows,
)

TARGETS = slice(MARGIN, MARGIN + CHUNK)  # within the window ahead
_NOW_AND_TARGETS = np.array([0, *range(PAST + MARGIN, PAST + MARGIN + CHUNK)])  # of the offsets
LEVEL_SHARE = 0.02  # of the mean reading, added to the jitter: a flat series has a unit too
COUNT_FLOOR, LEAST_UNIT = 0.1, 1e-6
FARTHEST = 1000  # units; a detector's glitch must not overflow anything
JITTER_DAYS = 4

# offsets of the past × spans: the newest reading, the last 3, 8 and 20, and the samples before.
_BOUNDS = np.array([[0, 0, 0, 0, DENSE], [1, 3, 8, DENSE, PAST]])
SPANS = ((np.arange(PAST)[:, None] >= _BOUNDS[0]) & (np.arange(PAST)[:, None] < _BOUNDS[1])).astype(
    np.float32
)
_RECENT = SPANS.T[1:].copy()  # those of more than one reading

# By 7 × a day's weekday + an earlier day's: whether they are the same, and both work or both rest.
_OWN, _EARLIER = np.divmod(np.arange(49), 7)
SAME, ALIKE = _OWN == _EARLIER, (_OWN > 4) == (_EARLIER > 4)
_KINSHIP = np.stack([0.01 + 0.4 * ALIKE + 0.6 * SAME, SAME, ALIKE, _OWN >= 0], 1, dtype=np.float32)
_WEEKDAYS = np.array([[0, 4, 5, 6]]).T  # Monday, Friday, Saturday and Sunday have their own ways
_WAVES = 2 * np.pi * np.arange(1, 5, dtype=np.float32)[:, None]
_AGE = np.stack([np.log(AGES[1:]) - 2, AGES[1:] == 1], axis=1, dtype=np.float32)
_RECENCY = 0.7 ** AGES.astype(np.float32)


class Inputs(NamedTuple):
    """The first axis is the examples. A missing reading is 0, with a 0 in its mask."""

    newest: Floats  # examples × 1, as read; NaN for a station never heard
    unit: Floats  # examples × 1, as read
    height: Floats  # examples × 1: the newest reading in units
    today: Floats  # examples × past
    heard: Floats
    earlier: Floats  # examples × days × offsets
    seen: Floats
    unseen: Floats  # examples × 1 × offsets: 1 where no earlier day has a reading
    pairs: Ints  # examples × 4 × days: 7 × `Windows.weekdays` today + those of the earlier day
    second: Floats  # examples × 1 × offsets: 1 in the second of the two days that a window spans
    about_days: Floats  # examples × days × features
    about_now: Floats  # examples × features
    about_targets: Floats  # examples × features × horizons
    novel: Floats  # examples × 2 × horizons: 1 where no like day has a reading, and no day at all


def describe(windows: Windows) -> Inputs:
    """The net's inputs for these examples."""
    present = ~np.isnan(windows.readings)
    mask = present.astype(np.float32)
    values = np.fmax(windows.readings, 0)
    newest, unit, level = _scale(windows, values, mask)
    anchor = np.fmax(newest, 0)
    values -= anchor[:, None]
    values *= mask
    values /= unit[:, None]
    values.clip(-FARTHEST, FARTHEST, out=values)
    today, heard, earlier, seen = values[:, 0, :PAST], mask[:, 0, :PAST], values[:, 1:], mask[:, 1:]

    pairs = 7 * windows.weekdays[:, :, :1] + windows.weekdays[:, :, 1:]
    day = np.floor(windows.times)
    second = np.concatenate([day[:, :PAST] == 0, day[:, PAST:] > day[:, PAST + MARGIN, None]], 1)
    later = second[:, None, PAST:][..., TARGETS]
    targets, known = (part[..., PAST:][..., TARGETS].copy() for part in (earlier, seen))
    support, spread, oddness = _agreement(targets, known, pairs, later)

    height = np.minimum(anchor / unit, FARTHEST)
    setting = np.array(
        [
            np.log(windows.minutes / 15),
            windows.is_speed,
            _log1p(windows.lead / CHUNK),
            _log1p(level[:, 0] / unit[:, 0]) - 2,
            windows.is_count / np.sqrt(unit[:, 0] + 0.5),  # how coarse whole numbers are
            _log1p(support[:, 2, 0]) - 2,
        ]
    ).T
    times = windows.times[:, _NOW_AND_TARGETS]
    first_target, last_target = windows.weekdays[:, 2, :1], windows.weekdays[:, 3, :1]
    weekday = np.where(second[:, _NOW_AND_TARGETS], last_target, first_target)
    weekday[:, 0] = windows.weekdays[:, 1, 0]
    when = _when(times, weekday)
    silence = _log1p(np.where(present[:, 0, :PAST].any(1), heard.argmax(1), 2 * PAST))
    about_now = [setting, when[..., 0], heard - 1, _log1p(height) - 2, silence[:, None]]

    steps = windows.lead[:, None, None] + np.arange(1, CHUNK + 1, dtype=np.float32)
    hours = steps * windows.minutes[:, None, None] / 60
    novel = (support[:, 1:] == 0).astype(np.float32)
    lead = [np.log(steps) - 1.5, 2 / steps, np.log(hours) / 2, np.exp(-hours)]
    about_targets = [when[..., 1:], *lead, _log1p(support) - 1, _log1p(spread), novel]
    return Inputs(
        newest=newest,
        unit=unit,
        height=height,
        today=today,
        heard=heard,
        earlier=earlier,
        seen=seen,
        unseen=(np.ones((1, seen.shape[1]), np.float32) @ seen == 0).astype(np.float32),
        pairs=pairs,
        second=second[:, None].astype(np.float32),
        about_days=_about_days(today, heard, earlier, seen, oddness, setting),
        about_now=np.concatenate(about_now, axis=1, dtype=np.float32),
        about_targets=np.concatenate(about_targets, axis=1, dtype=np.float32),
        novel=novel,
    )


def _scale(windows: Windows, values: Floats, mask: Floats) -> tuple[Floats, Floats, Floats]:
    """The newest reading, the unit and the mean reading, each examples × 1."""
    ones = np.ones(values.shape[2], np.float32)
    total, count = values @ ones, mask @ ones
    level = (total @ _RECENCY) / np.maximum(count @ _RECENCY, 1e-9)
    examples, first = np.arange(len(values)), mask[:, 0, :PAST].argmax(axis=1)
    newest = np.where(mask[examples, 0, first] > 0, values[examples, 0, first], level)
    newest[~count.any(axis=1)] = np.nan

    # Steps between neighboring slots, today and on the latest days that have readings.
    days = np.argsort(count == 0, axis=1, kind="stable")[:, : JITTER_DAYS + 1]
    near, held = values[examples[:, None], days], mask[examples[:, None], days]
    both = held[..., 1:] * held[..., :-1]
    both[..., DENSE - 1 : PAST] = 0
    steps = np.einsum("eao,eao->e", np.abs(near[..., 1:] - near[..., :-1]), both)
    jitter = (steps + 0.1 * level) / (np.einsum("eao->e", both) + 1)
    unit = jitter + LEVEL_SHARE * level + COUNT_FLOOR * windows.is_count + LEAST_UNIT
    return newest[:, None], unit[:, None], level[:, None]


def _agreement(
    targets: Floats, known: Floats, pairs: Ints, later: Bools
) -> tuple[Floats, Floats, Floats]:
    """What earlier days say of the targets' times.

    Returns how many days stand behind each target (of its weekday, like days, all), how far like
    days lie from their mean there, and how far each day lies from that mean (in size, in sign).
    """
    kinship = _KINSHIP.take(pairs[:, 2:], axis=0).transpose(0, 1, 3, 2).reshape(len(pairs), 8, -1)

    def weighed(values: Floats) -> Floats:
        sums = kinship @ values
        return np.where(later, sums[:, 4:], sums[:, :4])

    support = weighed(known)
    mass = support[:, :1] + 1e-9
    apart = (targets - weighed(targets)[:, :1] / mass) * known
    size, mean = np.abs(apart), np.full(CHUNK, 1 / CHUNK, np.float32)
    oddness = np.array([size @ mean, apart @ mean])
    return support[:, 1:], weighed(size)[:, :1] / mass, oddness


def _about_days(
    today: Floats, heard: Floats, earlier: Floats, seen: Floats, oddness: Floats, setting: Floats
) -> Floats:
    """How each earlier day compares with today and with the others, and how old it is."""
    both = seen[..., :PAST] * heard[:, None]
    gap = (today[:, None] - earlier[..., :PAST]) * both
    count, size, signed = (_RECENT @ x.reshape(-1, PAST).T for x in (both, np.abs(gap), gap))
    distances = np.array([size, np.abs(signed)]) / (count + 1e-3)
    about = np.empty((*earlier.shape[:2], 19), np.float32)
    about[..., :8] = (_log1p(distances) - 0.5).reshape(8, *earlier.shape[:2]).transpose(1, 2, 0)
    about[..., 8], about[..., 9] = _log1p(oddness[0]), np.tanh(oddness[1] / 2)
    about[..., 10] = count[2].reshape(earlier.shape[:2]) / DENSE
    about[..., 11:13], about[..., 13:] = _AGE, setting[:, None]
    return about


def _log1p(values: Floats) -> Floats:
    """`np.log1p` takes six times as long, for a precision that the net has no use for."""
    return np.log(values + 1)


def _when(times: Floats, weekday: Ints) -> Floats:
    """examples × (waves over the day, special weekdays) × times."""
    angles = _WAVES * times[:, None]
    parts = [np.sin(angles), np.cos(angles), weekday[:, None] == _WEEKDAYS]
    return np.concatenate(parts, axis=1, dtype=np.float32)
