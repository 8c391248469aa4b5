"""Several models, weighted toward whichever has lately been right at each station and horizon.

Arrays here are origins × horizons × members × stations. What is learned of a member is its loss:
a moving mean of its absolute error in units, with a row for each horizon, and a last row that
follows the first horizons quickly. That one tells of a closure long before the others can.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.intervals import Reach
from edgefc.forecast.models.pretrained import toward_whole
from edgefc.forecast.predictors import ALL, is_silent
from edgefc.forecast.view import View, fall_due

HALF_LIFE, QUICK_HALF_LIFE = 96, 3  # slots
QUICK_HORIZONS = 2
LEAST_LOSS, LEAST_QUICK_LOSS = 0.05, 1  # added to a loss, so that a little luck decides nothing
# A weight falls with these powers of the losses: 5% more error over days halves it.
EAGERNESS, QUICK_EAGERNESS = 14, 6
FAINTEST = 1e-12  # a weight that counts only when no other member has an answer


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """The members' weighted mean."""
    value, _, model = predict_with_reach(model, view)
    return value, model


def predict_with_reach(model: Fitted, view: View) -> tuple[Floats, Reach | None, Fitted]:
    """The mean, with the intervals' shape from the first member that gives one."""
    names = list(model.members)
    values, reaches, members = zip(
        *(member.predict_with_reach(view) for member in model.members.values()), strict=True
    )
    forecasts = np.maximum(_side_by_side(values), 0)
    due, pending = fall_due(_side_by_side([model.state[name] for name in names]), forecasts)
    losses = _side_by_side([model.learned[name][None] for name in names])
    if view.learning:
        errors = np.abs(due - view.now(view.values)[:, None, None]) / view.unit
        first = errors[:, :QUICK_HORIZONS]
        quick = first.sum(axis=1, keepdims=True) / first.shape[1]
        losses = _track(losses[0], np.concatenate([errors, quick], axis=1))
    value = _weighted_mean(forecasts, _weights(model, losses, view))
    model = replace(
        model,
        members=dict(zip(names, members, strict=True)),
        state={name: pending[:, :, index] for index, name in enumerate(names)},
        learned={name: losses[-1, :, index] for index, name in enumerate(names)},
    )
    return toward_whole(value, model.arrays["whole"]), next(filter(None, reaches), None), model


def member_weights(model: Fitted, view: View) -> Floats:
    """The members' weights as the model stands, not yet adding up to 1."""
    losses = _side_by_side([model.learned[name][None] for name in model.members])
    return _weights(model, losses, view)


def _side_by_side(members: Sequence[Floats]) -> Floats:
    """`np.stack` on axis 2, in a third of its time."""
    return np.concatenate([member[:, :, None] for member in members], axis=2, dtype=np.float32)


def _track(loss: Floats, errors: Floats) -> Floats:
    """The loss after each origin, written over `errors`. A missing reading changes nothing."""
    steps = _steps(len(loss))
    if gaps := np.isnan(errors).any():  # a member with no answer does as badly as the worst
        errors = np.where(np.isnan(errors), np.fmax.reduce(errors, axis=2, keepdims=True), errors)
    for row in errors:
        change = steps * (row - loss)
        loss = row[:] = loss + (np.where(np.isnan(change), 0, change) if gaps else change)
    return errors


@cache
def _steps(rows: int) -> Floats:
    half_lives = np.array([HALF_LIFE] * (rows - 1) + [QUICK_HALF_LIFE], np.float32)
    return 1 - 0.5 ** (1 / half_lives[:, None, None])


def _weights(model: Fitted, losses: Floats, view: View) -> Floats:
    priors = np.array([[model.settings["weights"][name]] for name in model.members], np.float32)
    cost = EAGERNESS * np.log(losses[:, :-1] + LEAST_LOSS)
    cost += QUICK_EAGERNESS * np.log(losses[:, -1:] + LEAST_QUICK_LOSS)
    weights: Floats = priors * np.maximum(np.exp(cost.min(axis=2, keepdims=True) - cost), FAINTEST)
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
