"""The short-term data sets and their protocol. docs/benchmarks.md says where each comes from."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgefc import api
from edgefc.core.arrays import Floats
from edgefc.core.panel import Panel
from edgefc.core.times import parse_time
from edgefc.forecast.view import windows

HORIZONS = 12


class DataSet(NamedTuple):
    file: str
    timezone: str
    test_from: str
    start: str | None = None
    until: str | None = None

    def read(self, folder: Path) -> api.Traffic:
        return api.read(folder / self.file, self.timezone).between(self.start, self.until)

    def split(self, panel: Panel) -> int:
        """The row of the first test slot."""
        return (parse_time(self.test_from, self.timezone) - panel.start) // panel.interval_s

    def truth(self, panel: Panel) -> Floats:
        """origins × horizons × stations, from the last training slot on."""
        split = self.split(panel)
        return windows(panel.values, split, len(panel.values) - split - HORIZONS + 1, HORIZONS)


SETS = {
    "i105": DataSet("pems_i105_2014/counts.csv.gz", "America/Los_Angeles", "2014-06-19"),
    "scats": DataSet("scats_boroondara_2006/counts.csv.gz", "Australia/Melbourne", "2006-10-25"),
    "odot": DataSet("odot_signal_2024/counts.csv.gz", "America/Los_Angeles", "2024-05-08"),
    "bay": DataSet(
        "pems_bay_26_speed/speeds.csv.gz",
        "America/Los_Angeles",
        "2017-05-20",
        start="2017-04-01",
        until="2017-06-01",
    ),
}


def enlarged(panel: Panel, stations: int, seed: int = 0) -> Panel:
    """A larger network made of real series: each copy of the panel is shifted and scaled."""
    random, real = np.random.default_rng(seed), len(panel.stations)
    week = 7 * 86400 // panel.interval_s
    copies = [panel.values] + [
        np.roll(panel.values, week * random.integers(8) + random.integers(-6, 7), axis=0)
        * random.uniform(0.5, 1.5, real).astype(np.float32)
        for _ in range(stations // real)
    ]
    names = [f"{copy:03}-{station}" for copy in range(len(copies)) for station in panel.stations]
    values = np.round(np.hstack(copies)[:, :stations])
    return Panel(panel.start, panel.interval_s, tuple(names[:stations]), values, panel.measure)
