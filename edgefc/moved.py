"""Keeps the module paths and names of earlier releases working, with a `DeprecationWarning`."""

import importlib
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Where each released module or name is today, within the package. A name stands under the path
# that its module has today.
MOVED = {
    "agent.bundles.crash_guard:tripwire": "agent.bundles.crash_guard:crash_guard",
    "agent.bundles.registry:Record": "agent.bundles.registry:RegistryState",
    "agent.bundles.registry:Shelf": "agent.bundles.registry:Registry",
    "agent.bundles.shelf": "agent.bundles.registry",
    "agent.bundles.tripwire": "agent.bundles.crash_guard",
    "agent.center_link": "agent.uplink.center_link",
    "agent.checks": "agent.status.doctor",
    "agent.forecaster": "agent.forecasting.forecaster",
    "agent.forecasting.messages:Outlook": "agent.forecasting.messages:SlotForecasts",
    "agent.forecasting.runner:Track": "agent.forecasting.runner:Runner",
    "agent.health": "agent.status.health",
    "agent.intake.aggregation:Tally": "agent.intake.aggregation:DetectorTotal",
    "agent.intake.aggregation:tally": "agent.intake.aggregation:aggregate",
    "agent.intake.buffer:Ledger": "agent.intake.buffer:SampleBuffer",
    "agent.intake.detector:Lane": "agent.intake.detector:Detector",
    "agent.intake.lane": "agent.intake.detector",
    "agent.intake.ledger": "agent.intake.buffer",
    "agent.intake.tally": "agent.intake.aggregation",
    "agent.link": "agent.uplink.no_broker",
    "agent.neighbors": "agent.forecasting.neighbors",
    "agent.outbox": "agent.uplink.outbox",
    "agent.outlook": "agent.forecasting.messages",
    "agent.publisher": "agent.uplink.publisher",
    "agent.recall": "agent.uplink.backfill",
    "agent.register_map": "agent.modbus.register_map",
    "agent.registers": "agent.modbus.server",
    "agent.report": "agent.status.report",
    "agent.retry": "agent.uplink.retry",
    "agent.store.leaves": "agent.store.leaf_pages",
    "agent.track": "agent.forecasting.runner",
    "agent.updates": "agent.bundles.updates",
    "agent.uplink.backfill:Recalling": "agent.uplink.backfill:Backfill",
    "backtest.fold_test:Trial": "backtest.fold_test:Conditions",
    "backtest.metrics:Tally": "backtest.metrics:FoldSums",
    "backtest.report:COLORS": "backtest.plain_errors:COLORS",
    "center.distribution": "center.rollout.distribution",
    "center.fleet.unowned:Outlook": "center.fleet.unowned:CalendarForecasts",
    "center.fleet.unowned:make_outlook": "center.fleet.unowned:make_calendar_forecasts",
    "center.models.cuts": "center.rollout.device_bundles",
    "center.models.cutting": "center.rollout.signing",
    "center.models.gate:SAMPLED_STATIONS": "center.models.replays:SAMPLED_STATIONS",
    "center.models.live_scores": "center.status.live_scores",
    "center.models.rollout": "center.rollout.canary",
    "center.models.usual:UsualTraffic": "center.models.usual:PublishedProfile",
    "center.overview": "center.status.overview",
    "center.pulse": "center.status.heartbeat",
    "center.rollout.device_bundles:Cut": "center.rollout.device_bundles:DeviceBundle",
    "center.status.heartbeat:Pulse": "center.status.heartbeat:Heartbeat",
    "center.status.heartbeat:read_pulse": "center.status.heartbeat:read_heartbeat",
    "center.status.heartbeat:save_pulse": "center.status.heartbeat:save_heartbeat",
    "center.view": "center.status.view",
    "cli.agent": "cli.device.agent",
    "cli.backtest": "cli.office.backtest",
    "cli.center.reports:center_config_option": "cli.configs:center_config_option",
    "cli.center:backup": "cli.center.commands:backup",
    "cli.center:center": "cli.center.commands:center",
    "cli.center:export": "cli.center.commands:export",
    "cli.center:forget": "cli.center.commands:forget",
    "cli.center:import_files": "cli.center.commands:import_files",
    "cli.center:move": "cli.center.commands:move",
    "cli.center:restore": "cli.center.commands:restore",
    "cli.center:run": "cli.center.commands:run",
    "cli.center_reports": "cli.center.reports",
    "cli.convert": "cli.office.convert",
    "cli.doctor": "cli.device.doctor",
    "cli.forecast": "cli.office.forecast",
    "cli.inspect": "cli.office.inspect",
    "cli.keygen": "cli.center.keygen",
    "cli.model_device": "cli.model.device",
    "cli.model_explain": "cli.model.explain",
    "cli.model_import": "cli.model.import_graph",
    "cli.model_list": "cli.model.listing",
    "cli.model_push": "cli.model.push",
    "cli.model_rollback": "cli.model.rollback",
    "cli.model_show": "cli.model.show",
    "cli.probe": "cli.device.probe",
    "cli.reading": "cli.office.reading",
    "cli.status": "cli.device.status",
    "cli.train": "cli.office.train",
    "cli.training_options": "cli.office.training_options",
    "cli.watch": "cli.device.watch",
    "files.checks": "files.readings.checks",
    "files.clocks": "files.times.time_of_day",
    "files.counts:Counts": "files.counts:CountTable",
    "files.dates": "files.times.dates",
    "files.daylight": "files.times.daylight",
    "files.decoding": "files.text.decoding",
    "files.delimited": "files.text.delimited",
    "files.distinct": "files.text.distinct",
    "files.error_cells": "files.text.error_cells",
    "files.grids": "files.text.grids",
    "files.header": "files.text.header",
    "files.holidays": "files.side_tables.holidays",
    "files.inspection": "files.readings.inspection",
    "files.network": "files.side_tables.network",
    "files.numbers": "files.text.numbers",
    "files.roles": "files.layouts.roles",
    "files.sections": "files.text.sections",
    "files.series": "files.readings.series",
    "files.slots": "files.readings.slots",
    "files.sources": "files.text.inputs",
    "files.stamps": "files.times.timestamps",
    "files.steps": "files.readings.steps",
    "files.tables": "files.text.tables",
    "files.text.inputs:Source": "files.text.inputs:InputFile",
    "files.time_parts": "files.times.parts",
    "files.times.time_of_day:Clock": "files.times.time_of_day:TimeOfDay",
    "files.timing": "files.times.columns",
    "files.vocabulary": "files.layouts.vocabulary",
    "files.weather": "files.side_tables.weather",
    "files.weather_columns": "files.side_tables.weather_columns",
    "forecast.analogs": "forecast.models.knn.analogs",
    "forecast.bundle": "forecast.bundles.bundle",
    "forecast.calendar_features": "forecast.models.calendar.features",
    "forecast.container": "forecast.bundles.container",
    "forecast.engine:SILENT_AFTER_S": "forecast.predictors:SILENT_AFTER_S",
    "forecast.gaussian_process": "forecast.models.segments.gaussian_process",
    "forecast.keys": "forecast.bundles.keys",
    "forecast.packing": "forecast.bundles.packing",
    "forecast.partitioned:Part": "forecast.partitioned:GroupModel",
    "forecast.segment_features": "forecast.models.segments.features",
    "forecast.self_test": "forecast.bundles.self_test",
    "forecast.similar": "forecast.models.segments.similar",
    "forecast.span": "forecast.models.calendar.span",
    "forecast.verify": "forecast.bundles.verify",
    "training.backtest": "backtest",
    "training.backtest.charts": "backtest.charts",
    "training.backtest.contenders": "backtest.contenders",
    "training.backtest.folds": "backtest.folds",
    "training.backtest.metrics": "backtest.metrics",
    "training.backtest.ranking": "backtest.ranking",
    "training.backtest.report": "backtest.report",
    "training.backtest.results": "backtest.results",
    "training.backtest.run": "backtest.run",
    "training.backtest.trial": "backtest.fold_test",
    "training.backtest.wording": "backtest.wording",
    "training.calendar": "training.models.calendar",
    "training.calendar.estimators": "training.models.calendar.estimators",
    "training.calendar.fitter": "training.models.calendar.fitter",
    "training.calendar.record": "training.models.calendar.history",
    "training.calendar.settings": "training.models.calendar.settings",
    "training.calendar.validation": "training.models.calendar.validation",
    "training.calendar.weather": "training.models.calendar.weather",
    "training.calendar.week": "training.models.calendar.week",
    "training.dummy_regression": "training.models.sfr.dummy_regression",
    "training.epcgls": "training.models.sfr.epcgls",
    "training.graph_file": "training.models.onnx.graph_file",
    "training.groups": "training.parallel.groups",
    "training.held_out": "training.validation",
    "training.merge": "training.parallel.merge",
    "training.models.blend:Part": "training.models.blend:WeightedMember",
    "training.models.calendar.estimators:Examples": "training.models.calendar.estimators:Rows",
    "training.models.calendar.history:Record": "training.models.calendar.history:DailyHistory",
    "training.models.last": "training.unfitted:LAST",
    "training.models.naive_ratio": "training.unfitted:NAIVE_RATIO",
    "training.models.profile": "training.unfitted:PROFILE",
    "training.models.scaled": "training.unfitted:SCALED",
    "training.neighborhoods": "training.models.tru_var.neighborhoods",
    "training.network": "training.parallel.network",
    "training.penalized": "training.models.tru_var.penalized",
    "training.segment_tables": "training.models.segments.tables",
    "training.workers": "training.parallel.workers",
}
_LOST_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class MovedFinder:
    """An import hook that serves the old paths and names in `MOVED`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inner = name.partition(".")
        if package != __package__:
            return None
        if inner in MOVED:
            return ModuleSpec(name, _OldPath(inner))  # type: ignore[arg-type]
        if inner in _LOST_NAMES and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _WithOldNames(inner, spec.loader)  # type: ignore[assignment]
            return spec
        return None


class _OldPath:
    """A loader that gives the module at its new path: the same object, so patches reach it."""

    def __init__(self, old: str) -> None:
        self._old = old

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _follow(self._old)


class _WithOldNames:
    """A module's usual loader, which also has it answer to the names that it lost."""

    def __init__(self, inner: str, loader: Any) -> None:
        self._inner, self._loader = inner, loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_old_name, self._inner)
        self._loader.exec_module(module)


def _old_name(inner: str, name: str) -> Any:
    if f"{inner}:{name}" not in MOVED:
        raise AttributeError(f"module '{__package__}.{inner}' has no attribute '{name}'")
    return _follow(f"{inner}:{name}")


def _follow(old: str) -> Any:
    """Warn the caller that `old` has moved, and return what it is today."""
    was, now = (f"{__package__}.{path}".replace(":", ".") for path in (old, MOVED[old]))
    warnings.warn(f"{was} is now {now}", DeprecationWarning, stacklevel=3)
    path, _, name = MOVED[old].partition(":")
    module = importlib.import_module(f"{__package__}.{path}")
    return getattr(module, name) if name else module
