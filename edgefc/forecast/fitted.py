"""A fitted model as plain arrays: what `fit` returns, a bundle stores and `predict` reads."""

import importlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from edgefc.core.arrays import Array, Bools, Floats, Ints
from edgefc.core.errors import EdgefcError
from edgefc.forecast.graph import Graph
from edgefc.forecast.intervals import Reach
from edgefc.forecast.view import View

Arrays = Mapping[str, Array]


class UnknownKind(EdgefcError):
    """A model that a later edgefc has, and this one lacks."""

    def __init__(self, kind: str) -> None:
        super().__init__(kind)
        self.kind = kind

    def __str__(self) -> str:
        return f'this edgefc cannot run a model of kind "{self.kind}". Upgrade it.'


@dataclass(frozen=True)
class Fitted:
    """A model's arrays. In `arrays`, `links`, `state` and `learned` the last axis is stations.

    That is all it takes to cut any model down to one device's stations. Nothing is changed in
    place: a model that learns returns a new `Fitted`.
    """

    kind: str  # the module in `forecast.models` that runs it
    settings: Mapping[str, Any] = field(default_factory=dict)  # JSON values
    arrays: Arrays = field(default_factory=dict)
    shared: Arrays = field(default_factory=dict)  # the same for every station
    links: Mapping[str, Ints] = field(default_factory=dict)  # other stations read; -1 is none
    state: Arrays = field(default_factory=dict)  # carried from slot to slot
    learned: Arrays = field(default_factory=dict)  # also handed on to the next bundle's model
    graphs: Mapping[str, Graph] = field(default_factory=dict)
    station_graphs: tuple[Graph | None, ...] = ()  # empty, or one for each station
    members: Mapping[str, "Fitted"] = field(default_factory=dict)
    optional: bool = False  # a member that its parent can do without
    history_weeks: int = 0  # how much of `View.history` it reads

    def predict(self, view: View) -> tuple[Floats, "Fitted"]:
        """Forecasts as origins × horizons × stations, and the model after those origins.

        NaN means that the model has nothing to say, and the calendar stands in.
        """
        result: tuple[Floats, Fitted] = forward_module(self.kind).predict(self, view)
        return result

    def predict_with_reach(self, view: View) -> tuple[Floats, Reach | None, "Fitted"]:
        """As `predict`, with the shape of the intervals if the model gives one."""
        if both := getattr(forward_module(self.kind), "predict_with_reach", None):
            result: tuple[Floats, Reach | None, Fitted] = both(self, view)
            return result
        value, model = self.predict(view)
        return value, None, model

    def walk(self) -> Iterator["Fitted"]:
        """This model, then its members and theirs."""
        yield self
        for member in self.members.values():
            yield from member.walk()

    @property
    def needs_onnx(self) -> bool:
        """Whether this model or any member has a graph, which only onnxruntime can run."""
        return any(part.graphs or any(part.station_graphs) for part in self.walk())

    def inputs(self, stations: int) -> Ints:
        """Each station, then every station that its forecast reads: links × stations."""
        own = np.arange(stations)
        links = [link.reshape(-1, stations) for part in self.walk() for link in part.links.values()]
        rows = np.vstack([own, *links])
        return np.where(rows < 0, own, rows)

    def select(self, columns: Ints, targets: Bools) -> "Fitted":
        """The model for these stations alone. Only the `targets` among them must forecast."""
        position = {old: new for new, old in enumerate(columns.tolist())}
        renumber = np.vectorize(lambda old: position.get(old, -1), otypes=[np.int32])
        graphs = self.station_graphs
        return replace(
            self,
            arrays=take_stations(self.arrays, columns),
            links={name: renumber(link[..., columns]) for name, link in self.links.items()},
            state=take_stations(self.state, columns),
            learned=take_stations(self.learned, columns),
            station_graphs=graphs
            and tuple(
                graphs[i] if keep else None for i, keep in zip(columns, targets, strict=True)
            ),
            members={name: m.select(columns, targets) for name, m in self.members.items()},
        )

    def teach(self, later: "Fitted", columns: Ints) -> "Fitted":
        """The later model, with what this one has learned. `columns` is as for `inherit`."""
        return later.inherit(self, columns)

    def inherit(self, earlier: "Fitted", columns: Ints) -> "Fitted":
        """Take over what `earlier` has learned. `columns` finds our stations in it, or is -1."""
        if earlier.kind != self.kind:
            return self
        learned = dict(self.learned)
        for name in learned.keys() & earlier.learned.keys():
            theirs = earlier.learned[name][..., columns]
            if theirs.shape == learned[name].shape:
                learned[name] = np.where(columns >= 0, theirs, learned[name])
        members = {
            name: member.inherit(earlier.members[name], columns)
            if name in earlier.members
            else member
            for name, member in self.members.items()
        }
        return replace(self, learned=learned, members=members)


def take_stations(arrays: Arrays, columns: Ints) -> dict[str, Array]:
    """Each array with only these columns of its last axis."""
    return {name: np.take(array, columns, axis=-1) for name, array in arrays.items()}


@cache
def forward_module(kind: str) -> ModuleType:
    """The module in `forecast.models` that runs this kind of model."""
    name = f"edgefc.forecast.models.{kind}"
    try:
        if re.fullmatch(r"[a-z][a-z0-9_]*", kind):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if error.name != name:
            raise
    raise UnknownKind(kind)
