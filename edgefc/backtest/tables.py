"""A backtest's scores as data frames."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import polars as pl

from edgefc.backtest.metrics import Metrics
from edgefc.backtest.time_of_day import Period, typical_error

if TYPE_CHECKING:
    from edgefc.backtest.results import Backtest, ModelResult

By = Literal["horizon", "station", "hour", "flow_level", "fold", "measure"]


def scores_table(result: "Backtest", by: By | None) -> pl.DataFrame:
    """A row for each model, or for each model and group. An undefined score is null."""
    rows = [
        {"model": model.model, **row}
        for model in result.summary.models
        for row in (_hours(result, model) if by == "hour" else _groups(model, by))
    ]
    return pl.DataFrame(rows).fill_nan(None)


def _groups(model: "ModelResult", by: By | None) -> list[dict[str, Any]]:
    if by is None:
        rest = ("mean_rank", "fit_seconds", "forecast_seconds", "bundle_bytes")
        return [msgspec.structs.asdict(model.overall) | {key: getattr(model, key) for key in rest}]
    groups: Mapping[str, Metrics] | list[Metrics] = getattr(model, f"by_{by}")
    named = enumerate(groups, 1) if isinstance(groups, list) else groups.items()
    return [{by: name, **msgspec.structs.asdict(scores)} for name, scores in named]


def _hours(result: "Backtest", model: "ModelResult") -> list[dict[str, Any]]:
    sums = result.hours[model.model]
    return [
        {"hour": hour, **typical_error(sums, Period("", range(hour, hour + 1)))._asdict()}
        for hour in range(24)
    ]
