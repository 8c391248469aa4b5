"""What the gate holds back, and the ways through it."""

from dataclasses import replace

import numpy as np
import pytest

from edgefc.center.fleet.devices import Device, save_devices
from edgefc.center.models import published
from edgefc.center.models import refit as refit_module
from edgefc.center.models.gate import compare_errors, objection
from edgefc.center.models.publish import roll_back
from edgefc.center.models.refit import refit
from edgefc.center.models.shift import find_shift
from edgefc.center.rollout.device_bundles import DeviceBundle, save_cut
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles.packing import read_info
from edgefc.protocol.exchange import Offer
from edgefc.protocol.messages import Refusal, Status
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from edgefc.training.validation import Errors
from tests.support.center import make_bundle, readings_of
from tests.support.traffic import ZONE, make_panel

WEEKS = make_panel(days=30, stations=2, start="2024-04-01")


def scaled(panel, factor, start, end=None):
    """With the readings from day `start` until day `end` multiplied."""
    values, per_day = panel.values.copy(), DAY // panel.interval_s
    values[start * per_day : end and end * per_day] *= factor
    return replace(panel, values=values)


def until(panel, day):
    return panel.between(end=panel.start + day * DAY)


def trained(panel, model="profile"):
    return train(panel, load_recipe(model), Surroundings(ZONE))


def test_a_tripled_week_is_held_back_until_an_operator_says_that_it_lasts(office):
    tripled = scaled(WEEKS, 3, 14)
    office.add_history(readings_of(until(tripled, 14)))
    office.command("model", "push")
    office.add_history(readings_of(until(tripled, 21)))
    with pytest.raises(EdgefcError, match=r"since 2024-04-15T07:00:00Z .* 2 of 2 .* --force"):
        office.command("model", "push")
    assert "held back" in office.overview().problems[0]
    assert len(published(office.path)) == 1

    office.configure(model="linear")
    office.command("model", "push", "--force")
    assert office.overview().problems == []
    for day in (22, 24):
        office.add_history(readings_of(until(tripled, day)))
        assert refit(office.config).outcome == "published"


def test_daily_refits_do_not_let_a_doubled_week_through_a_day_at_a_time(office):
    office.configure(model="linear")
    doubled, refits = scaled(WEEKS, 2, 14), []
    for day in (14, 15, 16, 17):
        office.add_history(readings_of(until(doubled, day)))
        refits.append(refit(office.config))
    assert [one.outcome for one in refits] == ["published"] * 2 + ["held back"] * 2, refits
    assert "unlike those of any earlier week" in refits[-1].text


@pytest.mark.parametrize("accepted_day", [16, 19, 22])
def test_a_level_that_an_operator_accepted_stays_accepted_and_no_other(accepted_day):
    doubled, accepted = scaled(WEEKS, 2, 14), WEEKS.start + accepted_day * DAY
    assert not any(find_shift(until(doubled, day), accepted) for day in range(accepted_day, 31))
    assert find_shift(until(scaled(doubled, 3, accepted_day), accepted_day + 2), accepted)


@pytest.mark.parametrize(
    ("factor", "start", "end", "is_shift"),
    [
        (3, 23, None, True),
        (3, 29, None, True),
        (0.5, 23, None, True),
        (0.4, 27, 29, False),
        (1.3, 23, None, False),
        (3, 16, None, False),
        (3, 16, 23, False),
    ],
    ids=["a week", "a day", "halved", "snow", "a little", "it has lasted", "it is over"],
)
def test_only_a_large_and_new_change_of_level_is_a_shift(factor, start, end, is_shift):
    assert (find_shift(scaled(WEEKS, factor, start, end)) is not None) is is_shift


def test_a_model_that_is_far_worse_in_only_some_hours_is_clearly_worse():
    def errors(hourly):
        total = np.array(hourly, float)[:, None]
        return Errors(HOUR * np.arange(24), ("a",), total, np.ones((24, 1), int))

    for bad in (17, 3):
        assert compare_errors(errors([1000] * bad + [9] * (24 - bad)), errors([10] * 24))


def wandering(panel, stations):
    """A random walk, for which no model beats the last value."""
    steps = np.random.default_rng(0).normal(0, 0.5, (len(panel.values), len(stations)))
    return replace(panel, stations=stations, values=(70 + steps.cumsum(0)).astype(np.float32))


def test_a_model_that_is_worse_than_persistence_is_held_back_even_as_the_first(office, panel):
    office.add_history(readings_of(wandering(panel, ("a", "b"))))
    assert "for persistence" in refit(office.config).text
    assert published(office.path) == []


def test_a_first_blend_that_loses_to_the_pretrained_model_gives_way_to_it(office, panel):
    def blend_with(weight):
        members = f'[{{recipe = "pretrained"}}, {{recipe = "last", weight = {weight}}}]'
        (office.folder / "mix.toml").write_text(f'model = "blend"\nmembers = {members}')
        office.configure(model=str(office.folder / "mix.toml"))
        return refit(office.config).text

    office.add_history(readings_of(until(panel, 3)))
    assert blend_with(1e6) == "pretrained as version 1, since mix does not beat it yet"
    assert blend_with(1e6).startswith("pretrained as version 2")
    assert blend_with(1e-6) == "mix as version 3"


def test_bad_speeds_do_not_hide_behind_good_counts(panel):
    both = panel.joined(wandering(panel, ("s0:speed", "s1:speed")))
    assert "readings of speed" in objection(trained(both), None, both)
    assert objection(trained(panel), None, panel) is None


def test_a_station_more_does_not_let_a_worse_model_through(panel):
    serving = make_bundle(panel.select(panel.stations[1:]), "linear")
    assert "stays in service" in objection(trained(panel, "last"), serving, panel)
    assert objection(trained(panel, "linear"), serving, panel) is None


def test_a_final_fit_that_went_wrong_is_caught_though_its_validation_was_sound(panel):
    broken = trained(panel)._replace(bundle=make_bundle(scaled(panel, 2, 0)))
    assert "the final fit went wrong" in objection(broken, None, panel)


def test_a_model_that_runs_nowhere_keeps_no_other_out(office, database, panel):
    office.add_history(readings_of(panel))
    office.publish(make_bundle(panel, "linear"))
    office.configure(model="last")
    assert refit(office.config).outcome == "held back"
    status = Status(device="west", online=True, refused=Refusal(1, "did far worse live"))
    save_devices(database, [Device(id="west", status=status)])
    offer = Offer(model_version=1)
    save_cut(database, DeviceBundle(device="west", model=1, offer=offer, claims=(), owners={}))
    assert refit(office.config).outcome == "published"


def test_a_rollback_while_the_gate_runs_stands(office, database, panel, bundle, monkeypatch):
    def gate_during_a_rollback(*arguments):
        roll_back(office.config, database)
        return objection(*arguments)

    office.add_history(readings_of(panel))
    for name in ("first", "second"):
        office.publish(bundle.stamped(model=name))
    monkeypatch.setattr(refit_module, "objection", gate_during_a_rollback)
    assert "rolled back a model meanwhile" in refit(office.config).text
    assert read_info(published(office.path)[0][1]).model == "first"
