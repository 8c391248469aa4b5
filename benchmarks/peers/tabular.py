"""Peers that see one row for each reading: medians by group, and LightGBM."""

from dataclasses import dataclass

import lightgbm
import numpy as np
import polars as pl

from edgefc.core.arrays import Floats
from edgefc.core.calendar import Calendar
from edgefc.core.panel import Panel

TREES = {"objective": "l1", "num_leaves": 63, "learning_rate": 0.07, "num_threads": 1}
ROUNDS = 400


@dataclass(frozen=True)
class Rows:
    """Each peer learns `value` from the past rows, and forecasts it for the test rows."""

    past: pl.DataFrame
    test: pl.DataFrame

    @classmethod
    def of(cls, panel: Panel, calendar: Calendar, test_from: int, **more: Floats) -> "Rows":
        """`more` are further features, shaped like the panel's values."""
        row, column = np.nonzero(~np.isnan(panel.values))
        local = calendar.local(panel.slots)
        dates = local.day.astype("datetime64[D]")
        by_slot = {
            "slot": panel.slots,
            "time": local.slot_of_day,
            "weekday": local.weekday,
            "weekend": local.weekday >= 5,
            "yearday": (dates - dates.astype("datetime64[Y]")).astype(int),
            "holiday": local.holiday,
        }
        frame = pl.DataFrame(
            {"series": column, "value": panel.values[row, column]}
            | {name: series[row] for name, series in by_slot.items()}
            | {name: table[row, column] for name, table in more.items()}
        )
        is_past = pl.col("slot") < test_from
        return cls(frame.filter(is_past), frame.filter(~is_past))

    def mae(self, forecasts: Floats) -> float:
        return float(np.abs(forecasts - self.test["value"].to_numpy()).mean(dtype=float))

    def mean(self) -> Floats:
        return self._look_up(pl.col("value").mean(), ["series"])

    def median(self, *keys: str) -> Floats:
        """Of each series' rows that agree in these columns, or else of all its rows."""
        median = pl.col("value").median()
        close = self._look_up(median, ["series", *keys])
        return np.where(np.isnan(close), self._look_up(median, ["series"]), close)

    def boosted(self, *features: str) -> Floats:
        past, test = (
            rows.select("series", *features).to_numpy() for rows in (self.past, self.test)
        )
        examples = lightgbm.Dataset(past, self.past["value"].to_numpy(), categorical_feature=[0])
        return np.asarray(lightgbm.train({**TREES, "verbose": -1}, examples, ROUNDS).predict(test))

    def _look_up(self, statistic: pl.Expr, keys: list[str]) -> Floats:
        table = self.past.group_by(keys).agg(statistic)
        found = self.test.select(keys).join(table, keys, "left", maintain_order="left")
        return found["value"].to_numpy()
