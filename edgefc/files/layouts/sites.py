"""Which site each table is of, so that two sites' channels 1 and 2 never become one pair."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import polars as pl

from edgefc.core.errors import EdgefcError, UsageError
from edgefc.files import tidy
from edgefc.files.findings import listed, quoted
from edgefc.files.layouts import vocabulary as v
from edgefc.files.layouts.cells import Parsed, Site
from edgefc.files.layouts.roles import is_direction, is_part, role_of
from edgefc.files.layouts.stations import Keys, titled_station
from edgefc.files.layouts.vocabulary import words_of
from edgefc.files.options import ReadOptions
from edgefc.files.text.header import kind_of
from edgefc.files.text.tables import Table
from edgefc.files.times.dates import MONTHS, WEEKDAYS, find_date, find_month

_MAX_CHANNELS = 64
_MAX_SIDES = 8  # columns in unknown words, which may be "in" and "out" as well as two streets
_PERIODS = WEEKDAYS | set(MONTHS) | v.vocabulary("q week kw part")
_PLACE = v.ROAD | v.vocabulary("location site intersection standort ubicación locatie")
_NO_SITE = v.SUMMARY | v.COUNT | v.BOOKKEEPING | v.vocabulary("page printed generated weather")


def site_of(table: Table, keys: Keys, rows: pl.DataFrame, in_columns: bool) -> Site | None:
    """What a table says of its site, if its stations' ids would fit any other site as well."""
    name = titled_station(table)
    by_channel = any(name or role_of(key) == "detector" for key in keys.station)
    if not (in_columns or keys.station or name):  # named for its file, as another folder's may be
        return None if table.sheet else Site(frozenset([table.file_stem]), None, _details(table))
    is_open = any(role_of(key) == "unknown" or "sensor" in words_of(key) for key in keys.station)
    if not (in_columns or by_channel or is_open) or tidy.is_ours(table.names):
        return None
    ids = frozenset(rows["station"].drop_nulls().unique()) - {"", name}
    if name and not ids:  # its channels are branches already
        return Site(ids, name, _details(table))
    are_few = len(ids) <= _MAX_SIDES and not any(re.search(r"\d{3}", id_) for id_ in ids)
    if not ids or not ((are_few and (in_columns or by_channel)) or _are_channels(ids)):
        return None
    return Site(ids, name, _details(table))


def _details(table: Table) -> dict[object, str]:
    """The titles and the unchanging cells that may name a site, by their label or their row."""
    details: dict[object, str] = {}
    for number, row in enumerate(table.titles):
        cells = [
            part.strip() for cell in row if cell for part in cell.split(":", 1) if part.strip()
        ]
        is_open = cells and role_of(cells[0]) in ("unknown", "identifier", "station")
        if is_open and (len(cells) == 1 or not _NO_SITE & set(words_of(cells[0]))):
            details.setdefault(cells[0] if cells[1:] else number, cells[:2][-1])
    for column, taken_for in table.taken.items():
        is_open = taken_for.startswith("not read") and role_of(column) in ("unknown", "identifier")
        if is_open and table.cells[column].n_unique() == 1 and table.cells[column][0]:
            details[column] = table.cells[column][0]
    return {key: text for key, text in details.items() if not _is_period(text)}


def _are_channels(ids: frozenset[str]) -> bool:
    return len(ids) <= _MAX_CHANNELS and all(
        re.fullmatch(r"\d\d?", id_) or is_direction(id_) or is_part(id_) for id_ in ids
    )


def _is_period(text: str) -> bool:
    is_word = set(words_of(text)) <= _PERIODS or re.fullmatch(r"20[0-4]\d|\d\d?", text)
    return bool(is_word or kind_of(text) == "time" or find_date(text) or find_month(text))


def with_sites(tables: Sequence[tuple[Table, Parsed, str]], options: ReadOptions) -> list[Parsed]:
    """Put the site before the ids of each table that needs it. Each comes with its own name."""
    if options.site_from_name:
        return [
            _at(parsed, _from_name(table, options.site_from_name)) for table, parsed, _ in tables
        ]
    sites = {index: parsed.site for index, (_, parsed, _) in enumerate(tables) if parsed.site}
    names = {i: s.name for i, s in sites.items() if s.name and s.ids and _are_channels(s.ids)}
    names |= _moved(sites)
    sharing = defaultdict(list)
    for index, site in sites.items():
        for id_ in site.ids if index not in names else ():
            sharing[id_].append(index)
    for group in {tuple(each) for each in sharing.values() if len(each) > 1}:
        if not options.station and not names.keys() & group:
            found = _told_apart([(tables[i][0], sites[i], tables[i][2]) for i in group])
            names |= dict(zip(group, found, strict=False))
    return [
        _at(parsed, options.station or names[index]) if index in names else parsed
        for index, (_, parsed, _) in enumerate(tables)
    ]


def _moved(sites: dict[int, Site]) -> dict[int, str]:
    """Longer names for tables that give one counter's id, or a default code, but several places."""
    alike = defaultdict(list)
    names: dict[int, str] = {}
    for index, site in sites.items():
        alike[site.name].append(index)
    for name, group in alike.items():
        for label in sites[group[0]].details if name else ():
            places = [sites[index].details.get(label) for index in group]
            if _PLACE & set(words_of(str(label))) and all(places) and len(set(places)) > 1:
                names |= {i: f"{name}-{place}" for i, place in zip(group, places, strict=True)}
                break
    return names


def _told_apart(tables: list[tuple[Table, Site, str]]) -> list[str]:
    """Each table's site, where tables that share ids name different ones. Otherwise a warning."""
    findings, sites = tables[0][0].findings, [site for _, site, _ in tables]
    places = list(dict.fromkeys(table.place for table, *_ in tables))
    where = ", ".join(places[:6]) + (", ..." if places[6:] else "")
    ids = sorted(frozenset.intersection(*(site.ids for site in sites)))
    if len({site.name for site in sites} - {None}) > 1:
        return [site.name or own for _, site, own in tables]
    if all(site.name for site in sites):
        return []
    sheets = [own if own != table.file_stem else "" for table, _, own in tables]
    details = ([site.details.get(key, "") for site in sites] for key in sites[0].details)
    for names in (*details, sheets):
        if all(names) and len(set(names)) > 1:
            findings.note(
                f"{where}: each has {listed(ids, 4)}, and they were taken for the sites "
                f"{listed(list(dict.fromkeys(names)), 4)}. If they are one, pass --station."
            )
            return names
    stems = {re.sub(r"(?<!\d)(\d\d?\D){0,2}20\d{2,6}(\D\d\d?){0,2}(?!\d)", " ", p) for p in places}
    are_periods = len({frozenset(words_of(stem)) - _PERIODS for stem in stems}) == 1
    if len(places) > 1 and (_are_channels(sites[0].ids) or not are_periods):
        pattern = "{site}" if len({t.file_stem for t, *_ in tables}) > 1 else "{site}/*"
        findings.note(
            f"{where}: each has {listed(ids, 4)} and none names its site, so they were merged as "
            f'one counter\'s. If each file is a site, pass --site-from-name "{pattern}".'
        )
    return []


def _from_name(table: Table, pattern: str) -> str:
    if pattern.count("{site}") != 1:
        raise UsageError(f'{quoted(pattern)} must hold {{site}} once, as in "{{site}}_*".')
    spelled = re.escape(pattern).replace(r"\{site\}", "(.+?)").replace(r"\*", ".*")
    name = "/".join(
        [*PurePath(table.place).parent.parts, table.file_stem][-1 - pattern.count("/") :]
    )
    found = re.fullmatch(spelled.replace(r"\?", "."), name)
    if not found:
        raise EdgefcError(
            f"{table.place}: its name, {quoted(name)}, does not fit {quoted(pattern)}. "
            "Change the pattern, and leave out the ending."
        )
    return found[1]


def _at(parsed: Parsed, site: str) -> Parsed:
    """With the site as the station, and the table's own ids as its branches."""
    station, titled = pl.col("station"), parsed.site and parsed.site.name
    branch = pl.concat_str(station, "branch", separator="-", ignore_nulls=True)
    rows = parsed.rows.filter(station.ne_missing("")).with_columns(
        station=pl.lit(site, pl.Categorical),
        branch=pl.when(station.is_null() | (station == site) | (station == (titled or site)))
        .then("branch")
        .otherwise(branch.cast(pl.Categorical)),
    )
    return replace(parsed, rows=rows)
