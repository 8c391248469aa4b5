"""Several models, weighted toward whichever has lately been right at each station and horizon."""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.view import View, fall_due

EAGERNESS = 6
KEEP = 0.5 ** (1 / 24)


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    names = list(model.members)
    values, members = zip(*(member.predict(view) for member in model.members.values()), strict=True)
    forecasts = np.maximum(np.stack(values, axis=2, dtype=np.float32), 0)
    pending = np.stack([model.state[name] for name in names], axis=2)
    due, pending = fall_due(pending, forecasts)
    loss = np.stack([model.learned[name] for name in names], axis=1)
    errors = np.abs(due - view.now(view.values)[:, None, None]) / view.unit
    scored = view.learning & ~np.isnan(errors).any(axis=2, keepdims=True)
    losses = np.empty_like(errors)
    for row, error in enumerate(errors):
        loss = losses[row] = np.where(scored[row], KEEP * loss + (1 - KEEP) * error, loss)
    priors = np.array([model.settings["weights"][name] for name in names], np.float32)[:, None]
    weights = priors * np.exp(
        EAGERNESS * np.maximum(losses.min(axis=2, keepdims=True) - losses, -9)
    )
    said = np.isfinite(forecasts)
    total = (weights * said).sum(axis=2)
    value = (weights * np.where(said, forecasts, 0)).sum(axis=2) / np.where(total, total, np.nan)
    return value, replace(
        model,
        members=dict(zip(names, members, strict=True)),
        state={name: pending[:, :, index] for index, name in enumerate(names)},
        learned={name: loss[:, index] for index, name in enumerate(names)},
    )
