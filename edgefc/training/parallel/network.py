"""Training at any size: a large network is split into groups, and workers fit one each.

The groups depend on the readings alone, so the result is the same wherever they are fitted.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple, Self, TypeVar

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.training import neighbors
from edgefc.training.data import Surroundings, TrainingData
from edgefc.training.parallel.groups import split_network
from edgefc.training.parallel.merge import merge
from edgefc.training.recipes import Recipe, load_recipe
from edgefc.training.train import (
    DEFAULT_HORIZONS,
    Trained,
    held_out_start,
    rehearse_and_fit,
    train,
)

T = TypeVar("T")

GROUP_SIZE = 150  # stations; two months of them at 5 minutes are fitted in about a gigabyte
NEAR = 6  # neighbors of each kind that a group tries to keep with a station
SAMPLE_SLOTS = 2016  # the newest slots, from which stations are first told to be alike


@dataclass(frozen=True)
class Query:
    """Readings that whoever needs them reads for itself, such as a part of the center's archive."""

    read: Callable[[Sequence[str], int, int], Panel]
    stations: tuple[str, ...]
    start: int
    end: int

    def select(self, stations: Sequence[str]) -> Self:
        """The same query for these stations alone."""
        return replace(self, stations=tuple(stations))

    def load(self) -> Panel:
        """Read the readings now."""
        return self.read(self.stations, self.start, self.end)


Source = Panel | Query


class Survey(NamedTuple):
    """What the split needs to know of some stations."""

    interval_s: int
    stations: tuple[str, ...]  # those that have readings
    busy_slots: Ints
    departures: Floats  # the newest slots × stations


def train_network(
    source: Source,
    recipe: Recipe,
    surroundings: Surroundings,
    horizons: int = DEFAULT_HORIZONS,
    previous: Bundle | None = None,
    progress: Progress = no_progress,
    workers: Executor | None = None,
    group_size: int = GROUP_SIZE,
) -> Trained:
    """`train`, on `workers` if there are any. A network with segments is always fitted whole."""
    if len(source.stations) <= group_size or surroundings.topology.segments:
        whole = partial(_fit_whole, source, recipe, surroundings, horizons, previous)
        return workers.submit(whole, no_progress).result() if workers else whole(progress)

    chunks = [
        source.stations[i : i + group_size] for i in range(0, len(source.stations), group_size)
    ]
    tasks = (partial(_survey, source.select(chunk), surroundings) for chunk in chunks)
    surveys = _run(tasks, len(chunks), "Reading the network", workers, progress)
    stations = [station for survey in surveys for station in survey.stations]
    interval_s, busy = surveys[0].interval_s, reduce(np.union1d, (s.busy_slots for s in surveys))
    held_out = held_out_start(busy, interval_s)
    span = (int(busy[0]), held_out, int(busy[-1]) + interval_s)
    groups = split_network(_near(stations, surveys, surroundings), group_size)
    del surveys

    def fits() -> Iterator[Callable[[], Trained]]:
        for core, borrowed in groups:
            own = [stations[index] for index in core]
            read = [stations[index] for index in np.union1d(core, borrowed)]
            known = [s for s in read if previous and s in previous.info.targets]
            earlier = previous.cut(known) if previous and known else None
            yield partial(
                _fit_group, source.select(read), own, span, recipe, surroundings, horizons, earlier
            )

    merged = merge(stations, _run(fits(), len(groups), f"Fitting {recipe.name}", workers, progress))
    return merged._replace(bundle=merged.bundle.stamped(model=recipe.name, recipe=recipe.table))


def _run(
    tasks: Iterator[Callable[[], T]],
    count: int,
    title: str,
    workers: Executor | None,
    progress: Progress,
) -> list[T]:
    waiting = iter([workers.submit(task).result for task in tasks]) if workers else tasks
    results: list[T] = []
    for result in waiting:
        progress(title, len(results), count)
        results.append(result())
    return results


def _load(source: Source) -> Panel:
    return source if isinstance(source, Panel) else source.load()


def _fit_whole(
    source: Source,
    recipe: Recipe,
    surroundings: Surroundings,
    horizons: int,
    previous: Bundle | None,
    progress: Progress,
) -> Trained:
    return train(_load(source), recipe, surroundings, horizons, previous, progress)


def _survey(source: Source, surroundings: Surroundings) -> Survey:
    panel = _load(source)
    panel = panel.select(panel.trimmed().stations)
    newest = panel.between(panel.end - SAMPLE_SLOTS * panel.interval_s)
    departures = newest.values
    if newest.stations:
        view = TrainingData(newest, surroundings, horizons=1).view
        departures = view.now(view.departures)
    return Survey(panel.interval_s, panel.stations, panel.busy_slots, departures.astype(np.float16))


def _near(stations: Sequence[str], surveys: Sequence[Survey], surroundings: Surroundings) -> Ints:
    """The nearest by road or map, taking turns with the most correlated."""
    topology = surroundings.topology
    departures = np.hstack([survey.departures for survey in surveys], dtype=np.float32)
    by_map = neighbors.first_known(
        neighbors.by_edges(stations, topology.edges, NEAR),
        neighbors.by_coordinates(stations, topology.places, NEAR),
    )
    alike = neighbors.by_correlation(departures, NEAR)
    return np.stack([by_map, alike], axis=1).reshape(2 * NEAR, -1)


def _fit_group(
    source: Source,
    own: Sequence[str],
    span: tuple[int, int, int],
    recipe: Recipe,
    surroundings: Surroundings,
    horizons: int,
    previous: Bundle | None,
) -> Trained:
    start, held_out, end = span
    panel = _load(source).between(start, end)
    if len(panel.between(end=held_out).busy_slots) * panel.interval_s < DAY:
        recipe = load_recipe("profile")  # a district that has only just joined
    data = TrainingData(panel, surroundings, horizons, previous=previous)
    trained = rehearse_and_fit(data, recipe, held_out)
    return trained._replace(bundle=trained.bundle.stamped(targets=tuple(own)))
