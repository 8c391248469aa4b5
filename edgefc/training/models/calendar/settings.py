"""What a `calendar` recipe can set, and the candidates that it puts up for cross-validation."""

from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Meta

Estimator = Literal["mean", "weekly", "linear", "tree", "extra-trees", "mlp", "ensemble"]
AUTO: tuple[Estimator, ...] = ("weekly", "linear", "extra-trees", "ensemble")

Layers = Annotated[
    tuple[Annotated[int, Meta(ge=1, le=1024)], ...], Meta(min_length=1, max_length=5)
]
Grid = Meta(min_length=1, max_length=16)


class Settings(msgspec.Struct, frozen=True):
    """What a `calendar` recipe can set. `layers`, `leaf` and `depth` list values to search."""

    estimator: Literal["auto"] | Estimator = "auto"
    folds: Annotated[int, Meta(ge=1, le=10)] = 3
    layers: Annotated[tuple[Layers, ...], Grid] = ((64, 64),)
    epochs: Annotated[int, Meta(ge=1, le=1000)] = 12
    steps: Annotated[int, Meta(ge=100)] = 1000  # of Adam, at most
    nets: Annotated[int, Meta(ge=2, le=30)] = 10
    trees: Annotated[int, Meta(ge=2, le=200)] = 16
    leaf: Annotated[tuple[Annotated[int, Meta(ge=1)], ...], Grid] = (5,)  # fewest rows in one
    depth: Annotated[tuple[Annotated[int, Meta(ge=1)], ...], Grid] = (30,)
    # Which estimators see the trend. One that can combine it with the season repeats last
    # year's road works; the linear one cannot.
    trend: Literal["none", "linear", "all"] = "linear"
    weather: bool = True  # learn its effect, if there is weather


class Candidate(NamedTuple):
    """An estimator with one choice of its settings."""

    estimator: Estimator
    layers: tuple[int, ...] = ()
    leaf: int = 0
    depth: int = 0

    def __str__(self) -> str:
        if self.layers:
            return f"{self.estimator} {'x'.join(map(str, self.layers))}"
        return self.estimator + (f" leaf {self.leaf} depth {self.depth}" if self.leaf else "")


def candidates(settings: Settings) -> list[Candidate]:
    """Every estimator and setting that the recipe asks to have tried."""
    found = []
    for name in AUTO if settings.estimator == "auto" else (settings.estimator,):
        if name in ("mlp", "ensemble"):
            found += [Candidate(name, layers) for layers in settings.layers]
        elif name in ("tree", "extra-trees"):
            found += [Candidate(name, (), n, d) for n in settings.leaf for d in settings.depth]
        else:
            found.append(Candidate(name))
    return found
