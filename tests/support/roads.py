"""Made-up travel times, which grow with the traffic at a segment's station."""

import numpy as np

from edgefc.core.network import Segment, Topology
from edgefc.core.panel import Panel
from edgefc.training.data import Surroundings
from tests.support.traffic import ZONE

ROAD = Surroundings(ZONE, Topology(segments=(Segment("road", ("s0",), 900, 60),)))


def with_road(panel):
    """The time in a slot follows from the count in the slot before."""
    counts = np.roll(panel.select(["s0"]).values, 1, axis=0)
    times = 60 + 40 * counts / np.nanmean(counts)
    return panel.joined(Panel(panel.start, panel.interval_s, ("road",), times))
