"""Several models, weighted toward whichever has lately been right at each station and horizon.

Arrays here are origins × horizons × members × stations.
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.predictors import ALL, is_silent
from edgefc.forecast.view import View, fall_due

LOSS_STEP = 1 - 0.5 ** (1 / 96)  # errors count half after this many slots
EAGERNESS = 14  # a member 5% worse than the best keeps half its weight
LEAST_LOSS = 0.05  # in units; until errors have added up, the recipe's weights hold
FAINTEST = 1e-12  # a weight that counts only when no other member has an answer


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    names = list(model.members)
    answers = [member.predict(view) for member in model.members.values()]
    forecasts = np.maximum(np.stack([value for value, _ in answers], axis=2, dtype=np.float32), 0)
    due, pending = fall_due(np.stack([model.state[name] for name in names], axis=2), forecasts)
    losses = np.stack([model.learned[name] for name in names], axis=1)[None]
    if view.learning:
        losses = _track(losses[0], np.abs(due - view.now(view.values)[:, None, None]) / view.unit)
    return _weighted_mean(forecasts, _weights(model, losses, view)), replace(
        model,
        members={name: member for name, (_, member) in zip(names, answers, strict=True)},
        state={name: pending[:, :, index] for index, name in enumerate(names)},
        learned={name: losses[-1, :, index] for index, name in enumerate(names)},
    )


def _track(loss: Floats, errors: Floats) -> Floats:
    """The moving mean of the errors after each origin. A missing reading leaves it as it is."""
    if np.isnan(errors).any():  # a member with no answer does as badly as the worst that had one
        errors = np.where(np.isnan(errors), np.fmax.reduce(errors, axis=2, keepdims=True), errors)
    for row in errors:
        loss = row[:] = np.where(np.isnan(row), loss, loss + LOSS_STEP * (row - loss))
    return errors


def _weights(model: Fitted, losses: Floats, view: View) -> Floats:
    priors = np.array([[model.settings["weights"][name]] for name in model.members], np.float32)
    losses = losses + LEAST_LOSS
    merit = (losses.min(axis=2, keepdims=True) / losses) ** EAGERNESS
    weights: Floats = priors * np.maximum(merit, FAINTEST)
    if (silent := is_silent(view, ALL)).any():  # only a member with links still hears anything
        deaf = np.array([[not member.links] for member in model.members.values()])
        weights = np.where(silent[:, None] & deaf, FAINTEST * weights, weights)
    return weights


def _weighted_mean(forecasts: Floats, weights: Floats) -> Floats:
    """Over the members that have an answer; NaN where none has."""
    if not (said := np.isfinite(forecasts)).all():
        weights = np.where(said.any(axis=2, keepdims=True), weights * said, np.nan)
        forecasts = np.where(said, forecasts, 0)
    mean: Floats = (weights * forecasts).sum(axis=2) / weights.sum(axis=2)
    return mean
