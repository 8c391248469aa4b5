"""The engine's forecasts as tables with a row for each station and slot."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from edgefc.core.panel import Panel
from edgefc.files.forecasts import forecast_table
from edgefc.forecast.bundles.bundle import Bundle, Info, cold_bundle
from edgefc.forecast.engine import Engine, Forecasts
from edgefc.forecast.models.calendar.span import Span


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
    new = panel.select([s for s in panel.stations if s not in bundle.info.stations])
    new = new.between(end=last_origin + 1).trimmed()
    if not new.stations:
        return
    engine = Engine(cold_bundle(new.stations, bundle.calendar, new.start, bundle.info.horizons))
    engine.catch_up(new.between(end=min(first_origin, new.end)))
    for forecasts in engine.run(new.between(max(first_origin, new.start), last_origin + 1)):
        yield table_of(engine.bundle.info, forecasts)
