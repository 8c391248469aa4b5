"""What a backtest can test: a recipe, fitted afresh for each fold, or a finished bundle."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from edgefc.backtest.fold_test import Conditions
from edgefc.backtest.run import Contender
from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress
from edgefc.core.times import format_duration, format_time
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.training.data import TrainingData
from edgefc.training.recipes import Recipe, is_bundle, load_recipe
from edgefc.training.tables import cold_start
from edgefc.training.train import Trained, check_horizons, fit


def contenders_for(
    models: Sequence[str | Path], trial: Conditions, train: Callable[..., Trained]
) -> dict[str, Contender]:
    """The models to test, by name. Of two files with one name, the later goes by its path."""
    contenders: dict[str, Contender] = {}
    for model in dict.fromkeys(models):
        if is_bundle(model):
            name, contender = _finished(Path(model), trial)
        elif trial.untrained:
            name, contender = _untrained(load_recipe(model), trial)
        else:
            name, contender = _afresh(load_recipe(model), train)
        contenders[str(model) if name in contenders else name] = contender
    return contenders


def needs_training(model: str | Path) -> bool:
    """Whether a model can be tested only after a span of readings."""
    return is_bundle(model) or load_recipe(model).kind not in ("pretrained", "last")


def _untrained(recipe: Recipe, trial: Conditions) -> tuple[str, Contender]:
    """What an agent with no bundle runs, or persistence in its place."""
    panel, around = trial.panel, trial.surroundings
    calendar = Calendar(around.timezone, panel.interval_s, around.holidays)
    check_horizons(trial.horizons)
    model = fit(recipe, TrainingData(panel, around, trial.horizons))  # neither reads the readings
    bundle = replace(cold_start(panel, calendar, trial.horizons), model=model)
    return recipe.name, lambda past, progress: (bundle, 0)


def _afresh(recipe: Recipe, train: Callable[..., Trained]) -> tuple[str, Contender]:
    def fit_on(past: Panel, progress: Progress) -> tuple[Bundle, float]:
        trained = train(past, recipe, progress=progress)
        return trained.bundle, trained.cpu_seconds

    return recipe.name, fit_on


def _finished(path: Path, trial: Conditions) -> tuple[str, Contender]:
    bundle = read_bundle(path)
    info = bundle.info
    if info.interval_s != trial.panel.interval_s:
        interval = format_duration(info.interval_s)
        raise EdgefcError(f"{path} has slots of {interval}. Pass --interval {interval}.")
    if info.horizons < trial.horizons:
        raise EdgefcError(f"{path} has {info.horizons} horizons. Pass --horizons {info.horizons}.")
    if info.trained_until > trial.folds[0].start:
        raise EdgefcError(
            f"{path} was trained until {format_time(info.trained_until)}, so it has seen the test "
            "span. Pass a --test-from no earlier than that."
        )
    past = trial.panel.select(trial.scored).between(end=trial.folds[-1].start).trimmed()
    if absent := [station for station in past.stations if station not in info.targets]:
        raise EdgefcError(
            f'{path} does not forecast station "{absent[0]}", and every model is scored on the '
            "same stations. Train it on these counts."
        )
    return info.model, lambda past, progress: (bundle, 0)
