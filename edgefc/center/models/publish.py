"""Putting a model in the catalog, from which the daemon rolls it out."""

import time

import numpy as np
from msgspec.structs import replace

from edgefc.center.archive.owners import list_stations
from edgefc.center.archive.retired import Retired
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, exclusive
from edgefc.center.fleet.devices import read_devices
from edgefc.center.models import catalog
from edgefc.center.models.catalog import Cause, Model, bundle_path, find, read_models
from edgefc.center.models.renaming import up_to_date
from edgefc.core.durable import make_folder, replacing, write_file
from edgefc.core.errors import EdgefcError
from edgefc.core.times import format_duration
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.keys import read_signing_key
from edgefc.forecast.bundles.packing import pack, read_bundle

ALL_RETIRED = "all of its stations are retired"


class Overtaken(EdgefcError):
    """An operator pushed or rolled back a model while this one was being made."""


def publish(
    config: CenterConfig,
    database: Database,
    bundle: Bundle,
    cause: Cause,
    staged: bool = True,
    operator_acted: int | None = None,
) -> Model:
    """Stamp the bundle with the network and a new version, sign it, and start its rollout.

    A refit gives the fact `operator_acted` as it was at its start, and yields if that has risen.
    """
    with exclusive(config.state_dir, "models"):
        if operator_acted not in (None, database.fact("operator_acted") or 0):
            raise Overtaken("an operator pushed or rolled back a model meanwhile")
        if cause != "refit":
            database.bump("operator_acted")
        model = _store(config, database, bundle, cause)
        with database.transaction():
            serving = find(read_models(database), "in service")
            large = database.value("SELECT count(*) FROM devices") > config.rollout.staged_above
            if serving:
                state: catalog.State = "on trial" if staged and large else "in service"
                model = replace(model, state=state, before=serving.version)
            catalog.save_model(database, model)
            if cause == "push":
                database.set_fact("accepted_until", model.trained_until)
        catalog.prune_models(database)
    return model


def roll_back(config: CenterConfig, database: Database) -> Model:
    """Halt the trial if there is one; else publish the model before this one anew, to all at once.

    Returns the model that is then in service.
    """
    with exclusive(config.state_dir, "models"):
        with database.transaction():
            models = read_models(database)
            serving, trial = find(models, "in service"), find(models, "on trial")
            if serving and trial:
                catalog.save_model(
                    database, replace(trial, state="halted", note="an operator rolled it back")
                )
                database.bump("operator_acted")
                return replace(serving, note=f"the trial of version {trial.version} is halted")
        earlier = next((m for m in models if serving and m.version == serving.before), None)
        if not (serving and earlier and bundle_path(config.state_dir, earlier.version).exists()):
            raise EdgefcError(
                "the center has no earlier model to go back to. "
                "Publish another with `edgefc model push BUNDLE`."
            )
        bundle = read_bundle(bundle_path(config.state_dir, earlier.version))
        model = _store(config, database, bundle, "rollback")
        model = replace(model, before=earlier.before, note=f"version {earlier.version} again")
        with database.transaction():
            database.bump("operator_acted")
            catalog.save_model(database, replace(serving, state="rolled back"))
            catalog.save_model(database, model)
    return model


def publish_changed_stations(config: CenterConfig, database: Database) -> None:
    """Publish the model in service anew, to all at once, if it names ids that are out of use.

    That ends a trial. The model keeps its age and its way back, since it is the same fit.
    """
    with exclusive(config.state_dir, "models"):
        models, retired = read_models(database), Retired.read(database)
        if not (serving := find(models, "in service")):
            return
        bundles = [
            read_bundle(bundle_path(config.state_dir, model.version))
            for model in filter(None, (serving, find(models, "on trial")))
        ]
        if not any(station in retired for bundle in bundles for station in bundle.info.targets):
            return
        if up_to_date(bundles[0], retired) is None:
            catalog.save_model(database, replace(serving, state="replaced", note=ALL_RETIRED))
            return
        model = _store(config, database, bundles[0], serving.cause)
        note = f"version {serving.version}, after stations were retired or renamed"
        catalog.save_model(
            database,
            replace(model, published_at=serving.published_at, before=serving.before, note=note),
        )
        catalog.prune_models(database)


def check_suits(config: CenterConfig, bundle: Bundle, name: str) -> None:
    """Refuse here what every device would refuse."""
    info = bundle.info
    if info.interval_s != config.interval:
        ours = format_duration(config.interval)
        raise EdgefcError(
            f"{name} has an interval of {format_duration(info.interval_s)}, and this network's is "
            f"{ours}. Train it with --interval {ours}."
        )


def _store(config: CenterConfig, database: Database, bundle: Bundle, cause: Cause) -> Model:
    if (current := up_to_date(bundle, Retired.read(database))) is None:
        raise EdgefcError(
            f"the model cannot be published: {ALL_RETIRED}. See `edgefc center retire --undo`."
        )
    bundle, key = current, read_signing_key(config.signing_key)
    reported = [device.highest_version for device in read_devices(database).values()]
    version = catalog.new_version(database, reported)
    content = pack(bundle.stamped(network=config.network, model_version=version, owners={}), key)
    make_folder(config.state_dir / catalog.FOLDER)
    write_file(bundle_path(config.state_dir, version), content)
    with replacing(catalog.usual_path(config.state_dir, version)) as file:
        np.save(file, bundle.profile.table)
    info = bundle.info
    list_stations(database, info.targets)
    return Model(
        version=version,
        name=info.model,
        cause=cause,
        state="in service",
        published_at=time.time(),
        stations=len(info.targets),
        trained_from=info.trained_from,
        trained_until=info.trained_until,
        mae=info.scores.mae if info.scores else None,
        last_value_mae=info.scores.last_value_mae if info.scores else None,
        before=None,
    )
