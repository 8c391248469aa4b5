"""One small neural network for all stations, on departures from usual traffic."""

from functools import cache

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, anchors, linked_past, own_past, yesterday
from edgefc.forecast.view import View


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    blocks = inputs(view, model.links["correlated"], model.arrays["swing"], ALL)
    rows = np.concatenate(blocks, axis=1).transpose(0, 2, 1)
    answer = model.graphs["net"].run(rows.reshape(-1, rows.shape[2]))
    departure = answer.reshape(*rows.shape[:2], -1).transpose(0, 2, 1)
    return view.ahead(view.usual) + view.unit * departure, model


def inputs(view: View, links: Ints, swing: Floats, own: slice) -> list[Floats]:
    past = own_past(view, own) / 3
    unit, swing = view.unit[own], swing[own]
    usual = view.window(view.usual, -2, view.horizons + 3)[..., own]
    shape = (usual[:, [0, 1, 2, *(3 + anchors(view.horizons))]] - view.level[own]) / swing
    now = shape[:, 2:3] + past[:, 11:12] * (3 * unit / swing)
    count = len(view.slots)
    clock = _clock(view.calendar.slots_per_day)[view.local.slot_of_day[:count]]
    off = (view.local.weekday > 4) | view.local.holiday
    clock = np.column_stack([clock, off[:count], view.local.weekday[:count] == 4])
    ones = np.ones_like(now)
    return [
        past[:, :12],
        past[:, 12:],
        linked_past(view, links[:, own]) / 3,
        yesterday(view, own) / 3,
        shape,
        now,
        clock[:, :, None] * ones,
        np.log(unit / swing) * ones,
    ]


@cache
def _clock(slots_per_day: int) -> Floats:
    angle = np.outer(np.arange(slots_per_day), [1, 2, 3]) * 2 * np.pi / slots_per_day
    return np.hstack([np.sin(angle), np.cos(angle)]).astype(np.float32)
