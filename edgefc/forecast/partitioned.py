"""A large network's model: one member for each group of stations, fitted apart from the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from edgefc.core.arrays import Array, Bools, Floats, Ints
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.intervals import Reach
from edgefc.forecast.view import View

KIND = "partitioned"


class GroupModel(NamedTuple):
    """One group's model, and its place in the network."""

    model: Fitted
    columns: Ints  # where the model's own stations are among the network's
    core: Bools  # which of them it forecasts; the rest are its inputs from other groups


@dataclass(frozen=True)
class Partitioned(Fitted):
    """A model whose members are groups, each with a station axis of its own."""

    @classmethod
    def of(cls, parts: Sequence[GroupModel]) -> Self:
        """Join the groups' models into one."""
        shared: dict[str, Array] = {}
        for index, part in enumerate(parts):
            shared |= {f"columns/{index}": part.columns, f"core/{index}": part.core}
        members = {str(index): part.model for index, part in enumerate(parts)}
        return cls(KIND, shared=shared, members=members)

    def parts(self) -> Iterator[GroupModel]:
        """Each group's model, with its place in the network."""
        for name, model in self.members.items():
            yield GroupModel(model, self.shared[f"columns/{name}"], self.shared[f"core/{name}"])

    def predict(self, view: View) -> tuple[Floats, Fitted]:
        value, _, model = self.predict_with_reach(view)
        return value, model

    def predict_with_reach(self, view: View) -> tuple[Floats, Reach | None, Fitted]:
        """The groups share a recipe, so either all give the shape of their intervals or none."""
        value = np.full((len(view.slots), view.horizons, len(view.level)), np.nan, np.float32)
        sizes, whole = np.stack([value, value], axis=2), np.zeros(value[:, 0].shape, bool)
        members, reach = {}, None
        for name, (model, columns, core) in zip(self.members, self.parts(), strict=True):
            forecasts, reach, members[name] = model.predict_with_reach(view.select(columns))
            value[..., columns[core]] = forecasts[..., core]
            if reach:
                sizes[..., columns[core]], whole[:, columns[core]] = (x[..., core] for x in reach)
        return value, Reach(sizes, whole) if reach else None, replace(self, members=members)

    def inputs(self, stations: int) -> Ints:
        links = [part.columns[part.model.inputs(len(part.columns))] for part in self.parts()]
        rows = np.tile(np.arange(stations), (max(map(len, links)), 1))
        for (_, columns, core), link in zip(self.parts(), links, strict=True):
            rows[: len(link), columns[core]] = link[:, core]
        return rows

    def select(self, columns: Ints, targets: Bools) -> Fitted:
        """The model for these stations. If they lie within one group, that group's own model."""
        position = {old: new for new, old in enumerate(columns.tolist())}
        parts = []
        for model, own, core in self.parts():
            if np.isin(own[core], columns[targets]).any():
                places = np.array([position.get(column, -1) for column in own.tolist()])
                kept = np.argsort(places)[(places < 0).sum() :]
                forecast = core[kept] & targets[places[kept]]
                parts.append(GroupModel(model.select(kept, forecast), places[kept], forecast))
        if len(parts) == 1 and len(parts[0].columns) == len(columns):
            return parts[0].model
        return self.of(parts)

    def inherit(self, earlier: Fitted, columns: Ints) -> Fitted:
        parts = [
            part._replace(model=earlier.teach(part.model, columns[part.columns]))
            for part in self.parts()
        ]
        return self.of(parts)

    def teach(self, later: Fitted, columns: Ints) -> Fitted:
        for model, own, core in self.parts():
            place = dict(zip(own[core].tolist(), np.flatnonzero(core).tolist(), strict=True))
            later = later.inherit(model, np.array([place.get(c, -1) for c in columns.tolist()]))
        return later
