"""One refit: read the window, fit, pass the gate, publish. It runs apart from ingestion."""

import time

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.archive.window import training_window
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, exclusive, open_database
from edgefc.center.fleet.devices import read_devices
from edgefc.center.models import catalog
from edgefc.center.models.catalog import Refit
from edgefc.center.models.gate import loses_to_pretrained, objection
from edgefc.center.models.inputs import current_surroundings
from edgefc.center.models.publish import Overtaken, publish
from edgefc.center.rollout.device_bundles import Plan
from edgefc.center.status.overview import model_row
from edgefc.core.errors import EdgefcError
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import measure_of
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.training.inputs import holiday_years, with_travel_times
from edgefc.training.parallel.network import Query, Source, train_network
from edgefc.training.parallel.workers import open_workers
from edgefc.training.recipes import Recipe, load_recipe
from edgefc.training.train import TooLittleData, Trained, check_enough

PRETRAINED = "pretrained"  # the recipe


def refit(
    config: CenterConfig, gated: bool = True, staged: bool = True, progress: Progress = no_progress
) -> Refit:
    """Returns the outcome, which it also records. A failure is raised instead."""
    with open_database(config) as database, exclusive(config.state_dir, "refit"):
        return _refit(config, database, gated, staged, progress)


def refit_after(config: CenterConfig, last: Refit | None) -> Refit:
    """The refit that is due after `last`, unless `model push` has made it meanwhile."""
    with open_database(config) as database, exclusive(config.state_dir, "refit"):
        if (newest := catalog.last_refit(database)) and newest != last:
            return newest
        return _refit(config, database, gated=True, staged=True, progress=no_progress)


def _refit(
    config: CenterConfig, database: Database, gated: bool, staged: bool, progress: Progress
) -> Refit:
    started_at, readings_changed = time.time(), database.fact("readings_changed") or 0
    outcome: catalog.Outcome
    try:
        operator_acted, serving = database.fact("operator_acted") or 0, _bundle_in_service(database)
        trained, source = _fit_window(config, load_recipe(config.model), serving, progress)
        rival, remark = None if _runs_nowhere(database) else serving, ""
        displaces_pretrained = rival is None or rival.info.model == PRETRAINED
        if gated and displaces_pretrained and loses_to_pretrained(trained, source):
            remark = f", since {trained.bundle.info.model} does not beat it yet"
            trained, source = _fit_window(config, load_recipe(PRETRAINED), None, progress)
        if gated and (reason := objection(trained, rival, source, _accepted(database, serving))):
            outcome, text = "held back", reason
        else:
            model = publish(config, database, trained.bundle, "refit", staged, operator_acted)
            if not gated:
                database.set_fact("accepted_until", model.trained_until)
            outcome, text = "published", f"{model.name} as version {model.version}{remark}"
    except Overtaken as change:
        outcome, text = "held back", str(change)
    except TooLittleData as shortage:
        outcome, text = "waiting", str(shortage).partition(". ")[0]
    record = Refit(
        outcome=outcome,
        text=text,
        started_at=started_at,
        took_s=time.time() - started_at,
        readings_changed=readings_changed,
    )
    catalog.save_refit(database, record)
    return record


def _fit_window(
    config: CenterConfig, recipe: Recipe, previous: Bundle | None, progress: Progress
) -> tuple[Trained, Source]:
    query = _window_query(config, recipe)
    surroundings = current_surroundings(config, holiday_years(query.select([]).load()))
    source: Source = query
    if config.travel_times:
        panel = query.load().trimmed()
        check_enough(panel.busy_slots, panel.interval_s)
        source, recipe = with_travel_times(panel, recipe, surroundings, config.travel_times)
    with open_workers(config.workers, config.scheduler) as workers:
        horizons = config.horizons
        trained = train_network(source, recipe, surroundings, horizons, previous, progress, workers)
    return trained, source


def _window_query(config: CenterConfig, recipe: Recipe) -> Query:
    archive = ArchiveReader(config.state_dir, config.measure)
    window = training_window(archive, config.window_s(recipe.kind), time.time())
    measures = {config.measure, *config.further_measures}
    stations = tuple(s for s in archive.stations() if measure_of(s, config.measure) in measures)
    if window is None or not stations:
        raise TooLittleData("the archive has no readings to fit on")
    return Query(archive.panel, stations, *window)


def _accepted(database: Database, serving: Bundle | None) -> int | None:
    """Up to when an operator vouched for the readings, unless that model was gone back from."""
    until: int | None = database.fact("accepted_until")
    return until if serving and until and until <= serving.info.trained_until else None


def _runs_nowhere(database: Database) -> bool:
    """Whether devices refused the model in service and none runs it, so that it is no rival."""
    plan = Plan.read(database)
    row = plan.serving and model_row(plan.serving, plan, read_devices(database))
    return bool(row and row.refused and not row.running)


def _bundle_in_service(database: Database) -> Bundle | None:
    """None also if its file is damaged, which a refit then replaces."""
    model = catalog.find(catalog.read_models(database), "in service")
    try:
        return (
            read_bundle(catalog.bundle_path(database.state_dir, model.version)) if model else None
        )
    except EdgefcError:
        return None
