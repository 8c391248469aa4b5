"""Each day's errors in service, kept for a year as a few sums for each station.

A forecast waits in the table `unscored` until its readings have come. It is scored where the
reading, the last value and the historical average are all known, so the three errors compare.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.models.catalog import find, read_models
from edgefc.center.models.usual import PublishedProfile
from edgefc.core.arrays import Floats
from edgefc.core.calendar import EPOCH, Calendar
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import measure_of
from edgefc.core.times import DAY

NETWORK = ""  # in place of a station, for the sums of all that have the main measure
KEPT_DAYS = 366
LONGEST_WAIT_S = DAY  # for a forecast's readings
STATIONS_AT_ONCE = 200  # in one transaction, which ingestion has to wait for
FIELDS = 6  # the horizon; then values, the three absolute errors, and values within the interval


class HorizonScore(Struct, frozen=True):
    """Mean absolute errors on the same readings, and the share within the prediction interval."""

    horizon: int  # in intervals
    values: int
    mae: float
    last_value_mae: float
    usual_mae: float
    coverage: float


class DayScore(Struct, frozen=True):
    """How the forecasts that were issued on one local day turned out."""

    day: date
    models: list[str]  # the oldest and the newest that issued them, as "blend v3"
    horizons: list[HorizonScore]


@dataclass
class _Sums:
    """One row of the table `accuracy`."""

    oldest_model: int
    newest_model: int
    by_horizon: Floats  # horizons × `FIELDS`

    def __add__(self, other: "_Sums") -> "_Sums":
        both = np.concatenate([self.by_horizon, other.by_horizon])
        horizons, index = np.unique(both[:, 0], return_inverse=True)
        total = np.zeros((len(horizons), FIELDS))
        np.add.at(total, index, both)
        total[:, 0] = horizons
        oldest = min(self.oldest_model, other.oldest_model)
        return _Sums(oldest, max(self.newest_model, other.newest_model), total)


class _Waiting(NamedTuple):
    origin: int
    station: str
    model: int
    steps: bytes  # value, lower and upper × horizons


def read_accuracy(database: Database, station: str = NETWORK) -> list[DayScore]:
    """Return a station's days, or the network's, oldest first."""
    names = {model.version: f"{model.name} v{model.version}" for model in read_models(database)}
    names[0] = "none of the center's"
    rows = database.execute(
        "SELECT day, oldest_model, newest_model, sums FROM accuracy WHERE station = ? ORDER BY day",
        station,
    )
    return [
        DayScore(
            EPOCH + timedelta(day),
            [names.get(version, f"v{version}") for version in sorted({oldest, newest})],
            [
                HorizonScore(int(horizon), int(count), *(round(s / count, 4) for s in sums))
                for horizon, count, *sums in _unpacked(packed).tolist()
            ],
        )
        for day, oldest, newest, packed in rows
    ]


def score_forecasts(config: CenterConfig, now: float) -> None:
    """Add the forecasts whose readings have come to the sums. `now` is by the fleet's clock."""
    with Database(config.state_dir) as database:
        profile = None
        if serving := find(read_models(database), "in service"):
            with suppress(EdgefcError, OSError, ValueError):  # they then lapse unscored
                profile = PublishedProfile(config.state_dir, serving.version)
        for waiting in _batches(database):
            done, sums = _score(waiting, config, profile, now)
            with database.transaction():
                taken = database.execute_many(
                    "DELETE FROM unscored WHERE origin = ? AND station = ?", [w[:2] for w in done]
                )
                if taken == len(done):  # or else a command has renamed a station meanwhile
                    _add(database, sums)


def move_scores(database: Database, old: str, new: str) -> None:
    """Add one station's days to another's."""
    rows = database.execute(
        "DELETE FROM accuracy WHERE station = ? RETURNING day, oldest_model, newest_model, sums",
        old,
    ).fetchall()
    _add(database, {(new, day): _Sums(a, b, _unpacked(sums)) for day, a, b, sums in rows})


def _batches(database: Database) -> Iterator[list[_Waiting]]:
    """Each holds a few stations' forecasts of one day and one length."""
    by_day = defaultdict(list)
    for origin in database.column("SELECT DISTINCT origin FROM unscored"):
        by_day[origin // DAY].append(origin)
    listed = "IN (SELECT value FROM json_each(?))"
    for origins in map(json.dumps, by_day.values()):
        select = f"SELECT DISTINCT station FROM unscored WHERE origin {listed} ORDER BY 1"
        stations = database.column(select, origins)
        for first in range(0, len(stations), STATIONS_AT_ONCE):
            rows = database.execute(
                "SELECT origin, station, coalesce(model, 0), steps FROM unscored "
                "LEFT JOIN versions ON version = model_version "
                f"WHERE origin {listed} AND station {listed}",
                *(origins, json.dumps(stations[first : first + STATIONS_AT_ONCE])),
            )
            by_length = defaultdict(list)
            for row in map(_Waiting._make, rows):
                by_length[len(row.steps)].append(row)
            yield from by_length.values()


def _score(
    waiting: Sequence[_Waiting], config: CenterConfig, profile: PublishedProfile | None, now: float
) -> tuple[list[_Waiting], dict[tuple[str, int], _Sums]]:
    """The forecasts that need wait no longer, and their sums by station and local day."""
    step, stations = int(config.interval), sorted({row.station for row in waiting})
    origins, models = np.array([(row.origin, row.model) for row in waiting]).T
    columns = np.searchsorted(np.array(stations, object), [row.station for row in waiting])
    steps = np.frombuffer(b"".join(row.steps for row in waiting), "<f4")
    value, lower, upper = steps.reshape(len(waiting), 3, -1).transpose(1, 0, 2)
    horizons = np.arange(1, value.shape[1] + 1)
    end = int(origins.max()) + 2 * (len(horizons) + 1) * step
    panel = ArchiveReader(config.state_dir).panel(stations, int(origins.min()), end)
    rows = (origins - panel.start) // step
    # Readings come in order, so a later one says that those before it are all there will be.
    newest = np.where(np.isnan(panel.values), -1, np.arange(len(panel.values))[:, None]).max(axis=0)
    due = (newest[columns] >= rows + len(horizons)) | (np.abs(now - origins) > LONGEST_WAIT_S)

    ahead = rows[:, None] + horizons, columns[:, None]  # forecasts × horizons
    truth, last = panel.values[ahead], panel.values[rows, columns][:, None]
    usual = profile.grid(stations, panel.slots)[ahead] if profile else truth * np.nan
    errors = np.abs(np.stack([value - truth, last - truth, usual - truth], axis=-1))
    within = (lower <= truth) & (truth <= upper)
    fields = np.dstack([np.zeros_like(truth), np.ones_like(truth), errors, within]).astype(float)
    fields[np.isnan(errors).any(axis=-1)] = 0

    sums: dict[tuple[str, int], _Sums] = {}
    local_days = Calendar(str(config.timezone), step).local(origins + step).day
    is_main = np.array([measure_of(s, config.measure) == config.measure for s in stations])
    kept = np.unique(np.maximum(len(horizons) * np.array([0, 1, 2, 4]) // 4, 1)) - 1
    for day in np.unique(local_days[due]).tolist():
        today = due & (local_days == day)
        groups = [(s, today & (columns == column), kept) for column, s in enumerate(stations)]
        for name, chosen, shown in [*groups, (NETWORK, today & is_main[columns], horizons - 1)]:
            total = fields[chosen].sum(axis=0)
            total[:, 0] = horizons
            if len(total := total[shown][total[shown, 1] > 0]):
                sums[name, day] = _Sums(int(models[chosen].min()), int(models[chosen].max()), total)
    return [row for row, is_due in zip(waiting, due, strict=True) if is_due], sums


def _add(database: Database, sums: Mapping[tuple[str, int], _Sums]) -> None:
    select = "SELECT oldest_model, newest_model, sums FROM accuracy WHERE station = ? AND day = ?"
    for (station, day), new in sums.items():
        held = database.execute(select, station, day).fetchone()
        total = new + _Sums(held[0], held[1], _unpacked(held[2])) if held else new
        database.execute(
            "REPLACE INTO accuracy VALUES (?, ?, ?, ?, ?)",
            *(station, day, total.oldest_model, total.newest_model),
            total.by_horizon.astype("<f4").tobytes(),
        )
        if not held:  # by number and not by date, so that a wrong clock cannot wipe out the year
            database.execute(
                "DELETE FROM accuracy WHERE station = ?1 AND day <= (SELECT day FROM accuracy "
                "WHERE station = ?1 ORDER BY day DESC LIMIT 1 OFFSET ?2)",
                *(station, KEPT_DAYS),
            )


def _unpacked(sums: bytes) -> Floats:
    return np.frombuffer(sums, "<f4").reshape(-1, FIELDS)
