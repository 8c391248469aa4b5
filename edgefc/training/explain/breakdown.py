"""One forecast of any model, split into typical traffic, today's level and the neighbors.

The neighbors' part is how far the forecast moves when every other station is shown as having had
typical traffic. Today's level is what remains, so the three add up to the forecast.
"""

from dataclasses import replace

import msgspec
import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.engine import Engine
from edgefc.forecast.features import HALF_LIVES_S, Block, Recent, observe
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models import blend, pretrained
from edgefc.forecast.view import View


class Breakdown(msgspec.Struct, frozen=True):
    """A station's forecast and its parts, at one horizon or as means over all."""

    station: str
    model: str
    value: float
    typical: float
    today: float
    neighbors: float
    reads: list[str]  # the other stations whose readings it uses
    weights: dict[str, float]  # of a blend's members, adding up to 1


def break_down(whole: Bundle, station: str, horizon: int | None) -> Breakdown:
    """Explain the station's forecast from the bundle's newest slot."""
    bundle = whole.cut([station])
    column, model, view = bundle.info.stations.index(station), bundle.model, _newest_view(bundle)
    reads = [other for other in bundle.inputs()[station] if other != station]
    cells = np.s_[0, slice(horizon - 1, horizon) if horizon else slice(None), ..., column]

    value = Engine(bundle).latest().value[cells]
    heard, alone = (
        np.maximum(model.predict(seen)[0][cells], 0) for seen in (view, _alone(view, column))
    )
    neighbors = np.nan_to_num(heard - alone) * bundle.state["presence"][column]
    is_segment = station in bundle.info.segments
    if is_segment or model.kind == "calendar":  # it has no reading of its own to go by
        typical = value - neighbors
    else:
        typical = _typical(model, view)[cells]
        typical = np.where(np.isnan(typical), value - neighbors, typical)

    weights = {}
    if not is_segment and (mix := next((m for m in model.walk() if m.kind == "blend"), None)):
        shares = blend.member_weights(mix, view)[cells]
        means = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
        weights = dict(zip(mix.members, means.tolist(), strict=True))
    name = pretrained.KIND if bundle.info.is_cold else bundle.info.model
    parts = (value, typical, value - typical - neighbors, neighbors)
    total, usual, today, others = (float(part.mean()) for part in parts)
    return Breakdown(station, name, total, usual, today, others, reads, weights)


def _typical(model: Fitted, view: View) -> Floats:
    if model.kind == pretrained.KIND:  # it makes its own from the earlier days
        return pretrained.quantiles(model, view).typical
    return view.ahead(view.usual)


def _newest_view(bundle: Bundle) -> View:
    """What the model saw at the bundle's newest slot, by taking that slot back and in again."""
    recent, profile, calendar = bundle.recent, bundle.profile, bundle.calendar
    slots = bundle.origin + calendar.interval_s * np.arange(bundle.info.horizons + 1)
    local = calendar.local(slots)
    block = Block(slots[:1], recent.values[-1:], local, profile.usual(local), profile.spread(local))
    rows = np.maximum(np.arange(len(recent.values)) - 1, 0)
    series = (recent.values[rows], recent.usual[rows], recent.departures[rows])

    def again(sums: Floats) -> tuple[View, Recent]:
        before = Recent(*series, sums, recent.last, recent.silence - 1)
        return observe(before, block, calendar, profile, bundle.history, learning=False)

    added = again(np.zeros_like(recent.sums))[1].sums
    kept = (0.5 ** (calendar.interval_s / HALF_LIVES_S)).astype(np.float32)[:, None]
    return again((recent.sums - added) / kept)[0]


def _alone(view: View, column: int) -> View:
    """The view in which every station but this one has had typical traffic."""
    own, usual = np.arange(len(view.level)) == column, view.usual[: len(view.values)]
    return replace(
        view,
        values=np.where(own, view.values, usual),
        departures=view.departures * own,
        drifts=view.drifts * own,
        ratios=view.ratios * own,
        last=np.where(own, view.last, view.now(usual)),
    )
