"""What holds of a forecast whichever model made it.

An occupancy is at most 100%, and at a time of day that was never counted the interval is wide.
"""

import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import listed
from edgefc.core.readings import FULL_OCCUPANCY, MAX_VALUE
from edgefc.forecast.bundles.bundle import Bundle, Info

UNCOUNTED_REACH = (
    2  # times the station's busiest typical slot: an upper bound with nothing to go by
)


class Limits:
    """The limits of one bundle's stations."""

    def __init__(self, info: Info) -> None:
        occupancy = [info.measure_of(station) == "occupancy" for station in info.stations]
        self._most = np.where(occupancy, FULL_OCCUPANCY, MAX_VALUE).astype(np.float32)

    def apply(
        self, bundle: Bundle, slots: Ints, value: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The value and its bounds within the limits. They have the axes of `slots`, × stations."""
        profile = bundle.profile
        if profile.uncounted.any():
            slot_of_day = bundle.calendar.local(slots.ravel()).slot_of_day.reshape(slots.shape)
            unknown = profile.uncounted[slot_of_day]
            reach = UNCOUNTED_REACH * np.maximum(value, profile.table.max(axis=(0, 1)))
            lower = np.where(unknown, 0, lower)
            upper = np.where(unknown, np.maximum(upper, reach), upper)
        most = self._most
        return np.minimum(value, most), np.minimum(lower, most), np.minimum(upper, most)


def cautions(bundle: Bundle) -> list[str]:
    """What a user must know of the stations that a bundle has too few readings of."""
    info, found = bundle.info, []
    if info.young:
        found.append(
            f"too new for the fitted model: {listed(info.young)}. With live readings the "
            "pretrained model forecasts such a station, until a later training has more of it."
        )
    slots = bundle.profile.uncounted[:, info.columns(info.targets)]
    partial = [s for s, some in zip(info.targets, slots.T, strict=True) if some.any()]
    if partial := [station for station in partial if station not in info.young]:
        found.append(
            f"some hours of the day were never counted at {listed(partial)}. For those hours the "
            "forecast is only a guess, with a prediction interval from 0 to twice the daily peak."
        )
    return found
