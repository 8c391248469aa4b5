"""Bringing a fitted model up to date with stations that were renamed or retired since."""

from collections.abc import Collection, Mapping
from functools import partial

import numpy as np

from edgefc.center.archive.retired import Retired, renamed
from edgefc.core.arrays import Floats
from edgefc.core.panel import Panel
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.engine import Engine

PROBED_SLOTS = 12
PROBED_LEVEL = 1.2  # times typical traffic
SAME = 0.01  # two forecasts this close, as a share or in their unit, are the same


def up_to_date(bundle: Bundle, retired: Retired) -> Bundle | None:
    """Return the bundle under current ids, without retired stations; None if none is left."""
    info = bundle.info
    if not any(station in retired for station in info.stations):
        return bundle
    # Of a station that it has under both ids, the new one stands once it could be validated.
    settled = set(info.targets).difference(info.young)
    former = {retired.current(s): s for s in info.stations if retired.current(s) != s}
    twins = {old if new in settled else new for new, old in former.items() if new in info.stations}
    gone = twins | {s for s in info.stations if retired.current(s) in retired}
    gone |= {segment for segment, ends in info.segments.items() if gone.issuperset(ends)}
    if not (targets := [station for station in info.targets if station not in gone]):
        return None
    if gone:
        near = {
            station: tuple(other for other in others if other not in gone)
            for station, others in info.neighbors.items()
        }
        bundle = _without(bundle.stamped(neighbors=near), targets, gone)
    return with_ids(bundle, retired.ids)


def as_counted(bundle: Bundle, claims: Collection[str], retired: Retired) -> Bundle:
    """Return the bundle for a device that may still count renamed stations under former ids."""
    ids = retired.for_device(claims).ids
    former = {new: old for old in claims if (new := ids.get(old))}
    return with_ids(bundle, former) if former else bundle


def with_ids(bundle: Bundle, new_ids: Mapping[str, str | None]) -> Bundle:
    """Return the same model under other ids. A series whose new id is taken trades ids for it."""
    info = bundle.info
    changes = {s: new for s in info.stations if (new := renamed(s, new_ids)) != s}
    if not changes:
        return bundle
    targets = set(info.targets)
    for old, new in list(changes.items()):
        if new in info.stations and new not in changes:
            changes |= {new: old} if old in targets and new not in targets else {old: old}

    def ids(stations: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(changes.get(station, station) for station in stations)

    return bundle.stamped(
        stations=ids(info.stations),
        targets=ids(info.targets),
        young=ids(info.young),
        segments={segment: ids(ends) for segment, ends in info.segments.items()},
        neighbors={changes.get(s, s): ids(near) for s, near in info.neighbors.items()},
    )


def _without(bundle: Bundle, targets: list[str], gone: Collection[str]) -> Bundle:
    """Stations stay as silent inputs only where a model would forecast otherwise without them.

    Most models read a neighbor's deviation, which is zero either way. Some read its level.
    """
    readers = [t for t, inputs in bundle.inputs().items() if any(s in gone for s in inputs)]
    if readers := [station for station in readers if station not in gone]:
        probe = partial(_probe, targets=readers, silent=gone)
        with_them, without = probe(bundle.cut(readers)), probe(bundle.cut(readers, without=gone))
        if not np.allclose(with_them, without, SAME, SAME, equal_nan=True):
            return bundle.cut(targets)
    return bundle.cut(targets, without=gone)


def _probe(bundle: Bundle, targets: list[str], silent: Collection[str]) -> Floats:
    """The targets' forecasts after some slots of heavy traffic."""
    engine, info = Engine(bundle, frozen=True), bundle.info
    engine.restart_at(start := engine.next_slot)
    slots = start + info.interval_s * np.arange(PROBED_SLOTS)
    values = PROBED_LEVEL * bundle.profile.usual(bundle.calendar.local(slots))
    values[:, [station in silent for station in info.stations]] = np.nan
    engine.catch_up(Panel(start, info.interval_s, info.stations, values))
    return engine.latest().value[..., info.columns(targets)]
