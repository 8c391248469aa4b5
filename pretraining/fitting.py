"""Fits the net's weights for the least pinball loss at the 5%, 50% and 95% quantiles."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from edgefc.core.arrays import Floats
from edgefc.forecast.intervals import MISS
from edgefc.forecast.models.pretrained.inputs import ALIKE, SAME, Inputs, describe
from edgefc.forecast.models.pretrained.network import LAYERS, NUMPY, SHAPES, Library, forward
from edgefc.forecast.models.pretrained.windows import Windows
from pretraining import episodes
from pretraining.corpus import Source

BATCH = 512
EPISODES_AT_ONCE = 256  # shuffled together
MATRIX_RATE, OTHER_RATE = 0.012, 0.004
DECAY, MOMENTUM = 0.02, 0.95
WARM_UP = 100  # steps
REPORT_EVERY = 500
TAIL_WEIGHT = 1.5  # of the outer quantiles' loss, beside the median's

TORCH = Library(torch, torch.nn.functional.hardswish, *map(torch.from_numpy, NUMPY[2:]))
Report = Callable[[int, float, dict[str, Floats]], None]  # the step, the mean loss, the weights


def fit(sources: Sequence[Source], steps: int, seed: int, report: Report) -> dict[str, Floats]:
    """The weights after this many steps. The same seed gives the same weights on one machine."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    weights = _first_weights()
    hidden = [weights[name] for name in LAYERS if name not in ("attention2", "decoder3")]
    others = [weight for weight in weights.values() if not any(weight is h for h in hidden)]
    adam = torch.optim.AdamW(others, OTHER_RATE, betas=(0.9, 0.98), weight_decay=0, fused=True)
    momenta = [torch.zeros_like(matrix) for matrix in hidden]
    arrays = {name: weight.detach().numpy() for name, weight in weights.items()}
    losses = []
    batches = _batches(sources, np.random.default_rng(seed))
    for step, batch in zip(range(1, steps + 1), batches, strict=False):
        loss = _loss(weights, *batch)
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 1, error_if_nonfinite=True, foreach=True)
        rate = min(step / WARM_UP, 1, 1.25 * (1 - step / steps) + 0.005)
        adam.param_groups[0]["lr"] = rate * OTHER_RATE
        adam.step()
        for matrix, momentum in zip(hidden, momenta, strict=True):
            _muon_step(matrix, momentum, rate * MATRIX_RATE)
        for weight in weights.values():
            weight.grad = None
        losses.append(loss.item())
        if step % REPORT_EVERY == 0 or step == steps:
            report(step, float(np.mean(losses[-REPORT_EVERY:])), arrays)
    return arrays


def _first_weights() -> dict[str, Tensor]:
    """The net begins by forecasting the mean of like days, each head with its own taste."""
    weights = {name: torch.zeros(shape) for name, shape in SHAPES.items()}
    for name, (inputs, _) in LAYERS.items():
        weights[name].normal_(0, inputs**-0.5)
    weights["decoder3"] *= 0.02
    weights["attention2"] *= 0.3
    liking = 2.0 * ALIKE[:, None] - 1.5 + SAME[:, None] * np.array([1, 0.3, 0])
    weights["kinship"] += torch.from_numpy(liking).float()
    return {name: weight.requires_grad_() for name, weight in weights.items()}


def _batches(
    sources: Sequence[Source], random: np.random.Generator
) -> Iterator[tuple[Inputs, Tensor, Tensor]]:
    while True:
        windows, truth, scale = episodes.draw(sources, EPISODES_AT_ONCE, random)
        for rows in random.permutation(len(truth)).reshape(-1, BATCH):
            given = describe(Windows(*(part[rows] for part in windows)))
            wanted = truth[rows] + 0 * given.newest  # a station never heard has no forecast
            given = given._replace(newest=np.nan_to_num(given.newest))
            # Mostly the station's own scale, as in a pooled error; quiet hours count a little more.
            size = scale[rows, None] ** 0.75 * np.maximum(given.unit, scale[rows, None] / 9) ** 0.25
            yield Inputs(*map(torch.from_numpy, given)), *map(torch.from_numpy, (wanted, size))


def _loss(weights: dict[str, Tensor], given: Inputs, truth: Tensor, size: Tensor) -> Tensor:
    value, below, above, _ = forward(weights, given, TORCH)
    error = truth.nan_to_num() - value

    def pinball(miss: Tensor, quantile: float) -> Tensor:
        return quantile * miss + torch.relu(-miss)

    tails = pinball(error + below, MISS) + pinball(error - above, 1 - MISS)
    each = ((pinball(error, 0.5) + TAIL_WEIGHT * tails) * ~truth.isnan() / size).mean(1)
    # Past a point an example's pull fades, so that a broken detector does not steer a step.
    return (20 * torch.log1p(each / 20)).mean()


@torch.no_grad()
def _muon_step(matrix: Tensor, momentum: Tensor, rate: float) -> None:
    """A step along the orthogonalized momentum: Muon, by Keller Jordan and others (2024).

    PyTorch's own works in bfloat16, which most processors are slow at.
    """
    momentum.lerp_(matrix.grad, 1 - MOMENTUM)
    update = matrix.grad.lerp(momentum, MOMENTUM)
    tall = update.shape[0] > update.shape[1]
    update = (update.T if tall else update) / (update.norm() + 1e-12)
    for _ in range(4):  # Newton-Schulz iterations, which bring every singular value near 1
        gram = update @ update.T
        polynomial = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        update = torch.addmm(update, polynomial, update, beta=3.4445)
    matrix.mul_(1 - rate * DECAY).sub_(update.T if tall else update, alpha=rate)
