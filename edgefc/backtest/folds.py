"""Which spans a backtest tests on. Each is forecast by a fit on everything before it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time, slot_from
from edgefc.training.train import LEAST_DAYS, check_enough

DEFAULT_FOLDS = 5


class Fold(NamedTuple):
    """A test span."""

    start: int
    end: int  # exclusive


def plan_folds(
    panel: Panel, horizons: int, test_from: int | None, folds: int, fits: bool = True
) -> list[Fold]:
    """The test spans: one from `test_from` on, or else expanding folds.

    Unless some model `fits`, the test may begin with the first reading.
    """
    if fits or test_from is None:
        check_enough(panel.busy_slots, panel.interval_s)
    if test_from is None:
        return _expanding(panel, horizons, folds)
    start = slot_from(test_from, panel.interval_s)
    if fits and start <= panel.start:
        raise _cannot_start(
            panel,
            start,
            "Choose a later --test-from, or --model pretrained, which needs no training.",
        )
    start = max(start, panel.start)
    if start > panel.end - horizons * panel.interval_s:
        raise _cannot_start(panel, start, f"Choose a --test-from with {horizons} slots after it.")
    return [Fold(start, panel.end)]


def _cannot_start(panel: Panel, start: int, fix: str) -> EdgefcError:
    return EdgefcError(
        f"the test span cannot start at {format_time(start)}: the readings run from "
        f"{format_time(panel.start)} until {format_time(panel.end)}. {fix}"
    )


def _expanding(panel: Panel, horizons: int, folds: int) -> list[Fold]:
    """Equal shares of the slots that have readings, after a first share that only trains."""
    if folds < 1:
        raise UsageError(f"there must be at least one fold, not {folds}.")
    slots = panel.busy_slots
    first = max(len(slots) // (folds + 1), LEAST_DAYS * DAY // panel.interval_s)
    if len(slots) - first < folds * horizons:
        needed = LEAST_DAYS + folds * horizons * panel.interval_s / DAY
        raise EdgefcError(
            f"{folds} folds need at least {needed:.1f} days of readings, and there are "
            f"{len(slots) * panel.interval_s / DAY:.1f}. Give a longer span or fewer --folds."
        )
    starts = slots[np.linspace(first, len(slots), folds, endpoint=False).astype(int)].tolist()
    return [Fold(start, end) for start, end in pairwise([*starts, panel.end])]
