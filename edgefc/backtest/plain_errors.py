"""The report's opening: errors in vehicles and percent, overall, by time of day and by station."""

from html import escape
from typing import NamedTuple

import numpy as np

from edgefc.backtest import markup
from edgefc.backtest.charts import Line, legend
from edgefc.backtest.results import BASELINE_NAMES, Backtest, Summary
from edgefc.backtest.time_of_day import Period, TypicalError, periods, typical_error
from edgefc.backtest.wording import figure
from edgefc.core.arrays import Floats
from edgefc.core.times import format_duration

COLORS = 10  # that report.css has
WORST_STATIONS = 10
# A station with under this share of the network's mean reading is not ranked by percent: one car
# more or less is most of its traffic.
QUIET_SHARE = 0.1


class Compared(NamedTuple):
    """The best model or a baseline, with its sums by hour."""

    name: str
    style: str
    hours: Floats


def compared(result: Backtest) -> list[Compared]:
    """The best model, then those of the historical average and persistence that were tested."""
    best = result.summary.models[0].model
    return [
        Compared(BASELINE_NAMES.get(name, name), style_of(result, name), result.hours[name])
        for name in dict.fromkeys([best, *BASELINE_NAMES])
        if name in result.hours
    ]


def style_of(result: Backtest, model: str) -> str:
    """A model's color, the same in every chart."""
    ranked = dict.fromkeys([*(one.model for one in result.summary.models), *result.hours])
    return f"m{list(ranked).index(model) % COLORS}"


def unit_of(summary: Summary) -> str:
    """What errors are measured in."""
    return {
        "count": f"vehicles per {format_duration(summary.interval_s)}",
        "speed": "in the file's unit of speed",
        "occupancy": "points of occupancy",
        "travel_time": "seconds",
    }[summary.measure]


def opening(result: Backtest) -> str:
    """The typical error of the best model, against the baselines'."""
    summary, unit = result.summary, unit_of(result.summary)
    errors = {one.name: typical_error(one.hours) for one in compared(result)}
    (name, ours), *others = errors.items()
    against = " and ".join(
        f"{abs(1 - ours.mae / error.mae):.0%} {'less' if ours.mae <= error.mae else 'more'} "
        f"than with {'the ' * (other == BASELINE_NAMES['profile'])}{other}"
        for other, error in others
        if error.mae
    )
    tiles = "".join(
        f"<div>{escape(title[0].upper() + title[1:] if title != name else title)}"
        f"<strong>{_rounded(error.mae)} <small>{escape(unit)}</small></strong>"
        f"{_percent(error)} of the mean reading</div>"
        for title, error in errors.items()
    )
    absent = " or ".join(n for key, n in BASELINE_NAMES.items() if key not in result.hours)
    ahead = f"from {format_duration(summary.interval_s)} to {_longest(summary)} ahead"
    lead = (
        f"{f'That is {against}. ' * bool(against)}It is the mean absolute error of {name} "
        f"{ahead if summary.live_data else 'from the calendar alone'}, where the mean reading is "
        f"{_rounded(ours.mean)}. Its 90% prediction interval held "
        f"{figure(summary.models[0].overall.coverage, '.0%')} of readings."
    )
    return (
        f"<h1>The typical error is {_rounded(ours.mae)} {escape(unit)}, or {_percent(ours)}</h1>"
        f'<p>{escape(lead)}</p><div class="tiles">{tiles}</div><p class="soft">The historical '
        "average is the typical traffic for that weekday and time. Persistence holds the newest "
        f"reading.{f' This test has no {absent} to compare with.' * bool(absent)}</p>"
    )


def peak_hours(result: Backtest) -> str:
    """A table of the error in the peaks, at night and on days off."""
    models = compared(result)
    rows: list[list[markup.Cell]] = []
    best = []
    for period in periods(models[0].hours, result.summary.measure):
        errors = [typical_error(one.hours, period) for one in models]
        span = f"{period.hours.start:02}:00 to {period.hours.stop:02}:00" * (len(period.hours) < 24)
        rows.append([(period.name, span), *_cells(errors)])
        best.append(markup.lowest([error.mae for error in errors]))
    unit = unit_of(result.summary)
    lead = f"Typical error, {unit}. A peak is the two heaviest hours of working days."
    return markup.heading("Error in the peak hours", lead) + _table("When", models, rows, best)


def by_time_of_day(result: Backtest) -> str:
    """A bar for each local hour, with the baselines as marks."""
    models = compared(result)
    hours = [Period(f"{hour:02}:00", range(hour, hour + 1)) for hour in range(24)]
    errors = [[typical_error(one.hours, hour) for one in models] for hour in hours]
    top = max((e.mae for row in errors for e in row if e.targets), default=0) or 1
    bars = []
    for hour, row in zip(hours, errors, strict=True):
        marks = [
            f'<u class="{one.style}" style="bottom:{error.mae / top:.1%}"></u>'
            if place
            else f'<i class="{one.style}" style="height:{error.mae / top:.1%}"></i>'
            for place, (one, error) in enumerate(zip(models, row, strict=True))
            if error.targets
        ]
        bars.append(f'<div title="{hour.name}: {_rounded(row[0].mae)}">{"".join(marks)}</div>')
    ticks = "".join(f"<span>{f'{hour:02}' * (hour % 3 == 0)}</span>" for hour in range(24))
    rows: list[list[markup.Cell]] = [
        [hour.name, *_cells(row)] for hour, row in zip(hours, errors, strict=True)
    ]
    best = [markup.lowest([error.mae for error in row]) for row in errors]
    unit = unit_of(result.summary)
    lead = f"Typical error by local hour. The top of the chart is {_rounded(top)} {unit}."
    return (
        markup.heading("Error by time of day", lead)
        + legend([Line(one.name, one.style, np.zeros(0)) for one in models])
        + f'<div class="bars" role="img" aria-label="Error by hour">{"".join(bars)}{ticks}</div>'
        + markup.folded("As a table", _table("Hour", models, rows, best))
    )


def worst_first(result: Backtest) -> list[int]:
    """The scored stations' columns by falling percentage error, with the quietest ones last."""
    hours = compared(result)[0].hours
    quiet = QUIET_SHARE * typical_error(hours).mean
    errors = {i: typical_error(hours[..., i]) for i in range(hours.shape[-1])}
    scored = [i for i, error in errors.items() if error.targets]
    return sorted(scored, key=lambda i: (errors[i].mean < quiet, -np.nan_to_num(errors[i].share)))


def worst_stations(result: Backtest) -> str:
    """A table of the stations whose error is the largest share of their traffic."""
    models, order = compared(result), worst_first(result)
    rows: list[list[markup.Cell]] = []
    best = []
    for column in order[:WORST_STATIONS]:
        errors = [typical_error(one.hours[..., column]) for one in models]
        rows.append([station_cell(result, result.summary.stations[column]), *_cells(errors)])
        best.append(markup.lowest([error.mae for error in errors]))
    lead = (
        f"{len(rows)} of {len(order):,}, by the error's share of their traffic. Those with under "
        f"{QUIET_SHARE:.0%} of the mean reading come last."
    )
    return markup.heading("The worst stations", lead) + _table("Station", models, rows, best)


def station_cell(result: Backtest, station: str) -> tuple[str, str]:
    """A station's name with its id beside it, or else its id."""
    return (result.names[station], station) if station in result.names else (station, "")


def _table(
    first: str, models: list[Compared], rows: list[list[markup.Cell]], best: list[int]
) -> str:
    return markup.table([first, *(one.name for one in models)], rows, best)


def _cells(errors: list[TypicalError]) -> list[markup.Cell]:
    return [(_rounded(error.mae), _percent(error)) for error in errors]


def _rounded(value: float) -> str:
    return figure(value, ",.0f" if value >= 100 else ".1f" if value >= 1 else ".2f")


def _percent(error: TypicalError) -> str:
    return figure(error.share, ".0%" if error.share >= 0.1 else ".1%")


def _longest(summary: Summary) -> str:
    return format_duration(summary.horizons * summary.interval_s)
