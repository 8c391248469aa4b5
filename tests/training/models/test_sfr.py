from dataclasses import replace

import numpy as np
import pytest

from edgefc.core.network import Edge, Topology
from edgefc.core.times import DAY
from tests.support.recipes import bundle_of, forecasts_of
from tests.support.traffic import make_panel

DAYS, LAGS, HORIZONS = 16, 4, 3
ROAD = Topology(edges=(Edge("s0", "s1"), Edge("s0", "s2"), Edge("s2", "s3")))
PANEL = make_panel(days=DAYS + 5, interval_s=3600, start="2024-01-08")  # from a Monday


def dense_forecasts(values, horizon, differencing):
    """The paper's matrix written out and solved whole, for s0 from each slot after the span."""
    series = np.column_stack([values[:, 0], values[:, 1:3].mean(axis=1)]).astype(float)
    lagged = np.diff(series, axis=0, prepend=np.nan) if differencing else series
    rows = np.arange(LAGS, len(values))
    day, slot = np.divmod(rows - LAGS, 24)
    days, off = np.eye(DAYS + 5)[:, :DAYS], np.arange(DAYS + 5) % 7 > 4
    for future in range(DAYS, DAYS + 5):
        like = off[:DAYS] == off[future]
        days[future] = like / like.sum()
    matrix = np.hstack([*(lagged[rows - lag] for lag in range(LAGS)), days[day], np.eye(24)[slot]])
    base, fit = differencing * series[rows, 0], np.arange(DAYS * 24 - horizon)
    beta = np.linalg.lstsq(matrix[fit], series[rows[fit] + horizon, 0] - base[fit])[0]
    return (base + matrix @ beta)[DAYS * 24 :]


@pytest.mark.parametrize("solver", ["elimination", "epcgls"])
@pytest.mark.parametrize("differencing", [False, True])
def test_forecasts_agree_with_a_dense_least_squares_solve(solver, differencing):
    past = PANEL.between(end=PANEL.start + DAYS * DAY)
    settings = {"lags": LAGS, "neighbors": 2, "ridge": 0.001, "day_ridge": 0}
    bundle = bundle_of(
        past, "sfr", topology=ROAD, solver=solver, differencing=differencing, **settings
    )
    # The first rows reach back before the span, where the model takes usual traffic.
    lead = bundle.profile.usual(bundle.calendar.local(PANEL.start - 3600 * np.arange(LAGS, 0, -1)))
    actual = forecasts_of(bundle, PANEL)
    for horizon in range(1, HORIZONS + 1):
        expected = dense_forecasts(np.vstack([lead, PANEL.values]), horizon, differencing)
        np.testing.assert_allclose(actual[:, horizon - 1, 0], np.maximum(expected, 0), atol=0.2)


def test_the_variant_knows_a_busy_friday_from_other_working_days():
    values = PANEL.values.copy()
    friday = np.arange(len(values)) // 24 % 7 == 4
    values[friday] += 200
    panel = replace(PANEL, values=values)
    past = panel.between(end=panel.start + DAYS * DAY)
    errors = {}
    for model in ("sfr", "sfr-var"):
        forecasts = forecasts_of(bundle_of(past, model, ridge=1e6), panel)[:-1, 0]
        errors[model] = np.abs(forecasts - values[DAYS * 24 + 1 :])[friday[DAYS * 24 : -1]].mean()
    assert errors["sfr-var"] < 0.5 * errors["sfr"]


def test_without_neighbors_a_station_reads_only_itself():
    assert bundle_of(PANEL, "sfr", neighbors=0).inputs()["s0"] == ("s0",)


def test_the_longest_lags_work_with_differencing_at_the_longest_interval():
    past = PANEL.between(end=PANEL.start + DAYS * DAY)
    assert np.isfinite(
        forecasts_of(bundle_of(past, "sfr", lags=96, differencing=True), PANEL)
    ).all()
