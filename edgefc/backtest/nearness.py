"""Which of a backtest's forecasts are worth writing: those near a reading of their station."""

import numpy as np
import polars as pl

from edgefc.core.panel import Panel
from edgefc.core.times import DAY

REACH_DAYS = 3  # so an outage of up to six days is written whole


class Nearness:
    """Short counts spread over years would otherwise each get rows for all those years."""

    def __init__(self, panel: Panel) -> None:
        days, first_rows = np.unique(panel.slots // DAY, return_index=True)
        read = np.logical_or.reduceat(~np.isnan(panel.values), first_rows)
        self._first_day = int(days[0]) - REACH_DAYS
        self._stations = pl.Enum(panel.stations)
        # UTC days × stations. The last day is near nothing, and stands for all later ones.
        self._near = np.zeros((len(days) + 2 * REACH_DAYS + 1, len(panel.stations)), bool)
        for shift in range(2 * REACH_DAYS + 1):
            self._near[shift : shift + len(days)] |= read

    def rows_of(self, forecasts: pl.DataFrame) -> pl.DataFrame:
        """The forecasts for days within `REACH_DAYS` of one on which their station was read."""
        day = forecasts["time"].dt.epoch("d").to_numpy() - self._first_day
        column = forecasts["station"].cast(self._stations).to_physical().to_numpy()
        return forecasts.filter(self._near[np.minimum(day, len(self._near) - 1), column])
