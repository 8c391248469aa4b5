"""A backtest in words and cells, the same on the terminal and in the report."""

import math
from datetime import datetime

from edgefc.backtest.results import Summary
from edgefc.core.times import format_duration, load_zone
from edgefc.forecast.intervals import LEVEL

Table = tuple[list[str], list[list[str]]]


def figure(value: float, pattern: str | None = None) -> str:
    """Format a number: four significant digits by default, and a dash for what is undefined."""
    if math.isnan(value):
        return "-"
    digits = 3 if value < 1 else max(3 - int(math.log10(value)), 0)
    return format(value, pattern or f",.{digits}f")


def method(summary: Summary) -> str:
    """A sentence on what was forecast, fitted and tested."""
    zone = load_zone(summary.timezone)
    trained, start, end = (
        datetime.fromisoformat(time).astimezone(zone).strftime("%Y-%m-%d %H:%M")
        for time in (summary.trained_from, summary.folds[0][0], summary.folds[-1][1])
    )
    stations = len(summary.stations)
    kind = "segment" if summary.measure == "travel_time" else "station"
    folds = f" in {len(summary.folds)} expanding folds" if len(summary.folds) > 1 else ""
    ahead = f"up to {format_duration(summary.horizons * summary.interval_s)} ahead"
    fitted = (
        f"Nothing fitted; readings from {trained}"
        if summary.untrained
        else f"Fitted from {trained}"
    )
    return (
        f"{stations:,} {kind}{'s' * (stations != 1)} at {format_duration(summary.interval_s)}, "
        f"forecast {ahead if summary.live_data else 'without live data'}"
        f"{', frozen' * summary.frozen}. {fitted}; tested from {start} until {end}"
        f"{folds} ({summary.timezone})."
    )


def ranking_table(summary: Summary) -> Table:
    """The header and a row for each model, best first."""
    header = ["model", "MAE", "RMSE", "MAPE", "MRPE", "SDRPE", "covered", "width", "GEH<5"]
    rows = [
        [
            result.model,
            figure(scores.mae),
            figure(scores.rmse),
            figure(scores.mape / 100, ".1%"),
            figure(scores.mrpe / 100, "+.1%"),
            figure(scores.sdrpe / 100, ".1%"),
            figure(scores.coverage, ".1%"),
            figure(scores.width),
            figure(scores.geh_under_5, ".1%"),
            figure(result.mean_rank, ".2f"),
            figure(result.arr, ".3f"),
            figure(result.fit_seconds, ".1f"),
            f"{result.bundle_bytes / 1000:,.0f}",
        ]
        for result in summary.models
        for scores in [result.overall]
    ]
    return [*header, "rank", "ARR", "fit s", "bundle kB"], rows


def verdict(summary: Summary) -> str:
    """A sentence that names the best model."""
    best, *others = summary.models
    if not others:
        return f"{best.model} has a mean absolute error of {figure(best.overall.mae)}."
    gain = 1 - best.overall.mae / others[0].overall.mae if others[0].overall.mae else 0
    return f"{best.model} has the lowest error, {gain:.1%} under that of {others[0].model}."


def remarks(summary: Summary) -> list[str]:
    """The sentences under the table: the verdict, the rank test and what was left out."""
    lines = [verdict(summary)]
    if test := summary.friedman:
        leader = min(summary.models, key=lambda result: result.mean_rank).model
        behind = ", ".join(result.model for result in summary.models if result.behind_best)
        chance = "p < 0.001" if test.p_value < 0.001 else f"p = {test.p_value:.3f}"
        lines.append(
            f"Clearly behind {leader} in rank: {behind or 'none'} (Friedman, {chance}; "
            f"Bonferroni-Dunn critical difference {test.critical_difference:.2f})."
        )
    for measure in list(summary.models[0].by_measure)[1:]:
        errors = (f"{r.model} {figure(r.by_measure[measure].mae)}" for r in summary.models)
        lines.append(
            f"The ranking is by {summary.measure} alone. MAE of {measure}: {', '.join(errors)}."
        )
    if unscored := [s for s, m in summary.models[0].by_station.items() if not m.targets]:
        lines.append(
            f"Not scored, for lack of readings before or in the test span: "
            f"{', '.join(map(repr, unscored[:8]))}{', ...' * (len(unscored) > 8)}."
        )
    lines.append(
        f"MAPE, MRPE and SDRPE leave out readings of zero. Intervals aim to cover {LEVEL:.0%}."
    )
    return lines
