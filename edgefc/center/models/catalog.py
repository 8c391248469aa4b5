"""The models that the center has published, and what became of its last refit.

A model is a bundle for the whole network, named by the version that it was published under.
At most one is in service, and at most one more is on trial.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from edgefc.center.database import Database

FOLDER = "models"
KEPT_BUNDLES = 10  # and so how far back a rollback can go
KEPT_RECORDS = 1000

# A reported version above this is not followed by the whole fleet, which would soon run out of
# numbers. It leaves room for versions written as times, like 202406191500.
HIGHEST_BELIEVED = 10**14

Cause = Literal["refit", "push", "rollback"]
State = Literal["on trial", "in service", "replaced", "halted", "rolled back"]
Outcome = Literal["published", "held back", "waiting", "failed"]


class Model(Struct, frozen=True, kw_only=True):
    """The record of one published model."""

    version: int
    name: str
    cause: Cause
    state: State
    published_at: float
    stations: int
    trained_from: int
    trained_until: int
    mae: float | None  # before release, on readings that the fit had not seen
    last_value_mae: float | None
    before: int | None  # the model that a rollback from this one returns to
    first_devices: tuple[str, ...] = ()  # that try it
    trial_began_at: float | None = None
    note: str = ""


class Refit(Struct, frozen=True, kw_only=True):
    """The record of one retraining, whatever came of it."""

    outcome: Outcome
    text: str
    started_at: float
    took_s: float
    readings_changed: int  # the archive's count when it started


def bundle_path(state_dir: Path, version: int) -> Path:
    return state_dir / FOLDER / f"{version}.bundle"


def usual_path(state_dir: Path, version: int) -> Path:
    """The bundle's usual traffic as a plain array, which the page can look into without loading."""
    return bundle_path(state_dir, version).with_suffix(".npy")


def read_models(database: Database, limit: int = KEPT_RECORDS) -> list[Model]:
    """Return the published models, newest first."""
    records = database.column("SELECT record FROM models ORDER BY version DESC LIMIT ?", limit)
    return [msgspec.json.decode(record, type=Model) for record in records]


def find(models: Iterable[Model], state: State) -> Model | None:
    """Return the first of these models that is in this state."""
    return next((model for model in models if model.state == state), None)


def save_model(database: Database, model: Model) -> None:
    """Record a model or its new state.

    It takes the place of the model on trial, and if it is in service, of that one too.
    """
    with database.transaction():
        for other in read_models(database):
            displaced = other.state in ("on trial", model.state) and other.version != model.version
            if displaced and model.state in ("on trial", "in service"):
                _write(database, replace(other, state="replaced"))
        _write(database, model)
        database.bump("plan_changed")


def new_version(database: Database, reported: Iterable[int]) -> int:
    """Give out the next version.

    Above every version given out so far, and every believable one that devices report.
    """
    believed = max((version for version in reported if version <= HIGHEST_BELIEVED), default=0)
    with database.transaction():
        version: int = max(database.fact("version") or 0, believed) + 1
        database.set_fact("version", version)
    return version


def prune_models(database: Database) -> None:
    """Delete old bundles and records, but never what a rollback would return to."""
    models = read_models(database)
    kept = {model.version for model in models[:KEPT_BUNDLES]}
    if serving := find(models, "in service"):
        kept |= {serving.version, serving.before or serving.version}
    for path in (database.state_dir / FOLDER).glob("*"):
        if path.suffix == ".draft" or (path.stem.isdecimal() and int(path.stem) not in kept):
            path.unlink()
    with database.transaction():
        old = [
            (model.version,) for model in models[KEPT_RECORDS - 1 :] if model.version not in kept
        ]
        database.execute_many("DELETE FROM models WHERE version = ?", old)
        database.execute_many("DELETE FROM versions WHERE model = ?", old)


def last_refit(database: Database) -> Refit | None:
    """Return the record of the newest refit, if there was one."""
    record = database.fact("last_refit")
    return None if record is None else msgspec.json.decode(record, type=Refit)


def save_refit(database: Database, refit: Refit) -> None:
    database.set_fact("last_refit", msgspec.json.encode(refit))


def _write(database: Database, model: Model) -> None:
    database.execute("REPLACE INTO versions VALUES (?, ?)", model.version, model.version)
    database.execute("REPLACE INTO models VALUES (?, ?)", model.version, msgspec.json.encode(model))
