"""Usual traffic, as a published model's profile has it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from edgefc.center.models.catalog import bundle_path, usual_path
from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar
from edgefc.forecast.bundles.packing import read_info
from edgefc.forecast.profile import day_kind


class PublishedProfile:
    """Looks up a published model's historical averages, without loading its bundle."""

    def __init__(self, state_dir: Path, version: int) -> None:
        info = read_info(bundle_path(state_dir, version))
        self.version = version
        self._calendar = Calendar(info.timezone, info.interval_s, info.holidays)
        self._columns = {station: column for column, station in enumerate(info.stations)}
        # kinds of day × slots of the day × stations
        self._table: Floats = np.load(usual_path(state_dir, version), mmap_mode="r")

    def at(self, stations: Sequence[str], slots: Sequence[int]) -> list[float | None]:
        """For each station, in the slot beside it. None for one that the model does not have."""
        distinct, index = np.unique(np.array(slots, int), return_inverse=True)
        local = self._calendar.local(distinct)
        columns = np.array([self._columns.get(station, -1) for station in stations], int)
        usual = self._table[day_kind(local)[index], local.slot_of_day[index], columns]
        known = (columns >= 0) & np.isfinite(usual)
        return [
            round(value, 2) if ok else None for value, ok in zip(usual.tolist(), known, strict=True)
        ]

    def grid(self, stations: Sequence[str], slots: Ints) -> Floats:
        """Return slots × stations. A station that the model does not have is NaN."""
        local = self._calendar.local(slots)
        columns = np.array([self._columns.get(station, -1) for station in stations], int)
        usual = self._table[:, :, columns][day_kind(local), local.slot_of_day]
        return np.where(columns >= 0, usual, np.nan)
