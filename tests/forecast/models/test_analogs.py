import numpy as np

from edgefc.core.calendar import Calendar
from edgefc.core.times import WEEK, parse_time
from edgefc.forecast.history import History
from edgefc.forecast.models.knn.analogs import NOWHERE, Library, Reach

HOUR = 3600


def library_of(slots, zone, reach):
    """Each reading is its own slot, in hours."""
    values = (slots // HOUR).astype(np.float32)[:, None]
    return Library.of(History.empty(Calendar(zone, HOUR), 1).with_readings(slots, values, 9), reach)


def test_no_window_spans_a_missing_week():
    week = np.arange(0, WEEK, HOUR) + 2800 * WEEK
    library = library_of(np.concatenate([week, week + 2 * WEEK]), "UTC", Reach(4, 3, 0))
    rows = np.flatnonzero(library.usable[:, 0])
    assert len(rows) == 2 * (168 - 3 - 3)
    assert (library.values[rows + 3] - library.values[rows - 3] == 6).all()


def test_candidates_keep_the_local_time_across_a_clock_change():
    zone = "America/Los_Angeles"
    slots = parse_time("2024-03-09", zone) + HOUR * np.arange(47)
    library = library_of(slots, zone, Reach(1, 1, 0))
    eight = [parse_time(f"2024-03-{day}T08:00", zone) // HOUR for day in ("10", "09")]
    assert library.values[library.candidates[8], 0].tolist() == eight
    assert library.candidates[2, 0] == NOWHERE


def test_an_empty_history_has_no_usable_candidate():
    library = library_of(np.empty(0, int), "UTC", Reach(4, 3, 1))
    assert not library.usable[library.candidates].any()
