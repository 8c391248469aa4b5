from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgefc.core.calendar import Calendar
from edgefc.forecast.profile import HOLIDAY, Profile
from edgefc.training.profile import fit_profile
from tests.support.traffic import ZONE, make_panel

CALENDAR = Calendar(ZONE, 3600)
PANEL = make_panel(days=35, stations=2, interval_s=3600, start="2024-04-01")  # from a Monday
LOCAL = CALENDAR.local(PANEL.slots)
WEDNESDAY, FRIDAY, SUNDAY = 2, 4, 6


def day(number):
    return slice(24 * number, 24 * (number + 1))


def fitted(values, calendar=CALENDAR):
    return fit_profile(values, calendar.local(PANEL.slots), 24)


def test_a_day_is_left_out_of_its_own_usual_traffic_and_spread():
    values = PANEL.values.copy()
    values[24 * 16 + 12] += 150
    before, after = fitted(PANEL.values), fitted(values)
    own, next_week = 24 * 16 + 12, 24 * 23 + 12
    assert np.abs(after.usual - before.usual)[own].max() < 3
    assert (after.usual - before.usual)[next_week].max() > 6
    assert np.abs(after.spread / before.spread - 1)[own].max() < 0.1


def test_a_weekday_that_differs_keeps_its_difference_despite_borrowing():
    values = np.where((LOCAL.weekday == FRIDAY)[:, None], 2 * PANEL.values, PANEL.values)
    table, plain = fitted(values).profile.table, fitted(PANEL.values).profile.table
    assert table[FRIDAY].sum() / plain[FRIDAY].sum() == pytest.approx(2, abs=0.2)
    assert table[WEDNESDAY].sum() / plain[WEDNESDAY].sum() == pytest.approx(1, abs=0.07)


def test_a_dead_detectors_day_hardly_counts_in_training_or_on_the_device():
    values = PANEL.values.copy()
    values[day(30)] = 0
    plain = fitted(PANEL.values).profile
    on_device = plain.with_day(CALENDAR.local(PANEL.slots[day(30)]), values[day(30)])
    for profile in (fitted(values).profile, on_device):
        assert profile.table[WEDNESDAY].sum() / plain.table[WEDNESDAY].sum() > 0.96


def test_a_lasting_change_is_let_in():
    before = profile = fitted(PANEL.values).profile
    for number in [*range(35)] * 2:
        local = CALENDAR.local(PANEL.slots[day(number)])
        profile = profile.with_day(local, PANEL.values[day(number)] / 2)
    assert profile.table.sum() / before.table.sum() < 0.65


def test_a_holiday_is_like_a_day_off_until_holidays_have_been_seen():
    table = fitted(PANEL.values).profile.table
    assert table[HOLIDAY].sum() == pytest.approx(table[SUNDAY].sum(), rel=0.1)

    values = PANEL.values.copy()
    values[day(9)], values[day(23)] = values[day(6)] / 2, values[day(13)] / 2
    calendar = replace(CALENDAR, holidays={date(2024, 4, 10): "one", date(2024, 4, 24): "two"})
    taught = fitted(values, calendar).profile.table
    assert taught[HOLIDAY].sum() < 0.85 * table[HOLIDAY].sum()
    assert taught[WEDNESDAY].sum() == pytest.approx(table[WEDNESDAY].sum(), rel=0.05)


def test_the_spread_follows_the_time_of_day():
    profile = fitted(PANEL.values).profile
    assert (profile.spreads[0, 17] > 2 * profile.spreads[0, 2]).all()


def test_an_empty_profile_knows_only_the_times_of_day_that_it_has_seen():
    morning = CALENDAR.local(PANEL.slots[:6])
    profile = Profile.empty(24, 2).with_day(morning, np.full((6, 2), 10, np.float32))
    np.testing.assert_allclose(profile.table[0, :6], 10, rtol=1e-5)
    assert np.isnan(profile.table[0, 8:22]).all()
