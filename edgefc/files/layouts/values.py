"""Which columns of a table hold the values, and how several of them relate."""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.readings import MEASURES, Measure
from edgefc.files.columns.arithmetic import Sample, sample_of
from edgefc.files.columns.keys import KEY_ROLES, are_counts
from edgefc.files.columns.unread import only_counts
from edgefc.files.findings import NoCounts, listed
from edgefc.files.layouts import roles
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.roles import is_total, label_of, role_of
from edgefc.files.layouts.totals import (
    Reading,
    count_once,
    is_bell,
    is_level,
    is_sum,
    look_like_parts,
    without_double_columns,
)
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.numbers import has_numbers
from edgefc.files.text.tables import Table


class Values(NamedTuple):
    """The columns that hold values, and whether they are one value, its parts or stations."""

    measure: Measure
    labels: dict[str, str]  # by column
    relation: Literal["single", "parts", "stations"]
    doubles: tuple[str, ...] = ()  # columns whose vehicles are also in those that are read

    @property
    def seen(self) -> set[str]:
        return {*self.labels, *self.doubles}


def find_values(
    table: Table,
    free: Sequence[str],
    keyed: bool,
    options: ReadOptions,
    when: pl.DataFrame | None = None,
) -> Values:
    """Find the columns of values, by their names and by how their numbers relate.

    `free` columns hold neither times nor keys. In a `keyed` table, rows name their stations.
    `when` has each row's `wall` time and `series`.
    """
    if options.columns:
        return _as_told(table, options)
    named = [name for name in free if table.is_named(name)] if table.headers else free
    bins = [] if options.measure not in (None, "count") else _bins(named)
    by_role: dict[str, list[str]] = {}
    for name in named:
        if role_of(name) in MEASURES or has_numbers(table.cells[name]):
            is_open = name in bins or (role_of(name) in KEY_ROLES and are_counts(table, name, when))
            by_role.setdefault("unknown" if is_open else role_of(name), []).append(name)
    unknown = by_role.get("unknown", [])
    measure = options.measure or ("count" if bins else _measure_of(by_role, keyed))
    chosen = by_role.get(measure) or by_role.get("value") or []
    chosen = [name for name in chosen if has_numbers(table.cells[name])] or chosen
    if not chosen and by_role.get("count") == ["count"] and not by_role.keys() & MEASURES[1:]:
        chosen = ["count"]  # our own header, whatever the measure
    if options.layout is None and _split_at_noon(unknown):
        raise EdgefcError(
            f"{table.place}: it has mornings and afternoons in separate columns. Export it with "
            "a row for each time of day, or pass --layout wide if each column is a station."
        )
    is_wide, is_long = options.layout == "wide", keyed or options.layout == "long"
    numeric = {*chosen, *unknown}
    names, totals = [name for name in named if name in numeric], []
    if measure == "count" and len(names) > 1:
        reading: Reading = "wide" if is_wide else "long" if is_long else "either"
        sample = sample_of(table, names, when)
        once = count_once(table, sample, names, reading)
        if not (bins or chosen or once.related):
            bins = _bins_by_cells(table, sample, names, is_wide)
        counts = only_counts(table, sample, once.names, once.related or bool(bins) or is_long)
        names, totals = counts, [name for name in once.totals if name in counts]
        chosen, unknown = (
            [name for name in each if name in set(names)] for each in (chosen, unknown)
        )
    if len(totals) == 1 and (names == totals or is_total(totals[0])):
        return _one(measure, totals[0])
    if bins and not chosen and set(bins) <= set(names) and not any(map(is_total, names)):
        return _summed(measure, bins)
    if is_wide:
        return _wide(measure, names, table)
    if chosen:
        return _among_named(table, measure, chosen, unknown, keyed)
    has_share = bins or totals or any(map(_is_share, unknown))
    if not unknown or (keyed and by_role.keys() & MEASURES and not has_share):
        raise _no_values(table, measure)
    return _among_unknown(table, measure, unknown, is_long)


def _bins(names: Sequence[str], bare: bool = False) -> list[str]:
    """The columns that are bins of speed or length by their names, if there is one such run.

    They may be named by `bare` numbers only if the caller has other proof.
    """
    runs = [list(run) for _, run in groupby(names, lambda name: any(map(str.isdigit, name)))]
    # Percentiles may follow. Bare numbers may be stations, unless a total or a unit says otherwise.
    found = [
        next(
            (
                run[:end]
                for end in range(len(run), max(len(run) - 5, 2), -1)
                if look_like_parts(run[:end])
            ),
            [],
        )
        for run in runs
    ]
    found = [
        run
        for run in found
        if run and (bare or role_of(run[1]) == "speed" or len(re.findall(r"\d+", run[1])) > 1)
    ]
    return found[0] if len(found) == 1 else []


def _bins_by_cells(table: Table, sample: Sample, names: list[str], is_wide: bool) -> list[str]:
    """The columns that are speed bins with no exact total, if edges or a mean bear that out."""
    edged = _bins(names, bare=True)
    inner = list(edged or names)
    for end in (0, -1):
        while inner and is_level(sample.columns[inner[end]]):
            inner.pop(end)
    if not is_bell(sample, inner) or any(map(_is_share, inner)):
        return []
    are_bins = edged or (inner != names and not is_wide)
    if are_bins or not is_wide:
        table.findings.note(
            f"{table.place}: {listed(inner, 4)} rise and fall like speed bins, and were "
            + (
                "summed. If they are stations, pass --layout wide and a --column for each."
                if are_bins
                else "not summed. If they are bins, pass a --column for each."
            )
        )
    return inner if are_bins else []


def _split_at_noon(names: list[str]) -> bool:
    endings = {word for name in names for word in words_of(name)[-1:]}
    return endings in ({"am", "pm"}, {"morning", "afternoon"})


def _measure_of(by_role: dict[str, list[str]], keyed: bool) -> Measure:
    unknown = by_role.get("unknown", [])
    if "count" in by_role or "value" in by_role or any(map(_is_share, unknown)):
        return "count"
    named: list[Measure] = [m for m in ("travel_time", "speed", "occupancy") if m in by_role]
    return named[0] if named and (keyed or not unknown) else "count"


def _is_share(name: str) -> bool:
    return is_total(name) or roles.is_part(name) or roles.is_direction(name)


def _as_told(table: Table, options: ReadOptions) -> Values:
    names = table.columns(options.columns)
    measure = options.measure or next((m for m in MEASURES if m == role_of(names[0])), "count")
    if options.layout == "wide":
        return Values(measure, {name: name for name in names}, "stations")
    if measure == "count" and len(names) > 2:
        names = without_double_columns(table, names)
    return _one(measure, names[0]) if len(names) == 1 else _summed(measure, names)


def _among_named(
    table: Table, measure: Measure, chosen: list[str], unknown: list[str], keyed: bool
) -> Values:
    chosen = [name for name in chosen if not roles.is_hourly_rate(name)] or chosen
    plain = [name for name in chosen if not label_of(name)]
    labeled = [name for name in chosen if label_of(name)]
    if len(plain) > 1:
        plain = [name for name in plain if is_total(name) or is_sum(table, name, chosen)] or plain
    if len(labeled) > 1 and all(map(roles.is_direction, labeled)):
        return _wide(measure, labeled, table)
    if len(plain) == 1 or (plain and all(_equal(table, plain[0], name) for name in plain)):
        return _one(measure, plain[0])
    if plain:
        raise _ambiguous(table, measure, chosen)
    if all(map(roles.is_part, labeled)):  # "Heavy Vehicles" beside "Cars" or "Total"
        kind = _is_lane(labeled[0])
        labeled += [n for n in unknown if is_total(n) or (roles.is_part(n) and _is_lane(n) == kind)]
        strangers = [name for name in unknown if not _is_share(name)]
        if strangers and not kind and measure == "count" and not any(map(is_total, labeled)):
            raise _ambiguous(table, measure, [*labeled, *strangers])  # they may be classes too
    if len(labeled) == 1 and keyed and (totals := list(filter(is_total, unknown))):
        raise _ambiguous(table, measure, [*labeled, *totals])
    if len(labeled) == 1 and (keyed or roles.is_part(labeled[0]) or len(unknown) < 2):
        return _one(measure, labeled[0])
    if len(labeled) == 1:
        raise _ambiguous(table, measure, [*labeled, *unknown])
    return _among_unknown(table, measure, labeled, keyed)


def _among_unknown(table: Table, measure: Measure, names: list[str], keyed: bool) -> Values:
    totals = [name for name in names if is_total(name)]
    rest = [name for name in names if name not in totals]
    if len(names) == 1:
        is_station = not keyed and table.is_named(names[0]) and not _is_share(names[0])
        return _wide(measure, names, table) if is_station else _one(measure, names[0])
    if len(rest) > 1 and all(map(roles.is_direction, rest)):
        return _wide(measure, rest, table)
    are_parts = sum(map(roles.is_part, rest)) >= min(len(rest), 2) or look_like_parts(rest)
    if len(totals) == 1 and (keyed or are_parts or len(rest) == 1):
        return _one(measure, totals[0])
    if all(map(roles.is_part, names)) and len({_is_lane(name) for name in names}) == 1:
        return _summed(measure, names)
    if not keyed and table.headers and sum(map(roles.is_part, rest)) < max(2, len(rest) / 3):
        return _wide(measure, names, table)
    raise _ambiguous(table, measure, names)


def _is_lane(name: str) -> bool:
    return bool(v.LANE & set(words_of(name)))


def _one(measure: Measure, name: str) -> Values:
    return Values(measure, {name: name}, "single")


def _summed(measure: Measure, names: list[str]) -> Values:
    return Values(measure, {name: name for name in names}, "parts")


def _wide(measure: Measure, names: list[str], table: Table) -> Values:
    """A station in each column. A measure's name is no part of the ids if all have it."""
    names = [name for name in names if not is_total(name)] or names
    if not names:
        raise _no_values(table, measure)
    labels = {name: table.headers[0].get(name, name) if table.headers else name for name in names}
    bare = {name: label_of(name) for name in names if role_of(name) == measure}
    if len(set(bare.values()) - {""}) == len(names):
        labels = bare
    return Values(measure, labels, "stations")


def _equal(table: Table, first: str, second: str) -> bool:
    return table.cells[first].cast(pl.String).equals(table.cells[second].cast(pl.String))


def _plural(measure: Measure) -> str:
    return "occupancies" if measure == "occupancy" else f"{measure.replace('_', ' ')}s"


def _ambiguous(table: Table, measure: Measure, names: list[str]) -> EdgefcError:
    wide = "" if table.findings.options.layout else ", or --layout wide if each is a station"
    return EdgefcError(
        f"{table.place}: the {_plural(measure)} could be in {listed(names, 24)}. Pass --column "
        f"NAME (more than once to sum them){wide}."
    )


def _no_values(table: Table, measure: Measure) -> NoCounts:
    advice = table.findings.options.advice(
        columns="Name it with --column.",
        layout="If each row is one vehicle, pass --layout vehicles.",
    )
    return NoCounts(
        f"{table.place}: no column holds {_plural(measure)}, of {listed(table.names)}. {advice}"
    )
