"""Puts the groups of a large network, fitted apart, together into one bundle."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from edgefc.core.arrays import Array, Ints
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.features import Recent
from edgefc.forecast.fitted import Arrays, Fitted
from edgefc.forecast.history import History
from edgefc.forecast.intervals import Intervals
from edgefc.forecast.partitioned import GroupModel, Partitioned
from edgefc.forecast.profile import Profile
from edgefc.training.train import Trained
from edgefc.training.validation import Errors


def merge(stations: Sequence[str], groups: Sequence[Trained]) -> Trained:
    """Join groups that were fitted on the same slots. Each station is a target of one."""
    bundles = [group.bundle for group in groups]
    network = bundles[0].stamped(stations=tuple(stations), targets=tuple(stations))
    places = [network.info.columns(bundle.info.stations) for bundle in bundles]
    cores = [np.isin(bundle.info.stations, bundle.info.targets) for bundle in bundles]

    def side_by_side(arrays: Sequence[Array]) -> Array:
        whole = np.empty((*arrays[0].shape[:-1], len(stations)), arrays[0].dtype)
        for array, columns, core in zip(arrays, places, cores, strict=True):
            whole[..., columns[core]] = array[..., core]
        return whole

    def gather(arrays_of: Callable[[Bundle], Arrays]) -> dict[str, Array]:
        tables = [arrays_of(bundle) for bundle in bundles]
        return {name: side_by_side([table[name] for table in tables]) for name in tables[0]}

    def models(fitted: Sequence[Fitted | None]) -> Fitted:
        usual = Fitted("profile")
        parts = zip(fitted, places, cores, strict=True)
        return Partitioned.of(
            [GroupModel(model or usual, columns, core) for model, columns, core in parts]
        )

    def errors(parts: Sequence[Errors]) -> Errors:
        total, count = (
            side_by_side([e.total for e in parts]),
            side_by_side([e.count for e in parts]),
        )
        return Errors(parts[0].origins, tuple(stations), total, count)

    weeks = reduce(np.union1d, (bundle.history.weeks for bundle in bundles))
    fallbacks = [bundle.fallback for bundle in bundles]
    bundle = replace(
        network,
        model=models([bundle.model for bundle in bundles]),
        fallback=models(fallbacks) if any(fallbacks) else None,
        profile=Profile(**gather(lambda bundle: bundle.profile.arrays)),
        history=History(
            network.calendar, weeks, side_by_side([_over(b.history, weeks) for b in bundles])
        ),
        recent=Recent(**gather(lambda bundle: bundle.recent.arrays)),
        intervals=Intervals(**gather(lambda bundle: bundle.intervals.arrays)),
        state=gather(lambda bundle: bundle.state),
    ).stamped(
        neighbors={s: b.info.neighbors[s] for b in bundles for s in b.info.targets},
        young=tuple(s for b in bundles for s in b.info.young if s in b.info.targets),
    )
    return Trained.scored(
        bundle,
        errors([group.held_out for group in groups]),
        errors([group.last_value for group in groups if group.last_value]),
        sum(group.cpu_seconds for group in groups),
    )


def _over(history: History, weeks: Ints) -> Array:
    """The history's values over these weeks, which include its own."""
    if len(weeks) == len(history.weeks):
        return history.values
    values = np.full((len(weeks) * history.slots_per_week, history.values.shape[1]), np.nan, "f4")
    values[np.isin(weeks, history.weeks).repeat(history.slots_per_week)] = history.values
    return values
