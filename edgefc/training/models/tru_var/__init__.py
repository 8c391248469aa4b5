"""TRU-VAR: each station is fitted by itself, on its own lags and its neighborhood's."""

import hashlib
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.times import HOUR
from edgefc.forecast.fitted import Arrays, Fitted
from edgefc.forecast.graph import Graph
from edgefc.forecast.models.tru_var import LARGEST_VARIANCE, standardized
from edgefc.forecast.view import View, windows
from edgefc.training.data import TrainingData
from edgefc.training.models.tru_var.neighborhoods import MOST_NEIGHBORS, Neighborhood, neighborhoods
from edgefc.training.models.tru_var.penalized import PENALTIES, Fitter, fit_linear, fit_mlp
from edgefc.training.onnx_export import export

VALIDATION_SHARE = 0.15  # the newest part of the span, on which the penalty is chosen
HORIZON_STRIDE = 4  # a linear fitter tries its penalties on every fourth horizon
FEWEST_ROWS = 10  # a station with fewer is forecast by its mean
EXPORT_CHECK_ROWS = 256
MARGIN_S = 6 * HOUR  # so few new readings would hardly move a fit on weeks of them


class Settings(msgspec.Struct, frozen=True):
    """What a `tru-var` recipe can set."""

    lags: Annotated[int, msgspec.Meta(ge=1, le=48)] = 10
    neighborhood: Neighborhood = "nearest"
    neighbors: Annotated[int, msgspec.Meta(ge=1, le=MOST_NEIGHBORS)] = 6
    order: Literal[1, 2] = 1
    departures: bool = True
    fitter: Fitter = "ridge"
    penalty: Annotated[float, msgspec.Meta(ge=0, le=1e6)] | None = None  # chosen if not given
    hidden: Annotated[int, msgspec.Meta(ge=1, le=256)] = 10
    online: bool = False
    forgetting: Annotated[float, msgspec.Meta(ge=0.99, le=1)] = 0.9999

    def __post_init__(self) -> None:
        if self.online and self.fitter == "mlp":
            raise ValueError('an MLP cannot learn online. Remove "online", or use a linear fitter')


class _Station(NamedTuple):
    """One station's fit, as wide as its own neighborhood."""

    penalty: float
    weights: Floats  # horizons × features
    covariance: Floats  # features × features; only learning online needs it
    graph: Graph | None = None


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Fit each station, or keep its previous fit where nothing that goes into it has changed."""
    if settings.online and settings.lags + data.horizons > data.view.back:
        raise EdgefcError(
            f"learning online for {data.horizons} horizons leaves room for "
            f"{data.view.back - data.horizons} lags, not {settings.lags}. Lower one of them."
        )
    neighbors = neighborhoods(data, settings.neighborhood, settings.neighbors, settings.order)
    span, moved = _compared_span(data)
    fingerprints = _fingerprints(data, settings, neighbors, data.panel)
    inner = _fingerprints(data, settings, neighbors, data.panel.between(*span))
    unchanged = _previous_fits(data, "inner_fingerprint" if moved else "fingerprint")
    penalties: dict[int, float] = data.memo.setdefault(f"tru-var {settings}", {})
    view = _recorded(data)
    series = standardized(view, settings.departures)
    stations = []
    for column, fingerprint in enumerate((inner if moved else fingerprints).tolist()):
        data.progress("Fitting TRU-VAR", column, len(fingerprints))
        station = unchanged.get(fingerprint)
        if station is None:
            rows, targets = _cases(view, series, column, neighbors[:, column], settings.lags)
            station = _fit_station(rows, targets, settings, penalties.get(column, settings.penalty))
        penalties[column] = station.penalty
        stations.append(station)
    ranges = np.ptp(view.now(series), axis=0)  # for `model explain`
    arrays = {"fingerprint": fingerprints, "inner_fingerprint": inner, "range": ranges}
    model = _assemble(stations, settings, neighbors, arrays)
    return replace(model, settings={**model.settings, "inner_span": span})


def _compared_span(data: TrainingData) -> tuple[list[int], bool]:
    """The span whose readings tell whether a fit still stands, and whether it is an earlier fit's.

    A center's window has always moved on since its last refit, and late uploads have filled in its
    end. So a fit also keeps a fingerprint of its span less a margin at each end, and stands while
    that is unchanged and the window has moved by no more than the margin.
    """
    panel, previous = data.panel, data.previous
    if previous and previous.info.trained_until < panel.end:
        for model in previous.model.walk():
            span = model.settings.get("inner_span")
            if (
                span
                and 0 <= span[0] - panel.start <= MARGIN_S
                and panel.end <= span[1] + 2 * MARGIN_S
            ):
                return span, True
    return [panel.start + MARGIN_S, panel.end - MARGIN_S], False


def _recorded(data: TrainingData) -> View:
    """The view without any station's whole days of zeros, which are days not recorded."""
    values = data.live_values
    days = data.view.local.day[: len(values)]
    _, first, day = np.unique(days, return_index=True, return_inverse=True)
    heard = np.add.reduceat(~np.isnan(values), first, dtype=int)
    dead = (np.fmax.reduceat(values, first) == 0) & (heard > data.calendar.slots_per_day // 2)
    return data.observe(np.where(dead[day], np.nan, values))[0] if dead.any() else data.view


def _cases(
    view: View, series: Floats, column: int, neighbors: Ints, lags: int
) -> tuple[Floats, Floats]:
    """Rows × features and rows × horizons, from the origins at which the station was heard."""
    own, others = series[:, column], neighbors[neighbors >= 0]
    lagged = view.lags(series[:, [column, *others]].astype(float), lags)
    heard = ~np.isnan(view.now(view.values)[:, column])
    rows = lagged.transpose(0, 2, 1)[heard].reshape(-1, lags * (1 + len(others)))
    outcomes = np.append(np.where(heard, view.now(own), np.nan), [np.nan] * view.horizons)
    targets = windows(outcomes, 1, len(heard), view.horizons)[heard]
    return np.column_stack([np.ones(len(rows)), rows]), targets


def _fit_station(
    rows: Floats, targets: Floats, settings: Settings, penalty: float | None
) -> _Station:
    weights, graph = np.zeros((targets.shape[1], rows.shape[1])), None
    if len(rows) < FEWEST_ROWS:
        strongest = PENALTIES[settings.fitter][0] if penalty is None else penalty
        return _Station(strongest, weights, _covariance(rows, settings))
    if penalty is None:
        penalty = _choose_penalty(rows, targets, settings)
    if settings.fitter == "mlp":
        network = fit_mlp(rows[:, 1:], targets, penalty, settings.hidden)
        graph = export(network, rows[-EXPORT_CHECK_ROWS:, 1:])
    else:
        weights[:] = fit_linear(settings.fitter, rows, targets, [penalty])[0]
    return _Station(penalty, weights, _covariance(rows, settings), graph)


def _choose_penalty(rows: Floats, targets: Floats, settings: Settings) -> float:
    penalties = PENALTIES[settings.fitter]
    split = int((1 - VALIDATION_SHARE) * len(rows))
    if settings.fitter == "mlp":
        fits = (fit_mlp(rows[:split, 1:], targets[:split], p, settings.hidden) for p in penalties)
        guesses = [fit.predict(rows[split:, 1:]).reshape(-1, targets.shape[1]) for fit in fits]
    else:
        targets = targets[:, ::HORIZON_STRIDE]
        path = fit_linear(settings.fitter, rows[:split], targets[:split], penalties)
        guesses = [rows[split:] @ weights.T for weights in path]
    errors = [np.nansum(np.abs(guess - targets[split:])) for guess in guesses]
    return penalties[int(np.argmin(errors))]


def _covariance(rows: Floats, settings: Settings) -> Floats:
    """Where recursive least squares would stand after these rows."""
    if not settings.online:
        return np.empty((0, 0))
    faded = rows * settings.forgetting ** np.arange(len(rows))[::-1, None]
    inverse = np.linalg.inv(faded.T @ rows + 2 * np.eye(rows.shape[1]) / LARGEST_VARIANCE)
    return (inverse + inverse.T) / 2


def _fingerprints(data: TrainingData, settings: Settings, neighbors: Ints, panel: Panel) -> Ints:
    """A hash of all that goes into each station's fit. While it stands, so does the fit."""
    calendar, values = data.calendar, np.where(data.is_segment, np.float32(np.nan), panel.values)
    span = (panel.start, panel.interval_s, calendar.timezone, sorted(calendar.holidays))
    common = repr((settings, data.horizons, span)).encode()
    own = [hashlib.sha256(series.tobytes()).digest() for series in values.T]
    digests = (
        hashlib.sha256(b"".join([common, *(own[i] for i in [column, *near] if i >= 0)])).digest()
        for column, near in enumerate(neighbors.T.tolist())
    )
    return np.frombuffer(b"".join(digest[:8] for digest in digests), "<i8")


def _previous_fits(data: TrainingData, fingerprint: str) -> dict[int, _Station]:
    """The station fits of the bundle being replaced, by their fingerprints of this name."""
    fits = {}
    for model in data.previous.model.walk() if data.previous else ():
        if model.kind != "tru_var" or fingerprint not in model.arrays:
            continue
        widths = model.arrays["width"]
        empty = np.empty((0, 0, len(widths)))
        weights, covariance = (model.state.get(name, empty) for name in ("weights", "covariance"))
        for column, width in enumerate(widths.tolist()):
            if model.station_graphs and not model.station_graphs[column]:
                continue  # a cut keeps no graph for a station that it only reads
            fits[int(model.arrays[fingerprint][column])] = _Station(
                float(model.arrays["penalty"][column]),
                weights[:, :width, column],
                covariance[:width, :width, column],
                model.station_graphs[column] if model.station_graphs else None,
            )
    return fits


def _assemble(
    stations: list[_Station], settings: Settings, neighbors: Ints, arrays: Arrays
) -> Fitted:
    # Weights are state, not `learned`: a refit's own are newer than any that a device reached.
    state = {}
    if settings.fitter != "mlp":
        state["weights"] = _side_by_side([each.weights for each in stations]).astype(np.float32)
    if settings.online:
        state["covariance"] = _side_by_side([each.covariance for each in stations])
    penalties = np.array([each.penalty for each in stations])
    widths = 1 + settings.lags * (1 + (neighbors >= 0).sum(axis=0))
    return Fitted(
        "tru_var",
        {name: getattr(settings, name) for name in ("lags", "departures", "forgetting")},
        arrays={**arrays, "penalty": penalties, "width": widths},
        links={"neighbors": neighbors},
        state=state,
        station_graphs=tuple(each.graph for each in stations) if settings.fitter == "mlp" else (),
    )


def _side_by_side(tables: list[Floats]) -> Floats:
    """Padded with zeros to the widest neighborhood, with the stations last."""
    stacked = np.zeros((*np.max([table.shape for table in tables], axis=0), len(tables)))
    for column, table in enumerate(tables):
        stacked[: table.shape[0], : table.shape[1], column] = table
    return stacked
