"""The pretrained net's layers and forward pass.

It is written once for two array libraries: the engine runs it in NumPy, and training hands it
PyTorch's tensors and functions.

1. Attention weighs the earlier days into three versions of typical traffic, for the last 24 hours
   and for the slots ahead.
2. An encoder sums up how today has deviated from them.
3. For each horizon, a decoder sets the share of each of some corrections to typical traffic (carry
   on today's deviation, scale by it, hold the newest reading, smooth), and the interval's reach.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from edgefc.forecast.models.pretrained.inputs import SPANS, TARGETS, Inputs
from edgefc.forecast.models.pretrained.windows import AHEAD, PAST

Tensor = Any  # an array of either library
Weights = Mapping[str, Tensor]

HEADS = 3
CORRECTIONS = 24
LAYERS = {  # inputs, outputs
    "attention1": (19, 24),
    "attention2": (24, HEADS),
    "encoder1": (158, 192),
    "encoder2": (192, 128),
    "encoder3": (128, 128),
    "context": (128, 56),
    "decoder1": (47, 56),
    "decoder2": (56, 56),
    "decoder3": (56, CORRECTIONS + 3),
}
SHAPES = {
    "kinship": (49, HEADS),  # attention's liking for each pair of weekdays
    **LAYERS,
    **{f"{name}_bias": (outputs,) for name, (_, outputs) in LAYERS.items()},
}
SHARPEST = 8  # bounds attention's logits, so that their exponentials need no shift
GAIN = 0.25  # of the corrections' shares


def _filters() -> Tensor:
    """The window ahead × 5 versions of it at the targets.

    They are: lightly smoothed, as it is, what each of two Gaussian blurs changes, and its slope.
    """
    apart = np.arange(AHEAD)[:, None] - np.arange(AHEAD)[TARGETS]
    blurs = [np.exp(-0.5 * (apart / width) ** 2) for width in (0.01, 1, 2.5)]
    sharp, smooth, smoother = (blur / blur.sum(0) for blur in blurs)
    slope = apart * (np.abs(apart) == 1) / 4
    versions = [(sharp + smooth) / 2, sharp, smooth - sharp, smoother - smooth, slope]
    return np.concatenate(versions, 1, dtype=np.float32)


class Library(NamedTuple):
    """An array library, with the constants as its arrays."""

    xp: Any
    activate: Callable[[Tensor], Tensor]
    spans: Tensor = SPANS
    filters: Tensor = _filters()


def _hardswish(x: Tensor) -> Tensor:
    """The activation, in place. It is nearly SiLU, at a third of the cost."""
    gate = x * (1 / 6)
    gate += 0.5
    x *= gate.clip(0, 1, out=gate)
    return x


NUMPY = Library(np, _hardswish)


class Answer(NamedTuple):
    """Each is examples × horizons, in the readings' own unit."""

    value: Tensor  # the median
    below: Tensor  # from it down to the 5% quantile
    above: Tensor  # and up to the 95% quantile
    typical: Tensor  # what the earlier days say; the newest reading where there are none


def forward(weights: Weights, given: Inputs, library: Library = NUMPY) -> Answer:
    """Three quantiles for each example and horizon."""
    xp, activate = library.xp, library.activate

    def layer(name: str, x: Tensor) -> Tensor:
        flat = x.reshape(-1, x.shape[-1]) @ weights[name]
        flat += weights[f"{name}_bias"]
        return flat.reshape(*x.shape[:-1], -1)

    def soft(x: Tensor) -> Tensor:
        return xp.sign(x) * xp.log(abs(x) + 1)

    liking = layer("attention2", activate(layer("attention1", given.about_days)))
    past, ahead = _typical(liking, weights["kinship"], given, xp)
    typical, corrections, course = _corrections(past, ahead, given, library)

    state = xp.concatenate([soft(course), given.about_now], axis=1)
    state = activate(layer("encoder2", activate(layer("encoder1", state))))
    state = state + activate(layer("encoder3", state))

    local = xp.concatenate([soft(corrections), given.about_targets, soft(typical)[:, None]], axis=1)
    hidden = activate(layer("decoder1", local.mT) + layer("context", state)[:, None])
    out = layer("decoder3", hidden + activate(layer("decoder2", hidden))).mT
    shift, below, above = xp.swapaxes(xp.exp(out[:, CORRECTIONS:].clip(-7, 7)), 0, 1)
    value = typical + GAIN * (out[:, :CORRECTIONS] * corrections).sum(1) + (shift - 1 / shift) / 2
    newest, unit = given.newest, given.unit
    return Answer(newest + unit * value, unit * below, unit * above, newest + unit * typical)


def _typical(liking: Tensor, kinship: Tensor, given: Inputs, xp: Any) -> list[Tensor]:
    """Weighted means over the earlier days: examples × heads × offsets, past and then ahead."""
    logits = (liking[:, None] + kinship[given.pairs]) * (2 / SHARPEST)
    shares = xp.exp(SHARPEST * xp.tanh(logits)).mT.reshape(len(logits), 2, 2 * HEADS, -1)
    means = []
    for side, window in enumerate((slice(PAST), slice(PAST, None))):
        mass = shares[:, side] @ given.seen[..., window] + given.unseen[..., window]
        mean = shares[:, side] @ given.earlier[..., window] / mass
        first, second = mean[:, :HEADS], mean[:, HEADS:]
        means.append(first + given.second[..., window] * (second - first))
    return means


def _corrections(
    past: Tensor, ahead: Tensor, given: Inputs, library: Library
) -> tuple[Tensor, Tensor, Tensor]:
    """Typical traffic at the targets, the corrections to it, and the last day's course."""
    xp, spans = library.xp, library.spans
    before, mean = _over_heads(past), _over_heads(ahead)
    filtered = (mean @ library.filters).reshape(len(mean), 5, -1)
    typical, sharp = filtered[:, 0], filtered[:, 1]

    # Means over the spans of the past: examples × spans, or examples × heads × spans.
    count = given.heard @ spans + 1e-3
    today = given.today @ spans / count
    usuals = (past * given.heard[:, None]) @ spans / count[:, None]
    usual = _over_heads(usuals)
    deviation = today - usual
    apart = (given.today - before) * given.heard
    rough = abs(apart) @ spans / count
    ratio = (deviation / (abs(usual + given.height) + 1)).clip(-1, 4)

    size = (typical + given.height)[:, None]
    heard = (count[:, :3, None] - 1e-3).clip(0, 1)
    corrections = [
        ahead[..., TARGETS] - sharp[:, None],
        filtered[:, 2:],
        deviation[..., None] + 0 * size,
        ratio[..., None] * size,
        (today[:, :3, None] - typical[:, None]) * heard,
        (usuals[:, :2, 1, None] - usual[:, None, 1, None]) + 0 * size,
        given.novel * size,
        size / 20,
    ]
    by_head = (today[:, None] - usuals).reshape(len(mean), -1)
    course = [apart, before, by_head, rough, 4 * ratio, today, typical]
    return typical, xp.concatenate(corrections, axis=1), xp.concatenate(course, axis=1)


def _over_heads(values: Tensor) -> Tensor:
    """The mean over axis 1, in a third of the time that `mean` takes."""
    return (values[:, 0] + values[:, 1] + values[:, 2]) / HEADS
