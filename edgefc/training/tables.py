"""The engine's forecasts as tables with a row for each station and slot."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError, listed
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, WEEK, format_time
from edgefc.files.forecasts import forecast_table
from edgefc.forecast.bundles.bundle import COLD_WARM_UP_S, Bundle, Info, cold_bundle
from edgefc.forecast.engine import Engine, Forecasts
from edgefc.forecast.models.calendar.span import Span
from edgefc.training.train import check_horizons


def table_of(info: Info, forecasts: Forecasts, last_origin: int | None = None) -> pl.DataFrame:
    """The targets' forecasts as rows, from origins up to `last_origin`."""
    rows = forecasts.origins <= (forecasts.origins[-1] if last_origin is None else last_origin)
    origins, columns = forecasts.origins[rows], info.columns(info.targets)
    times = origins[:, None] + info.interval_s * np.arange(1, info.horizons + 1)
    numbers = (x[rows][..., columns] for x in (forecasts.value, forecasts.lower, forecasts.upper))
    return forecast_table(info.model, info.targets, origins, times, *numbers)


def span_table(info: Info, origin: int, span: Span) -> pl.DataFrame:
    """The targets' forecasts for a span as rows, all under one origin."""
    columns = info.columns(info.targets)
    numbers = (x[None][..., columns] for x in (span.value, span.lower, span.upper))
    return forecast_table(info.model, info.targets, np.array([origin]), span.slots[None], *numbers)


def cold_tables(
    bundle: Bundle, panel: Panel, first_origin: int, last_origin: int
) -> Iterator[pl.DataFrame]:
    """What an agent would say of the panel's stations that the bundle does not have."""
    known = set(bundle.info.stations)
    new = panel.select([station for station in panel.stations if station not in known])
    made = cold_forecasts(new, bundle.calendar, bundle.info.horizons, first_origin, last_origin)
    return (table_of(cold.info, forecasts) for cold, forecasts in made)


def cold_forecasts(
    panel: Panel, calendar: Calendar, horizons: int, first_origin: int, last_origin: int
) -> Iterator[tuple[Bundle, Forecasts]]:
    """What an agent with no bundle forecasts from these origins, and its state after them."""
    since = max(panel.start, first_origin - COLD_WARM_UP_S)
    panel = panel.between(since, last_origin + 1).trimmed()
    if not panel.stations:
        return
    engine = Engine(cold_start(panel, calendar, horizons))
    engine.catch_up(panel.between(end=min(first_origin, panel.end)))
    for forecasts in engine.run(panel.between(max(first_origin, panel.start), last_origin + 1)):
        yield engine.bundle, forecasts


def cold_start(panel: Panel, calendar: Calendar, horizons: int) -> Bundle:
    """The bundle that an agent without one runs, ready for the panel's first slot."""
    return cold_bundle(panel.stations, calendar, panel.start, horizons, panel.measure)


def latest_table(bundles: Sequence[Bundle]) -> pl.DataFrame:
    """The forecasts from the bundles' newest slot. A later one takes over its stations."""
    table, *later = (table_of(bundle.info, Engine(bundle).latest()) for bundle in bundles)
    for rows in later:
        table = pl.concat([table.join(rows, on="station", how="anti", maintain_order="left"), rows])
    return table


def agent_bundles(bundle: Bundle, panel: Panel, slot: int) -> list[Bundle]:
    """The bundle after these readings up to `slot`, then a cold one if any station needs it.

    Stations that the bundle lacks, and its young ones that have readings, are forecast cold.
    """
    info, engine = bundle.info, Engine(bundle)
    if slot < bundle.origin:
        engine.restart_at(min(panel.start, slot) if panel.stations else slot)
    engine.catch_up(panel.between(end=min(slot, panel.end)))
    engine.catch_up(panel.between(slot, slot + 1))
    fitted = set(info.stations) - set(info.young)
    rest = panel.select([station for station in panel.stations if station not in fitted])
    cold = cold_forecasts(rest, bundle.calendar, info.horizons, slot, slot)
    return [engine.bundle, *(after for after, _ in cold)]


def untrained_bundle(
    panel: Panel, calendar: Calendar, horizons: int, slot: int, warn: Callable[[str], None]
) -> Bundle:
    """What an agent with no bundle holds after these readings up to `slot`."""
    check_horizons(horizons)
    made = next(cold_forecasts(panel, calendar, horizons, slot, slot), None)
    weeks = f"in the {COLD_WARM_UP_S // WEEK} weeks up to {format_time(slot)}"
    if made is None:
        raise EdgefcError(
            f"no station has a reading {weeks}. The readings run from {format_time(panel.start)} "
            f"until {format_time(panel.end)}; choose an origin among them."
        )
    bundle, info = made[0], made[0].info
    if absent := sorted(set(panel.stations) - set(info.stations)):
        warn(f"no forecast for {listed(absent)}, with no reading {weeks}.")
    lately = panel.between(slot - DAY, slot + 1).trimmed().stations
    if silent := sorted(set(info.stations) - set(lately)):
        warn(f"the newest reading of {listed(silent)} is over a day older than the origin.")
    return bundle
