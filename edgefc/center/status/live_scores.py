"""How the published forecasts turned out, against holding the last value."""

from collections import defaultdict

import numpy as np
from msgspec import Struct

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.database import Database
from edgefc.center.fleet.record import past_forecasts
from edgefc.center.limits import PAST_FORECASTS
from edgefc.core.readings import Measure, measure_of
from edgefc.forecast.view import MAX_HORIZONS

SAMPLED_STATIONS = 100  # spread evenly over a larger network


class LiveScore(Struct, frozen=True):
    """Mean absolute errors over all horizons, where there was a last value to compare with."""

    mae: float
    last_value_mae: float
    values: int  # that were scored


def live_scores(database: Database, measure: Measure) -> dict[int, LiveScore]:
    """Return each model's score, over the forecasts that are still on record."""
    rows = database.execute("SELECT station, origin FROM forecasts ORDER BY station")
    newest = {
        station: origin for station, origin in rows if measure_of(station, measure) == measure
    }
    if not newest:
        return {}
    stations = list(newest)[:: -(-len(newest) // SAMPLED_STATIONS)]
    archive = ArchiveReader(database.state_dir)
    step, middle = archive.interval_s, int(np.median(list(newest.values())))
    panel = archive.panel(stations, middle - PAST_FORECASTS * step, middle + MAX_HORIZONS * step)
    model_of = dict(database.execute("SELECT version, model FROM versions"))
    errors = defaultdict(list)  # for each model: forecasts × (its error, the last value's) × steps
    for station, readings in zip(stations, panel.values.T, strict=True):
        for origin, version, value in past_forecasts(database, station):
            row = (origin - panel.start) // step
            if version in model_of and 0 <= row < len(readings) - len(value):
                truth = readings[row + 1 : row + 1 + len(value)]
                errors[model_of[version]].append([truth - value, truth - readings[row]])
    scores = {}
    for model, parts in errors.items():
        both = np.abs(np.concatenate(parts, axis=1))
        if (scored := both[:, ~np.isnan(both).any(axis=0)]).size:
            ours, last = scored.mean(axis=1).tolist()
            scores[model] = LiveScore(ours, last, scored.shape[1])
    return scores
