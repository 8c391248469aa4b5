"""edgefc for notebooks and scripts. The commands are thin skins on these functions.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, timezone=SAMPLE_ZONE)
>>> bundle = api.train(traffic, "profile", until="2024-05-08")
>>> api.forecast(bundle, traffic, origin="2024-05-09T07:00").shape
(264, 7)

A time is ISO 8601 text, a date or a datetime. Without an offset it is local to the network.
"""

import importlib
import inspect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any, get_origin, get_type_hints

import polars as pl

from edgefc.backtest.contenders import contenders_for, needs_training
from edgefc.backtest.fold_test import Conditions
from edgefc.backtest.folds import DEFAULT_FOLDS, plan_folds
from edgefc.backtest.report import render_report
from edgefc.backtest.results import BASELINE_NAMES, Backtest
from edgefc.backtest.run import run_backtest
from edgefc.core.arguments import ArgumentError, check, checked
from edgefc.core.calendar import Calendar
from edgefc.core.durable import write_file
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import Measure
from edgefc.core.times import format_duration, format_time, parse_interval, parse_time, slot_at
from edgefc.files.counts import CountTable, ReadOptions, read_counts
from edgefc.files.text.frames import DataFrame, frame_as_file, is_frame
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.keys import read_signing_key
from edgefc.forecast.bundles.packing import pack, read_bundle
from edgefc.forecast.limits import cautions
from edgefc.forecast.models.calendar import span
from edgefc.protocol import subscriber
from edgefc.training import inputs, tables
from edgefc.training.data import Surroundings
from edgefc.training.explain import Explanation, explain_forecast
from edgefc.training.inputs import Warn, log_warning
from edgefc.training.parallel.network import train_network
from edgefc.training.parallel.workers import open_workers
from edgefc.training.recipes import DEFAULT_MODEL, Recipe, load_recipe
from edgefc.training.train import DEFAULT_HORIZONS, check_horizons

__all__ = [
    "EdgefcError",
    "Traffic",
    "backtest",
    "explain",
    "forecast",
    "forecast_span",
    "load",
    "read",
    "save",
    "save_report",
    "subscribe",
    "to_pandas",
    "train",
]

Time = str | date
File = str | Path

subscribe = checked(subscriber.subscribe)


@dataclass(frozen=True)
class Traffic:
    """A network's readings, and what else is known of it."""

    counts: CountTable  # every reading with its quality; `counts.frame` is a polars table
    panel: Panel  # the `ok` readings on a grid
    surroundings: Surroundings
    span: tuple[float, float] = (-math.inf, math.inf)  # what `between` has left

    def table(self, local_time: bool = False) -> pl.DataFrame:
        """Every reading as `timestamp`, `station`, `value` and `quality`, in UTC or local time.

        >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
        >>> read(SAMPLE, SAMPLE_ZONE).table(local_time=True)["timestamp"][0].isoformat()
        '2024-04-18T00:00:00-07:00'
        """
        zone = self.surroundings.timezone if local_time else "UTC"
        moments = (pl.col("slot").cast(pl.Int64) * 1000).cast(pl.Datetime("ms", "UTC"))
        return self.counts.frame.filter(pl.col("slot").is_between(*self.span, "left")).select(
            moments.dt.convert_time_zone(zone).alias("timestamp"),
            pl.col("station").cast(pl.String),
            "value",
            pl.col("quality").cast(pl.String),
        )

    def __repr__(self) -> str:
        panel, zone = self.panel, self.surroundings.timezone
        return (
            f"<Traffic: {len(panel.stations):,} series every {format_duration(panel.interval_s)}, "
            f"from {format_time(panel.start, zone)} until {format_time(panel.end, zone)}>"
        )

    @checked
    def between(self, start: Time | None = None, until: Time | None = None) -> "Traffic":
        """The readings cut to a span; `until` is exclusive."""
        zone, panel = self.surroundings.timezone, self.panel
        first = panel.start if start is None else parse_time(start, zone)
        end = panel.end if until is None else parse_time(until, zone)
        if start is not None and until is not None and end <= first:
            raise UsageError(f"the span from {start} until {until} ends before it starts.")
        panel = panel.between(max(first, panel.start), min(end, panel.end)).trimmed()
        if not panel.stations:
            raise EdgefcError(
                f"no readings are in that span. They run from {format_time(self.panel.start)} "
                f"until {format_time(self.panel.end)}."
            )
        span = (
            self.span[0] if start is None else max(first, self.span[0]),
            self.span[1] if until is None else min(end, self.span[1]),
        )
        return replace(self, panel=panel, span=span)


@checked
def read(
    counts: File | Sequence[File] | DataFrame | CountTable,
    timezone: str,
    *,
    interval: str | None = None,
    measure: Measure | None = None,
    stations: File | None = None,
    edges: File | None = None,
    holidays: File | None = None,
    weather: File | None = None,
    segments: File | None = None,
    travel_times: File | None = None,
    warn: Warn = log_warning,
    **layout: Any,
) -> Traffic:
    """Read files, or a pandas or polars data frame, as `edgefc convert` does.

    `layout` takes its flags, such as `day_first=True`.

    >>> from edgefc.demo import SAMPLE
    >>> read(SAMPLE, "America/Los_Angeles", interval="1h")
    <Traffic: 22 series every 1h, from 2024-04-18T00:00:00-07:00 until 2024-05-14T00:00:00-07:00>
    """
    if not isinstance(counts, CountTable):
        paths: Any = [counts] if isinstance(counts, str | os.PathLike) else counts
        paths = [frame_as_file(counts)] if is_frame(counts) else list(paths)
        interval_s = parse_interval(interval) if interval else None
        counts = read_counts(paths, ReadOptions(timezone, interval_s, measure, **_layout(layout)))
        for warning in counts.warnings:
            warn(warning)
    panel = counts.panel()
    surroundings = inputs.read_surroundings(
        timezone,
        inputs.holiday_years(panel),
        stations=_path(stations),
        edges=_path(edges),
        segments=_path(segments),
        holidays=str(holidays) if holidays else None,
        weather=_path(weather),
        warn=warn,
    )
    panel = inputs.add_travel_times(panel, surroundings, _path(travel_times), warn)
    return Traffic(counts, panel, surroundings)


@checked
def train(
    traffic: Traffic,
    model: File | Recipe = DEFAULT_MODEL,
    *,
    start: Time | None = None,
    until: Time | None = None,
    horizons: int = DEFAULT_HORIZONS,
    previous: Bundle | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Bundle:
    """Fit a model, given by name or as a recipe file. Some can start from a `previous` bundle.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> train(read(SAMPLE, SAMPLE_ZONE), "profile", until="2024-05-08")
    <Bundle: profile for 22 series, 12 horizons of 15min, trained until 2024-05-08T07:00:00Z>
    """
    around = traffic.surroundings
    recipe = inputs.with_segments(
        model if isinstance(model, Recipe) else load_recipe(model), around
    )
    check_horizons(horizons)
    panel = traffic.between(start, until).panel
    with open_workers(workers, scheduler) as pool:
        return train_network(panel, recipe, around, horizons, previous, progress, pool).bundle


@checked
def save(
    bundle: Bundle,
    path: File,
    *,
    key: File | None = None,
    network: str | None = None,
    model_version: int = 1,
) -> None:
    """Write a bundle. To go straight to a device it needs a key and the device's network.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> save(train(read(SAMPLE, SAMPLE_ZONE), "last"), "last.bundle", model_version=3)
    >>> load("last.bundle").info.model_version
    3
    """
    signing_key = read_signing_key(Path(key)) if key else None
    content = pack(bundle.stamped(network=network, model_version=model_version), signing_key)
    _write(path, content)


@checked
def load(path: File) -> Bundle:
    """Read a bundle file, checking its hashes but not its signature.

    >>> load("missing.bundle")
    Traceback (most recent call last):
    edgefc.core.errors.EdgefcError: missing.bundle: ...
    """
    return read_bundle(Path(path))


@checked
def forecast(
    bundle: Bundle | Traffic | None,
    traffic: Traffic | None = None,
    *,
    origin: Time | None = None,
    warn: Warn = log_warning,
    horizons: int | None = None,
) -> pl.DataFrame:
    """The next slots from `origin`, by default the newest reading, as an agent would give them.

    Given traffic alone, it runs the pretrained model for `horizons` slots, with no training:

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> traffic = read(SAMPLE, SAMPLE_ZONE).between("2024-05-07")
    >>> forecast(traffic, origin="2024-05-07T07:00", horizons=4).shape
    (88, 7)
    """
    return tables.latest_table(_at_origin(bundle, traffic, origin, horizons, warn))


@checked
def explain(
    bundle: Bundle | Traffic | None,
    traffic: Traffic | None = None,
    *,
    origin: Time | None = None,
    stations: str | Sequence[str] = (),
    horizon: int | None = None,
    top: int = 10,
    warn: Warn = log_warning,
) -> Explanation:
    """Split what `forecast` gives into typical traffic, today's level and the neighbors.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> traffic = read(SAMPLE, SAMPLE_ZONE)
    >>> busy, = explain(traffic, origin="2024-05-10T14:00", stations=["85-18"]).forecasts
    >>> 0 < busy.typical < busy.value and busy.today > 0  # the lane beside it is closed
    True
    """
    stations = [stations] if isinstance(stations, str) else stations
    return explain_forecast(_at_origin(bundle, traffic, origin, None, warn), stations, horizon, top)


@checked
def forecast_span(
    bundle: Bundle,
    start: Time,
    until: Time,
    *,
    weather: File | None = None,
    warn: Warn = log_warning,
) -> pl.DataFrame:
    """Any span from the calendar alone. `weather` is a file with the weather to expect.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> bundle = train(read(SAMPLE, SAMPLE_ZONE), "profile")
    >>> forecast_span(bundle, "2024-07-01", "2024-07-02").shape  # 96 slots of 22 stations
    (2112, 7)
    """
    info = bundle.info
    first, end = (parse_time(time, info.timezone) for time in (start, until))
    around = inputs.read_surroundings(info.timezone, range(0), weather=_path(weather), warn=warn)
    for caution in cautions(bundle):
        warn(caution)
    return tables.span_table(
        info, bundle.origin, span.forecast_span(bundle, first, end, around.weather)
    )


@checked
def backtest(
    traffic: Traffic,
    models: File | Sequence[File] = (DEFAULT_MODEL,),
    *,
    test_from: Time | None = None,
    folds: int = DEFAULT_FOLDS,
    horizons: int = DEFAULT_HORIZONS,
    frozen: bool = False,
    live_data: bool = True,
    on_forecasts: Callable[[pl.DataFrame], None] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    baselines: bool = False,
) -> Backtest:
    """Score models (names, recipe files or bundle files) on readings that they have not seen.

    `baselines` also tests the historical average and persistence, for `save_report` to show.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> result = backtest(read(SAMPLE, SAMPLE_ZONE), "last", test_from="2024-05-08")
    >>> result.table("horizon").select("model", "horizon", pl.col("mae").round(1)).row(0)
    ('last', 1, 4.5)
    """
    models = [models] if isinstance(models, str | os.PathLike) else list(models)
    if not models or folds < 1:
        raise UsageError("a backtest needs at least one model, and at least one fold.")
    check_horizons(horizons)
    panel, around = traffic.panel, traffic.surroundings
    start = None if test_from is None else parse_time(test_from, around.timezone)
    fits = not live_data or any(map(needs_training, models))
    plan = plan_folds(panel, horizons, start, folds, fits)
    trial = Conditions(panel, around, plan, horizons, frozen, live_data, fits)
    with open_workers(workers, scheduler) as pool:
        fit = partial(train_network, surroundings=around, horizons=horizons, workers=pool)
        at_once = max(workers, len(plan)) if scheduler else workers
        contenders = contenders_for(models, trial, fit)
        result = run_backtest(trial, contenders, on_forecasts, progress, at_once)
        # An average needs a past, and persistence needs live readings of what is scored.
        able = {"profile": not trial.untrained, "last": live_data and not around.topology.segments}
        wanted = [name for name in BASELINE_NAMES if able[name] and name not in contenders]
        if not (baselines and wanted):
            return result
        beside = run_backtest(trial, contenders_for(wanted, trial, fit), None, progress, at_once)
    return replace(result, hours=result.hours | beside.hours, baselines=beside.summary.models)


@checked
def save_report(result: Backtest, path: File) -> None:
    """Write a backtest as one HTML page, as `edgefc backtest --report` does.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> traffic = read(SAMPLE, SAMPLE_ZONE)
    >>> save_report(backtest(traffic, "profile", test_from="2024-05-08", baselines=True), "r.html")
    >>> "less than with persistence" in Path("r.html").read_text("utf-8")
    True
    """
    _write(path, render_report(result).encode())


@checked
def to_pandas(table: pl.DataFrame | Traffic | Backtest) -> Any:
    """Any table as a pandas data frame. It needs pandas, and unlike polars' own way no pyarrow.

    >>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
    >>> to_pandas(read(SAMPLE, SAMPLE_ZONE)).groupby("station")["value"].count()["85-01"].item()
    2492
    """
    try:
        pandas = importlib.import_module("pandas")
    except ModuleNotFoundError:
        raise EdgefcError("this needs pandas. Install it: pip install pandas") from None
    frame = table if isinstance(table, pl.DataFrame) else table.table()
    columns = {}
    for column in frame:
        values = pandas.Series(column.to_numpy())  # NumPy gets zoned times in UTC
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
        columns[column.name] = values
    return pandas.DataFrame(columns)


def _layout(given: dict[str, Any]) -> dict[str, Any]:
    """The reading options, checked. One column's name stands for a list of one."""
    known, options = get_type_hints(ReadOptions), {}
    for name, value in given.items():
        if name not in known or name == "interval_s":
            names = {*known, *inspect.signature(read).parameters} - {"interval_s"}
            raise ArgumentError(f'read() has no argument "{name}". {suggestion(name, names)}')
        is_list = get_origin(known[name]) is tuple
        options[name] = (value,) if is_list and isinstance(value, str) else value
        check("read()", name, options[name], known[name])
    return options


def _write(path: File, content: bytes) -> None:
    try:
        write_file(Path(path), content)
    except OSError as error:
        raise EdgefcError(f"{path} cannot be written: {error.strerror}.") from None


def _at_origin(
    bundle: Bundle | Traffic | None,
    traffic: Traffic | None,
    origin: Time | None,
    horizons: int | None,
    warn: Warn,
) -> list[Bundle]:
    """What an agent would hold after the readings up to the origin."""
    if isinstance(bundle, Traffic):
        bundle, traffic = None, bundle
    if bundle is None:
        if traffic is None:
            raise UsageError("there is nothing to forecast from. Give traffic, a bundle or both.")
        panel, around = traffic.panel, traffic.surroundings
        slot = _origin(origin, around.timezone, panel.interval_s, panel.end - panel.interval_s)
        calendar = Calendar(around.timezone, panel.interval_s, around.holidays)
        ahead = DEFAULT_HORIZONS if horizons is None else horizons
        return [tables.untrained_bundle(panel, calendar, ahead, slot, warn)]
    info = bundle.info
    if horizons not in (None, info.horizons):
        raise UsageError(
            f"the bundle gives {info.horizons} horizons. Train one with --horizons {horizons}."
        )
    panel = traffic.panel if traffic else Panel.from_readings([], [], 0, 0, info.interval_s)
    _check_fits(bundle, panel)
    newest = panel.end - info.interval_s if traffic else bundle.origin
    slot = _origin(origin, info.timezone, info.interval_s, newest)
    if slot < bundle.origin:
        warn(
            f"the bundle was trained until {format_time(info.trained_until)}, so it has seen what "
            "came after this origin. For an honest forecast, train it with --until."
        )
    for caution in cautions(bundle):
        warn(caution)
    return tables.agent_bundles(bundle, panel, slot)


def _origin(time: Time | None, timezone: str, interval_s: int, newest: int) -> int:
    return newest if time is None else slot_at(parse_time(time, timezone), interval_s)


def _check_fits(bundle: Bundle, panel: Panel) -> None:
    info = bundle.info
    if panel.interval_s != info.interval_s:
        wanted = format_duration(info.interval_s)
        raise EdgefcError(
            f'the bundle has slots of {wanted}. Read the counts with interval="{wanted}".'
        )
    if panel.stations and not set(panel.stations) & set(info.stations):
        raise EdgefcError(
            f'the counts have none of the bundle\'s stations, such as "{info.stations[0]}". '
            "Give it the counts of its own network, or name a lone station with --station."
        )


def _path(file: File | None) -> Path | None:
    return Path(file) if file else None
