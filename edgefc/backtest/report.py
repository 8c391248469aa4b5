"""A backtest as one self-contained HTML page."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

import numpy as np

from edgefc import __version__
from edgefc.backtest import wording
from edgefc.backtest.charts import Line, legend, line_chart
from edgefc.backtest.metrics import Metrics
from edgefc.backtest.results import Backtest, Summary
from edgefc.core.arrays import Ints
from edgefc.core.calendar import Calendar
from edgefc.core.times import format_duration, load_zone

DRAWN_STATIONS = 24
OPEN_STATIONS = 3
COLORS = 10  # that report.css has

TERMS = {
    "MAE, RMSE": "Mean absolute error and root mean squared error, in the readings' own unit.",
    "MAPE": "Mean absolute error as a percentage of each reading.",
    "MRPE, SDRPE": "Mean and standard deviation of the signed percentage errors.",
    "covered, width": "The share of readings inside their interval, and its mean width.",
    "GEH<5": "The share of hourly sums whose GEH statistic is under 5.",
    "rank": "The model's mean place by MAE, over stations and folds.",
    "ARR": "Accuracy weighed against time; higher is better.",
    "fit s, bundle kB": "CPU seconds to fit, and the size of the whole network's bundle.",
}


def render_report(result: Backtest) -> str:
    summary = result.summary
    verdict, *remarks = wording.remarks(summary)
    terms = (f"<dt>{escape(term)}</dt><dd>{escape(text)}</dd>" for term, text in TERMS.items())
    by_fold = [{str(i + 1): m for i, m in enumerate(model.by_fold)} for model in summary.models]
    body = [
        f'<p class="soft">Backtest by edgefc {__version__}</p><h1>{escape(verdict)}</h1>',
        f"<p>{escape(wording.method(summary))}</p>",
        "<h2>Ranking</h2>",
        _table(*wording.ranking_table(summary)),
        *(f'<p class="soft">{escape(remark)}</p>' for remark in remarks),
        _by_horizon(summary) if summary.horizons > 1 else "",
        _over_what_happened(result),
        _breakdown("station", summary, [model.by_station for model in summary.models]),
        _breakdown("flow level", summary, [model.by_flow_level for model in summary.models]),
        _breakdown("fold", summary, by_fold) if len(summary.folds) > 1 else "",
        f"<h2>Terms</h2><dl>{''.join(terms)}</dl>",
    ]
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<title>edgefc backtest</title><link rel="icon" href="data:,"><style>{style}</style>'
        f"<body><main>{''.join(body)}</main></body></html>\n"
    )


def _by_horizon(summary: Summary) -> str:
    lines = [
        Line(model.model, f"m{place % COLORS}", np.array([m.mae for m in model.by_horizon]))
        for place, model in enumerate(summary.models)
    ]
    names = [format_duration((step + 1) * summary.interval_s) for step in range(summary.horizons)]
    labels = list(enumerate(names))[:: math.ceil(summary.horizons / 12)]
    chart = line_chart("Error by horizon", lines, labels, height=300, from_zero=False)
    figures = [dict(zip(names, model.by_horizon, strict=True)) for model in summary.models]
    return (
        '<h2>Error by horizon</h2><p class="soft">Mean absolute error, by how far ahead.</p>'
        f"{legend(lines)}{chart}<details><summary>As a table</summary>"
        f"{_error_table('horizon', summary, figures)}</details>"
    )


def _over_what_happened(result: Backtest) -> str:
    summary = result.summary
    best = summary.models[0]
    level = np.nansum(result.truth, axis=0) / np.maximum((result.truth >= 0).sum(axis=0), 1)
    scored = [i for i in np.argsort(-level) if best.by_station[summary.stations[i]].targets]
    drawn = [
        scored[int(i)] for i in np.unique(np.linspace(0, len(scored) - 1, DRAWN_STATIONS).round())
    ]
    labels = _day_labels(result.traces[best.model].slots, summary)

    def lines(column: int) -> list[Line]:
        forecasts = (
            Line(model.model, f"m{place}", result.traces[model.model].numbers[0, :, column])
            for place, model in enumerate(summary.models[:2])
        )
        return [*forecasts, Line("what happened", "truth", result.truth[:, column])]

    charts = []
    for place, column in enumerate(drawn):
        station = summary.stations[column]
        error = wording.figure(best.by_station[station].mae)
        _, lower, upper = result.traces[best.model].numbers[..., column]
        charts.append(
            f"<details{' open' * (place < OPEN_STATIONS)}><summary>{escape(station)} "
            f'<span class="soft">MAE {error}</span></summary>'
            f"{line_chart(station, lines(column), labels, (lower, upper))}</details>"
        )
    lead = format_duration(summary.horizons * summary.interval_s)
    made = f"made {lead} ahead" if summary.live_data else "from the calendar"
    some = f", {len(drawn)} of {len(scored):,}" if len(drawn) < len(scored) else ""
    return (
        f'<h2>Forecasts over what happened</h2><p class="soft">The end of the test span, with '
        f"forecasts {made}. The band is the interval of {escape(best.model)}. Stations go from "
        f"the highest readings to the lowest{some}.</p>{legend(lines(drawn[0]))}{''.join(charts)}"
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


def _breakdown(by: str, summary: Summary, figures: Sequence[Mapping[str, Metrics]]) -> str:
    return (
        f'<h2>Error by {by}</h2><p class="soft">Mean absolute error; the lowest in each row is '
        f"marked.</p>{_error_table(by, summary, figures)}"
    )


def _error_table(by: str, summary: Summary, figures: Sequence[Mapping[str, Metrics]]) -> str:
    errors = {name: [model[name].mae for model in figures] for name in figures[0]}
    rows = [[name, *map(wording.figure, row)] for name, row in errors.items()]
    best = [1 + row.index(min(row)) if min(row) < max(row) else -1 for row in errors.values()]
    return _table([by, *(model.model for model in summary.models)], rows, best)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], best: Sequence[int] = ()) -> str:
    head = "".join(f'<th scope="col">{escape(title)}</th>' for title in header)
    body = []
    for index, (name, *cells) in enumerate(rows):
        marked = best[index] if best else -1
        data = "".join(
            f"<td{' class=best' * (column == marked)}>{escape(cell)}</td>"
            for column, cell in enumerate(cells, 1)
        )
        body.append(f'<tr><th scope="row">{escape(name)}</th>{data}</tr>')
    return (
        f'<div class="scroll" tabindex="0"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
    )
