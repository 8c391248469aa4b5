"""A backtest as one self-contained HTML page: plain errors first, the papers' statistics last."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

import numpy as np

from edgefc import __version__
from edgefc.backtest import markup, plain_errors, wording
from edgefc.backtest.charts import Line, Plot, legend, line_chart, stacked_chart
from edgefc.backtest.metrics import Metrics
from edgefc.backtest.plain_errors import station_cell, style_of, unit_of
from edgefc.backtest.results import BASELINE_NAMES, Backtest, Summary
from edgefc.core.arrays import Ints
from edgefc.core.calendar import Calendar
from edgefc.core.times import format_duration, load_zone

DRAWN_STATIONS = 24
OPEN_STATIONS = 3

TERMS = {
    "MAE, RMSE": "Mean absolute error and root mean squared error, in the readings' own unit.",
    "MAPE": "Mean absolute error as a percentage of each reading.",
    "MRPE, SDRPE": "Mean and standard deviation of the signed percentage errors.",
    "covered, width": "The share of readings inside their prediction interval, and its mean width.",
    "GEH<5": "The share of hourly sums whose GEH statistic is under 5.",
    "rank": "The model's mean place by MAE, over stations and folds.",
    "ARR": "Accuracy weighed against time; higher is better.",
    "fit s, bundle kB": "CPU seconds to fit, and the size of the whole network's bundle.",
}


def render_report(result: Backtest) -> str:
    """The page. It needs no script, no other file and no network."""
    summary = result.summary
    body = [
        f'<p class="soft">Backtest by edgefc {__version__}. {escape(wording.method(summary))}</p>',
        plain_errors.opening(result),
        plain_errors.peak_hours(result),
        plain_errors.by_time_of_day(result),
        plain_errors.worst_stations(result),
        _over_what_happened(result),
        _by_horizon(result) if summary.horizons > 1 else "",
        _statistics(result),
    ]
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>edgefc backtest</title><link rel="icon" href="data:,"><style>{style}</style>'
        f"<body><main>{''.join(body)}</main></body></html>\n"
    )


def _over_what_happened(result: Backtest) -> str:
    """Charts of the busiest station, of the worst ones, and of others from busy to quiet."""
    summary = result.summary
    best = summary.models[0]
    trace, worst = result.traces[best.model], plain_errors.worst_first(result)
    level = np.nansum(result.truth, axis=0) / np.maximum((result.truth >= 0).sum(axis=0), 1)
    busiest = sorted(worst, key=lambda column: -level[column])
    spread = busiest[:: math.ceil(len(busiest) / (DRAWN_STATIONS - plain_errors.WORST_STATIONS))]
    every = [busiest[0], *worst[: plain_errors.WORST_STATIONS], *spread, *busiest]
    drawn = list(dict.fromkeys(every))[:DRAWN_STATIONS]

    leads = {1: trace.nearest, summary.horizons: trace.numbers}
    captions = {
        f"Forecast {format_duration(steps * summary.interval_s)} ahead"
        if summary.live_data
        else "Forecast from the calendar": numbers
        for steps, numbers in leads.items()
        if numbers is not None
    }
    labels, charts = _day_labels(trace.slots, summary), []
    for place, column in enumerate(drawn):
        truth = Line("what happened", "truth", result.truth[:, column])
        plots = [
            Plot(caption, [Line(best.model, "m0", value), truth], (lower, upper))
            for caption, numbers in captions.items()
            for value, lower, upper in [numbers[..., column]]
        ]
        station = summary.stations[column]
        name, aside = station_cell(result, station)
        aside += f" typical error {wording.figure(best.by_station[station].mae)}"
        chart = stacked_chart(name, plots, labels, height=190)
        charts.append(markup.folded(name, chart, aside, is_open=place < OPEN_STATIONS))
    some = f" These are {len(drawn)} of {len(worst):,} stations." * (len(drawn) < len(worst))
    lead = (
        f"The end of the test span, {unit_of(summary)}. The band is the 90% prediction interval. "
        f"The busiest station comes first, and then the worst.{some}"
    )
    title = markup.heading("Forecasts over what happened", lead)
    return title + legend(plots[0].lines) + "".join(charts)


def _by_horizon(result: Backtest) -> str:
    summary = result.summary
    lines = [
        Line(
            BASELINE_NAMES.get(model.model, model.model),
            style_of(result, model.model),
            np.array([scores.mae for scores in model.by_horizon]),
        )
        for model in (*summary.models, *result.baselines)
    ]
    names = [format_duration((step + 1) * summary.interval_s) for step in range(summary.horizons)]
    labels = list(enumerate(names))[:: math.ceil(summary.horizons / 8)]
    figures = [dict(zip(names, model.by_horizon, strict=True)) for model in summary.models]
    return (
        markup.heading("Error by how far ahead", f"Typical error, {unit_of(summary)}.")
        + legend(lines)
        + line_chart("Error by horizon", lines, labels, height=280)
        + markup.folded("As a table", _error_table("horizon", result, figures))
    )


def _statistics(result: Backtest) -> str:
    summary, models = result.summary, result.summary.models
    breakdowns = {
        "station": [model.by_station for model in models],
        "flow level": [model.by_flow_level for model in models],
        "fold": [{str(i + 1): m for i, m in enumerate(model.by_fold)} for model in models],
    }
    terms = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in TERMS.items())
    return "".join(
        [
            markup.heading("Every model, by the statistics of the literature"),
            markup.table(*wording.ranking_table(summary)),
            *(f'<p class="soft">{escape(remark)}</p>' for remark in wording.remarks(summary)),
            *(
                markup.folded(f"MAE by {by}", _error_table(by, result, figures))
                for by, figures in breakdowns.items()
                if len(figures[0]) > 1
            ),
            f"<h2>Terms</h2><dl>{''.join(terms)}</dl>",
        ]
    )


def _day_labels(slots: Ints, summary: Summary) -> list[tuple[int, str]]:
    zone, days = (
        load_zone(summary.timezone),
        Calendar(summary.timezone, summary.interval_s).local(slots).day,
    )
    rows, pattern = (np.flatnonzero(np.diff(days)) + 1).tolist(), "%a %b %d"
    if len(rows) < 2:
        rows, pattern = list(range(0, len(slots), math.ceil(len(slots) / 6))), "%b %d %H:%M"
    return [
        (row, datetime.fromtimestamp(int(slots[row]), zone).strftime(pattern))
        for row in rows[:: math.ceil(len(rows) / 8)]
    ]


def _error_table(by: str, result: Backtest, figures: Sequence[Mapping[str, Metrics]]) -> str:
    errors = {name: [model[name].mae for model in figures] for name in figures[0]}
    rows: list[list[markup.Cell]] = [
        [station_cell(result, name) if by == "station" else name, *map(wording.figure, row)]
        for name, row in errors.items()
    ]
    header = [by, *(model.model for model in result.summary.models)]
    return markup.table(header, rows, [markup.lowest(row) for row in errors.values()])
