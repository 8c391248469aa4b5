"""TRU-VAR (Schimbinschi et al. 2017): each station from its own lags and its neighborhood's.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "tru-var", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="85-19")["value"].round_sig_figs(2).to_list()
[190.0, 140.0, 120.0]
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View, linked

LARGEST_VARIANCE = 1.0  # of a coefficient; forgetting pauses here, or a still input winds it up


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Regress on the neighborhood's lags, and update the weights if the model is online."""
    settings, neighbors = model.settings, model.links["neighbors"]
    series = standardized(view, settings["departures"])
    rows = regressors(view, series, neighbors, settings["lags"])
    if model.station_graphs:
        change = _by_graphs(model, rows, view.horizons)
    elif "covariance" in model.state and view.learning:
        change, model = _learning(model, view, series, rows)
    else:
        change = np.einsum("ofs,hfs->ohs", rows, model.state["weights"])
    base = view.ahead(view.usual) if settings["departures"] else view.level
    return base + change * view.unit, model


def standardized(view: View, departures: bool) -> Floats:
    """The readings in `unit`s, measured from typical traffic or else from the plain mean."""
    return view.departures if departures else (view.filled - view.level) / view.unit


def regressors(view: View, series: Floats, neighbors: Ints, lags: int, delay: int = 0) -> Floats:
    """The rows, origins × features × stations: a 1, the station's lags, then each neighbor's."""
    own = view.window(series, 1 - lags - delay, lags)
    others = linked(own, neighbors).transpose(0, 2, 1, 3).reshape(len(own), -1, own.shape[2])
    return np.concatenate([np.ones_like(own[:, :1]), own, others], axis=1)


def update(
    weights: Floats, covariance: Floats, row: Floats, outcome: Floats, forgetting: float
) -> tuple[Floats, Floats]:
    """One step of recursive least squares. All horizons of a station share its covariance.

    `row` is features × stations, and `outcome` horizons × stations with NaN for a gap.
    """
    known = ~np.isnan(outcome)
    error = np.where(known, outcome - np.einsum("fs,hfs->hs", row, weights), 0)
    heard = known.any(axis=0)
    calm = np.einsum("ffs->fs", covariance).max(axis=0) < LARGEST_VARIANCE
    keep = np.where(heard & calm, forgetting, 1)
    spread = np.einsum("fgs,gs->fs", covariance, row) * heard
    root = np.sqrt(keep + (spread * row).sum(axis=0))
    half = spread / root  # of the gain's outer product, which so stays exactly symmetric
    weights = weights + (error[:, None] * (half / root)).astype(np.float32)
    return weights, (covariance - half[:, None] * half) / keep


def _learning(model: Fitted, view: View, series: Floats, rows: Floats) -> tuple[Floats, Fitted]:
    """Each slot completes the outcomes of the origin `horizons` slots back, and learns from it."""
    settings, horizons = model.settings, view.horizons
    due = regressors(view, series, model.links["neighbors"], settings["lags"], delay=horizons)
    outcomes = view.window(np.where(np.isnan(view.values), np.nan, series), 1 - horizons, horizons)
    weights, covariance = model.state["weights"], model.state["covariance"]
    change = np.empty(outcomes.shape, np.float32)
    for origin, row in enumerate(rows):
        weights, covariance = update(
            weights, covariance, due[origin], outcomes[origin], settings["forgetting"]
        )
        change[origin] = np.einsum("fs,hfs->hs", row, weights)
    return change, replace(model, state={"weights": weights, "covariance": covariance})


def _by_graphs(model: Fitted, rows: Floats, horizons: int) -> Floats:
    change = np.zeros((len(rows), horizons, rows.shape[2]), np.float32)
    widths = model.arrays["width"]  # counting the constant, which a graph has inside
    for station, graph in enumerate(model.station_graphs):
        if graph:
            change[:, :, station] = graph.run(rows[:, 1 : widths[station], station])
    return change
