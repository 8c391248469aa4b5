"""The short-term data sets and their protocol. docs/benchmarks.md says where each comes from."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edgefc import api
from edgefc.core.arrays import Floats
from edgefc.core.panel import Panel
from edgefc.core.times import parse_time
from edgefc.forecast.view import windows

HORIZONS = 12
# Of `i105` and `bay`. Their publisher filled them in by repeating one week, so they are no traffic.
REPEATING = ("716453", "400109")


class DataSet(NamedTuple):
    file: str
    timezone: str
    test_from: str
    start: str | None = None
    until: str | None = None

    def read(self, folder: Path) -> api.Traffic:
        traffic = api.read(folder / self.file, self.timezone).between(self.start, self.until)
        real = [station for station in traffic.panel.stations if station not in REPEATING]
        return replace(traffic, panel=traffic.panel.select(real))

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
# Every open set. Those beyond the four above serve the first week, and the pretrained net.
OPEN_SETS = SETS | {
    "dublin": DataSet(
        "dublin_motorways/counts.csv.gz", "Europe/Dublin", "2021-11-17", "2021-10-01"
    ),
    "m25": DataSet("london_m25/counts.csv.gz", "Europe/London", "2023-04-24"),
    "m25-speed": DataSet("london_m25/speeds.csv.gz", "Europe/London", "2023-04-24"),
    "berlin": DataSet(
        "berlin_arterials/counts.csv.gz", "Europe/Berlin", "2024-11-07", "2024-09-01"
    ),
    "berlin-speed": DataSet(
        "berlin_arterials/speeds.csv.gz", "Europe/Berlin", "2024-11-07", "2024-09-01"
    ),
    "muenster": DataSet(
        "muenster_50/counts.csv.gz", "Europe/Berlin", "2016-01-01", "2015-11-01", "2016-02-01"
    ),
    "aarhus": DataSet("aarhus_60/counts.csv.gz", "UTC", "2014-09-17"),
    "ramp": DataSet("la_stadium_ramp/counts.csv.gz", "America/Los_Angeles", "2005-09-06"),
    "i94": DataSet(
        "i94_2012_2018/counts.csv.gz", "America/Chicago", "2017-10-01", "2017-06-01", "2017-12-01"
    ),
    "bergen": DataSet(
        "norway_bergen/counts.csv.gz", "Europe/Oslo", "2022-10-14", "2022-06-01", "2022-12-01"
    ),
}
# Two trainings of the pretrained net, each without one of these, score every set as a stranger.
FOLDS = {
    "a": ("i105", "odot", "m25", "m25-speed", "muenster", "aarhus", "bergen"),
    "b": ("scats", "bay", "dublin", "berlin", "berlin-speed", "ramp", "i94"),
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
