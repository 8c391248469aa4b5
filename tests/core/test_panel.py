import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edgefc.core.panel import Panel
from edgefc.core.readings import Reading

nan = np.nan
PANEL = Panel(600, 60, ("a", "b"), np.array([[nan, nan], [0, nan], [2, nan], [nan, nan]], "f4"))


def test_only_ok_readings_enter_and_zero_is_not_missing():
    readings = [Reading("a", 60, 0), Reading("a", 120, 5, "suspect"), Reading("x", 60, 9)]
    panel = Panel.from_readings(readings, ["a"], 0, 180, 60)
    np.testing.assert_array_equal(panel.values, [[nan], [0], [nan]])


@given(st.integers(0, 1500), st.integers(0, 1500))
def test_any_span_keeps_each_value_in_its_slot(start, end):
    part = PANEL.between(start, end)
    held = {660: 0, 720: 2}
    assert part.slots.tolist() == [slot for slot in range(0, end, 60) if slot >= start]
    np.testing.assert_array_equal(part.values[:, 0], [held.get(slot, nan) for slot in part.slots])


def test_trimming_drops_empty_stations_and_ends():
    trimmed = PANEL.trimmed()
    assert (trimmed.start, trimmed.stations, trimmed.values.tolist()) == (660, ("a",), [[0], [2]])


def test_an_unknown_station_is_selected_as_missing():
    np.testing.assert_array_equal(PANEL.select(["x", "a"]).values[2], [nan, 2])
