"""Made-up traffic with rush hours, quiet weekends and swings that nearby stations share."""

import numpy as np

from edgefc.core.calendar import Calendar
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time, parse_time

ZONE = "America/Los_Angeles"


def make_panel(days=14, stations=4, interval_s=900, start="2024-02-26", seed=0, zone=ZONE):
    """From the default start, the clocks go forward on the fourteenth day."""
    random = np.random.default_rng(seed)
    slots = parse_time(start, zone) + interval_s * np.arange(days * DAY // interval_s)
    local = Calendar(zone, interval_s).local(slots)
    hour = local.slot_of_day * interval_s / 3600
    rush = np.exp(-((hour - 8) ** 2) / 2) + np.exp(-((hour - 17) ** 2) / 4)
    shape = 0.1 + np.exp(-((hour - 13) ** 2) / 30) + np.where(local.weekday < 5, rush, 0)
    swing = np.convolve(random.normal(0, 0.04, len(slots)), 0.93 ** np.arange(60))[: len(slots)]
    mean = (shape * np.exp(swing))[:, None] * np.linspace(60, 140, stations) * interval_s / 900
    names = tuple(f"s{index}" for index in range(stations))
    return Panel(int(slots[0]), interval_s, names, random.poisson(mean).astype(np.float32))


def write_counts(panel, path):
    rows = (
        f"{format_time(slot)},{station},{value:g}\n"
        for slot, values in zip(panel.slots, panel.values, strict=True)
        for station, value in zip(panel.stations, values, strict=True)
        if not np.isnan(value)
    )
    path.write_text("timestamp,station,count\n" + "".join(rows))
    return path
