"""One small neural network for all stations, on deviations from usual traffic.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "net", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[190.0, 140.0, 110.0]
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast import predictors
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, outline, soften
from edgefc.forecast.profile import DAY_OFF, HOLIDAY, day_kind
from edgefc.forecast.view import View

SCALE = 1 / 3  # brings most deviations within ±1
LARGEST_LINKED = 15  # units; a broken detector must not carry its neighbors' forecasts away
FRIDAY = 4


class Inputs(NamedTuple):
    """The network's inputs by group. Each is origins × inputs × stations."""

    lags: Floats
    drifts: Floats  # with the ratios and yesterday
    newest: Floats  # the reading itself, on the scale of `shape`
    heard: Floats  # 1; for a silent station it is 0, and so is all before it
    linked: Floats
    shape: Floats  # usual traffic, now and ahead
    setting: Floats  # the spread, the time, and how noisy the station is

    @property
    def own_size(self) -> int:
        """How many inputs come from the station's own readings."""
        return sum(part.shape[1] for part in (self.lags, self.drifts, self.newest, self.heard))


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Add the network's deviation to each station's typical traffic."""
    given = inputs(view, model.links["correlated"], model.arrays["swing"], ALL)
    rows = np.concatenate(given, axis=1)
    rows[:, : given.own_size] *= ~predictors.is_silent(view, ALL)
    answer = model.graphs["net"].run(rows.transpose(0, 2, 1).reshape(-1, rows.shape[1]))
    deviation = answer.reshape(len(rows), -1, view.horizons).transpose(0, 2, 1)
    return view.ahead(view.usual) + view.unit * deviation, model


def inputs(view: View, links: Ints, swing: Floats, own: slice) -> Inputs:
    """Describe the `own` stations. `swing` is how far typical traffic varies over the week."""
    lags, drifts, ratios = predictors.own_past(view, own)
    shape = (outline(view, view.usual[view.back :], own) - view.level[own]) / swing[own]
    noisiness, ones = view.unit[own] / swing[own], np.ones_like(lags[:, :1])
    times = _times(view.calendar.slots_per_day)[day_kind(view.local), view.local.slot_of_day]
    scales = np.concatenate([outline(view, view.spread, own)[:, ::2], noisiness * ones], axis=1)
    return Inputs(
        lags=SCALE * lags,
        drifts=SCALE * np.concatenate([drifts, ratios, predictors.yesterday(view, own)], axis=1),
        newest=shape[:, :1] + noisiness * lags[:, -1:],
        heard=ones,
        linked=SCALE * soften(predictors.linked_past(view, links[:, own]), LARGEST_LINKED),
        shape=shape,
        setting=np.concatenate([np.log(scales), times[: len(ones), :, None] * ones], axis=1),
    )


@cache
def _times(slots_per_day: int) -> Floats:
    """kinds of day × slots of the day × (two waves over the day, day off, Friday)."""
    kind, slot = np.indices((HOLIDAY + 1, slots_per_day))
    angle = 2 * np.pi * slot / slots_per_day
    waves = [wave(cycles * angle) for cycles in (1, 2) for wave in (np.sin, np.cos)]
    return np.stack([*waves, DAY_OFF[kind], kind == FRIDAY], axis=2, dtype=np.float32)
