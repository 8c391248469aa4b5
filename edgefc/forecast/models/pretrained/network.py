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
    "attention1": (20, 24),
    "attention2": (24, HEADS),
    "encoder1": (158, 192),
    "encoder2": (192, 128),
    "encoder3": (128, 128),
    "context": (128, 64),
    "decoder1": (47, 64),
    "decoder2": (64, 64),
    "decoder3": (64, CORRECTIONS + 3),
}
SHAPES = {
    "kinship": (49, HEADS),  # attention's liking for each pair of weekdays
    **LAYERS,
    **{f"{name}_bias": (outputs,) for name, (_, outputs) in LAYERS.items()},
}
SHARPEST = 8  # bounds attention's logits, so that their exponentials need no shift
GAIN = 0.25  # of the corrections' shares


def _filters() -> Tensor:
    """The window ahead × (itself, two Gaussian blurs, its slope), each at the targets."""
    apart = np.arange(AHEAD)[:, None] - np.arange(AHEAD)[TARGETS]
    blurs = [np.exp(-0.5 * (apart / width) ** 2) for width in (0.01, 1, 2.5)]
    slope = apart * (np.abs(apart) == 1) / 2
    return np.concatenate([*(blur / blur.sum(0) for blur in blurs), slope], 1, dtype=np.float32)


class Library(NamedTuple):
    """An array library, with the constants as its arrays."""

    xp: Any
    silu: Callable[[Tensor], Tensor]
    spans: Tensor = SPANS
    filters: Tensor = _filters()


def _silu(x: Tensor) -> Tensor:
    x *= 0.5
    x *= np.tanh(x) + 1
    return x


NUMPY = Library(np, _silu)


class Answer(NamedTuple):
    """Each is examples × horizons, in the readings' own unit."""

    value: Tensor  # the median
    below: Tensor  # from it down to the 5% quantile
    above: Tensor  # and up to the 95% quantile
    typical: Tensor  # what the earlier days say; the newest reading where there are none


def forward(weights: Weights, given: Inputs, library: Library = NUMPY) -> Answer:
    """Three quantiles for each example and horizon."""
    xp, silu = library.xp, library.silu

    def layer(name: str, x: Tensor) -> Tensor:
        flat = x.reshape(-1, x.shape[-1]) @ weights[name] + weights[f"{name}_bias"]
        return flat.reshape(*x.shape[:-1], -1)

    def soft(x: Tensor) -> Tensor:
        return xp.sign(x) * xp.log1p(abs(x))

    liking = layer("attention2", silu(layer("attention1", given.about_days)))
    past, ahead = _typical(liking, weights["kinship"], given, xp)
    typical, corrections, summary = _corrections(past, ahead, given, library)

    usual = past.mean(1)
    course = [(given.today - usual) * given.heard, usual, summary, typical]
    state = xp.concatenate([soft(xp.concatenate(course, axis=1)), given.about_now], axis=1)
    state = silu(layer("encoder2", silu(layer("encoder1", state))))
    state = state + silu(layer("encoder3", state))

    local = xp.concatenate([soft(corrections), given.about_targets, soft(typical)[:, None]], axis=1)
    hidden = silu(layer("decoder1", local.mT) + layer("context", state)[:, None])
    out = layer("decoder3", hidden + silu(layer("decoder2", hidden))).mT
    shift, below, above = (xp.clip(out[:, CORRECTIONS + row], -7, 7) for row in range(3))
    value = typical + GAIN * (out[:, :CORRECTIONS] * corrections).sum(1) + xp.sinh(shift)
    newest, unit = given.newest, given.unit
    return Answer(
        newest + unit * value, unit * xp.exp(below), unit * xp.exp(above), newest + unit * typical
    )


def _typical(liking: Tensor, kinship: Tensor, given: Inputs, xp: Any) -> list[Tensor]:
    """Weighted means over the earlier days: examples × heads × offsets, past and then ahead."""
    logits = 2 * (liking[:, None] + kinship[given.pairs])
    shares = xp.exp(SHARPEST * xp.tanh(logits / SHARPEST)).mT.reshape(len(logits), 2, 2 * HEADS, -1)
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
    """Typical traffic at the targets, the corrections to it, and a summary of today's deviation."""
    xp, spans = library.xp, library.spans
    mean = ahead.mean(1)
    sharp, smooth, smoother, slope = xp.swapaxes(
        (mean @ library.filters).reshape(len(mean), 4, -1), 0, 1
    )
    typical = (sharp + smooth) / 2

    # Means over the spans of the past: examples × spans, or examples × heads × spans.
    count = given.heard @ spans + 1e-3
    today = given.today @ spans / count
    usuals = (past * given.heard[:, None]) @ spans / count[:, None]
    usual = usuals.mean(1)
    deviation = today - usual
    rough = abs(given.today - past.mean(1)) * given.heard @ spans / count
    ratio = xp.clip(deviation / (abs(usual + given.height) + 1), -1, 4)

    size = (typical + given.height)[:, None]
    heard = xp.clip(count[:, :3, None] - 1e-3, 0, 1)
    corrections = [
        ahead[..., TARGETS] - sharp[:, None],
        xp.stack([smooth - sharp, smoother - smooth, slope / 2], axis=1),
        deviation[..., None] + 0 * size,
        ratio[..., None] * size,
        (today[:, :3, None] - typical[:, None]) * heard,
        (usuals[:, :2, 1, None] - usual[:, None, 1, None]) + 0 * size,
        given.novel * size,
        size / 20,
    ]
    summary = [(today[:, None] - usuals).reshape(len(mean), -1), rough, 4 * ratio, today]
    return typical, xp.concatenate(corrections, axis=1), xp.concatenate(summary, axis=1)
