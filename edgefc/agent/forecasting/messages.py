"""From the engine's arrays to messages."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.core.readings import BASES, MAX_VALUE, Reading
from edgefc.forecast.bundles.bundle import Info
from edgefc.forecast.engine import DECIMALS, Forecasts
from edgefc.forecast.intervals import LEVEL
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import COUNTS_SLOTS, Counts, Forecast


class SlotForecasts(NamedTuple):
    """An engine's forecasts from one slot."""

    info: Info
    forecasts: Forecasts

    def values(self) -> dict[str, Floats]:
        """Each target's forecast, by horizon."""
        info, value = self.info, self.forecasts.value[0]
        return dict(zip(info.targets, value.T[info.columns(info.targets)], strict=True))

    def unusual(self) -> dict[str, str]:
        """The targets where unusual traffic begins, and whether it is heavy or light."""
        info, sides = self.info, self.forecasts.unusual[0]
        begins = zip(info.targets, sides[info.columns(info.targets)].tolist(), strict=True)
        return {station: "heavy" if side > 0 else "light" for station, side in begins if side}

    def messages(self, device: str, own: Collection[str]) -> list[Forecast]:
        """A message for each target that has a forecast."""
        info, forecasts = self
        # stations × (value, lower, upper) × horizons
        steps = np.stack([forecasts.value[0].T, forecasts.lower[0].T, forecasts.upper[0].T], 1)
        finite = np.isfinite(steps).all(axis=(1, 2))
        rounded = np.minimum(steps.astype(float).round(DECIMALS), MAX_VALUE).tolist()
        return [
            Forecast(
                station=station,
                device=device,
                role="own" if station in own or _crosses(info, station, own) else "neighbor",
                measure=info.measure_of(station),
                origin=to_time(forecasts.origins[0]),
                interval_s=info.interval_s,
                model=info.model,
                model_version=info.model_version,
                basis=BASES[forecasts.basis[0, column]],
                value=rounded[column][0],
                level=LEVEL,
                lower=rounded[column][1],
                upper=rounded[column][2],
            )
            for station, column in zip(info.targets, info.columns(info.targets), strict=True)
            if finite[column]
        ]


def _crosses(info: Info, segment: str, stations: Collection[str]) -> bool:
    return any(station in stations for station in info.segments.get(segment, ()))


def to_counts(
    stations: Sequence[str], readings: Sequence[Reading], slot: int, interval_s: int
) -> list[Counts]:
    """A message for each station, even one with no reading: its owner is not silent."""
    found = {(reading.station, reading.slot): reading for reading in readings}
    slots = range(slot - (COUNTS_SLOTS - 1) * interval_s, slot + 1, interval_s)
    windows = {station: [found.get((station, one)) for one in slots] for station in stations}
    return [
        Counts(
            station=station,
            slot=to_time(slot),
            interval_s=interval_s,
            value=[reading and reading.value for reading in window],
            quality=[reading and reading.quality for reading in window],
        )
        for station, window in windows.items()
    ]


def from_counts(counts: Counts) -> list[Reading]:
    """The readings in a counts message."""
    first = int(counts.slot.timestamp()) - (len(counts.value) - 1) * counts.interval_s
    return [
        Reading(counts.station, first + index * counts.interval_s, value, quality)
        for index, (value, quality) in enumerate(zip(counts.value, counts.quality, strict=True))
        if value is not None and quality is not None
    ]
