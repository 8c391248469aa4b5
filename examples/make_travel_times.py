"""Write segments.csv and travel_times.csv for the sample counts, into the current folder.

The travel times are MADE UP: edgefc ships no measured ones. Each grows with its station's count,
by the Bureau of Public Roads' curve, and has some noise.
"""

from pathlib import Path

import numpy as np

from edgefc import api
from edgefc.core.times import format_time
from edgefc.demo import SAMPLE, SAMPLE_ZONE

LENGTH_M, FREE_FLOW_S = 800, 60

panel = api.read(SAMPLE, SAMPLE_ZONE).panel
random = np.random.default_rng(0)
segments, times = ["segment,stations,length_m,free_flow_s"], ["timestamp,segment,travel_time_s"]
for number, column in enumerate(np.argsort(-np.nanmean(panel.values, axis=0))[:3], 1):
    counts = panel.values[:, column]
    load = counts / np.nanquantile(counts, 0.7)
    seconds = FREE_FLOW_S * (1 + 0.15 * load**4) * random.lognormal(0, 0.03, len(counts))
    segments.append(f"road-{number},{panel.stations[column]},{LENGTH_M},{FREE_FLOW_S}")
    times += [
        f"{format_time(slot)},road-{number},{value:.1f}"
        for slot, value in zip(panel.slots, seconds, strict=True)
        if not np.isnan(value)
    ]
Path("segments.csv").write_text("\n".join(segments) + "\n")
Path("travel_times.csv").write_text("\n".join(times) + "\n")
