"""Segments' travel times from counts alone, after Wu, Lyu, Lu and Mahajan (2022).

The member `stations` forecasts all other columns. The member `trees` holds the boosted trees, which
correct the usual travel time; a device without onnxruntime gives that time as it is.

Here a made-up road takes a minute, and a second more for every ten vehicles at its station:

>>> from dataclasses import replace
>>> from edgefc.core.network import Segment, Topology
>>> from edgefc import api
>>> from edgefc.demo import SAMPLE, SAMPLE_ZONE
>>> traffic = api.read(SAMPLE, SAMPLE_ZONE, interval="1h").between("2024-04-29", "2024-05-08T08:00")
>>> counts = traffic.panel.select(["85-19"])
>>> roads = Topology(segments=(Segment("road", ("85-19",)),))
>>> panel = counts.joined(replace(counts, stations=("road",), values=60 + counts.values / 10))
>>> around = replace(traffic.surroundings, topology=roads)
>>> traffic = replace(traffic, panel=panel, surroundings=around)
>>> bundle = api.train(traffic, "segments", until="2024-05-08", horizons=3)
>>> api.forecast(bundle, traffic).filter(station="road")["value"].round_sig_figs(2).to_list()
[79.0, 74.0, 72.0]
"""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.segments.features import Scene, is_day_off, live_flows, segment_columns
from edgefc.forecast.view import View

MOST_ROWS = 4096  # origins × horizons at once, to bound memory


def predict(model: Fitted, view: View) -> tuple[Floats, Fitted]:
    """Forecast the stations by their own model, then each segment's travel time."""
    of_stations, stations = model.members["stations"].predict(view)
    value = np.array(of_stations, np.float32)
    scene = Scene(model, view, live_flows(model, view))
    origins = np.arange(len(view.slots))
    off, slot = (view.local_ahead(f) for f in (is_day_off(view.local), view.local.slot_of_day))
    for segment in segment_columns(model):
        for rows in np.array_split(origins, 1 + len(origins) * view.horizons // MOST_ROWS):
            horizons = np.tile(np.arange(1, view.horizons + 1), (len(rows), 1))
            usual = model.arrays["usual"][:, off[rows], slot[rows], segment]
            share = usual[1]
            if trees := model.members.get("trees"):
                features = scene.features(segment, rows, horizons, usual)
                share = share + trees.graphs["trees"].run(features).reshape(horizons.shape)
            value[rows, :, segment] = model.arrays["median_s"][segment] * (1 + share)
    return value, replace(model, members={**model.members, "stations": stations})
