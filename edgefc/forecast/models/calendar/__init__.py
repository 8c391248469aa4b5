"""Traffic on any date from the calendar alone, after Petelin, Hribar and Papa (2023).

A forecast is the station's usual week, moved toward its Sunday on and around holidays, then
corrected by the estimators, and scaled by the station's level and by the weather if it is given.
The estimators are the model's members. Each maps the features to a few numbers that all stations
share, and those to the stations by a matrix, so a cut needs only its own columns.

>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> bundle = api.train(traffic, "calendar", until="2024-05-08", horizons=3)
>>> morning = api.forecast_span(bundle, "2024-09-03T06:00", "2024-09-03T09:00")
>>> morning.filter(station="85-19")["value"].round_sig_figs(2).to_list()
[230.0, 390.0, 190.0]
"""

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar, LocalTime
from edgefc.core.panel import Panel
from edgefc.forecast.fitted import Arrays, Fitted
from edgefc.forecast.models.calendar.features import (
    Scope,
    day_off_features,
    slot_features,
    weather_features,
)
from edgefc.forecast.view import View

SUNDAY = 6
NIGHT_FLOOR = 0.1  # of the mean reading; lets a correction lift an hour that is usually empty
LEVEL_HALF_LIFE_DAYS = 30  # of the last weeks' level, which gives way to the lasting one
CHUNK = 4096  # slots at once, to bound memory


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Forecast each origin's horizons from the calendar, whatever the readings were."""
    return view.local_ahead(forecast(model, view.calendar, view.local)), model


def forecast(model: Fitted, calendar: Calendar, local: LocalTime) -> Floats:
    """Traffic at these local times: slots × stations."""
    chunks = (
        LocalTime._make(field[first : first + CHUNK] for field in local)
        for first in range(0, len(local.day), CHUNK)
    )
    return np.concatenate([_forecast(model, calendar, chunk) for chunk in chunks])


def weather_factor(model: Fitted, calendar: Calendar, day: Ints, weather: Panel) -> Floats:
    """What the weather multiplies a forecast by, slots × stations: 1 where it is unknown."""
    days, row = np.unique(day, return_inverse=True)
    weather = weather.select(model.settings["weather"])
    features = weather_features(weather, calendar, days, model.shared["weather_normals"])
    factor: Floats = np.maximum(1 + features @ model.arrays["weather"], 0, dtype=np.float32)[row]
    return factor


def scope_of(model: Fitted) -> Scope:
    """What the model's training span covered."""
    return msgspec.convert(model.settings["scope"], Scope)


def usual_week(model: Fitted, calendar: Calendar, local: LocalTime) -> tuple[Floats, Floats]:
    """Traffic before any correction, slots × stations, and how far each slot is a day off."""
    days, day = np.unique(local.day, return_inverse=True)
    features = day_off_features(calendar, days, scope_of(model).holidays)
    day_off = np.clip(features @ model.shared["day_off"], 0, 1)[day]
    week = model.arrays["week"]
    own, sunday = week[local.weekday, local.slot_of_day], week[SUNDAY, local.slot_of_day]
    return own + day_off[:, None] * (sunday - own), day_off


def correction_unit(model: Fitted, usual: Floats) -> Floats:
    """The amount of traffic that an estimator's correction of 1 stands for."""
    unit: Floats = usual + NIGHT_FLOOR * model.arrays["week"].mean(axis=(0, 1)) + 1e-3
    return unit


def estimate(member: Fitted, features: Floats) -> Floats:
    """One estimator's correction, slots × stations."""
    shared = member.shared
    hidden = _leaves(shared, features) if "leaves" in shared else _layers(shared, features)
    correction: Floats = hidden @ member.arrays["weights"] + member.arrays["bias"]
    return correction


def _forecast(model: Fitted, calendar: Calendar, local: LocalTime) -> Floats:
    scope = scope_of(model)
    value, day_off = usual_week(model, calendar, local)
    if model.members:
        features = slot_features(calendar, local, scope, day_off)
        parts = (m.settings["share"] * estimate(m, features) for m in model.members.values())
        value = value + correction_unit(model, value) * sum(parts)
    recent, lasting = model.arrays["levels"]
    fresh = 0.5 ** (np.abs(local.day - scope.last_day)[:, None] / LEVEL_HALF_LIFE_DAYS)
    scaled: Floats = np.maximum(value * (lasting + fresh * (recent - lasting)), 0).astype(
        np.float32
    )
    return scaled


def _layers(net: Arrays, features: Floats) -> Floats:
    """A net's last hidden layer. The linear estimator has none, and gives its features."""
    for layer in range(len(net) // 2):
        features = np.maximum(features @ net[f"weights_{layer}"] + net[f"bias_{layer}"], 0)
    return features


def _leaves(forest: Arrays, features: Floats) -> Floats:
    """The mean of the leaves that the features reach. A leaf is its own child."""
    rows = np.arange(len(features))[:, None]
    node = np.tile(forest["roots"], (len(features), 1))
    while True:
        above = features[rows, forest["feature"][node]] > forest["threshold"][node]
        child = forest["children"][node, above.astype(np.intp)]
        if (child == node).all():
            leaves: Floats = forest["leaves"][node].mean(axis=1, dtype=np.float32)
            return leaves
        node = child
