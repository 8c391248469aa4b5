"""Fits the `calendar` model: choose estimators by cross-validation, then fit them on the whole."""

from dataclasses import replace

import numpy as np

from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.calendar import scope_of
from edgefc.forecast.models.calendar.span import calendar_parts
from edgefc.training.data import TrainingData
from edgefc.training.models.calendar.fitter import Fitter
from edgefc.training.models.calendar.history import DailyHistory
from edgefc.training.models.calendar.settings import Settings
from edgefc.training.models.calendar.validation import brief, cross_validate
from edgefc.training.models.calendar.weather import with_weather
from edgefc.training.models.calendar.week import scope_for

__all__ = ["Settings", "fit"]


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Choose estimators by cross-validation, and fit them to the whole span."""
    panel, weather = data.panel, data.surroundings.weather
    read = ~np.isnan(panel.values).all(axis=1)
    record = DailyHistory(data.calendar, data.calendar.local(panel.slots[read]), panel.values[read])
    key = f"calendar {settings}"
    if key not in data.memo:  # the validation fit's span is nearly the whole, so its choice stands
        data.memo[key] = cross_validate(record, settings, data.progress)
    validation = data.memo[key]

    data.progress("Fitting the calendar", 0, 1)
    if data.rehearsal:
        model = Fitter(record, brief(settings)).fit(validation.chosen)
    else:
        model = Fitter(record, settings, _earlier_nets(data, record)).fit(validation.chosen)
    if weather and settings.weather:
        model = with_weather(model, record, weather.between(end=panel.end))
    data.progress("Fitting the calendar", 1, 1)

    found = {
        "chosen": [str(candidate) for candidate in validation.chosen],
        "validation_mae": {str(candidate): mae for candidate, mae in validation.errors.items()},
        "validation_lead_days": validation.lead_days,
    }
    widths = validation.widths.astype(np.float32)
    return replace(
        model, settings={**model.settings, **found}, arrays={**model.arrays, "widths": widths}
    )


def _earlier_nets(data: TrainingData, record: DailyHistory) -> dict[str, Fitted]:
    """The members of the model being replaced, if it had these stations and these features."""
    previous, now = data.previous, scope_for(record)
    if not previous or previous.info.interval_s != data.panel.interval_s:
        return {}
    wanted = previous.info.columns(data.panel.stations).tolist()
    for model, columns, _ in calendar_parts(previous):
        then, place = scope_of(model), {column: i for i, column in enumerate(columns.tolist())}
        if (then.holidays, then.seasons) == (now.holidays, now.seasons) and {*wanted} <= {*place}:
            ours = np.array([place[column] for column in wanted])
            return dict(model.select(ours, ours >= 0).members)
    return {}
