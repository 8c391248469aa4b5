from dataclasses import replace

import numpy as np
import pytest

from edgefc.center.jobs import Job
from edgefc.center.models import published
from edgefc.center.models.catalog import KEPT_BUNDLES, Refit
from edgefc.center.models.gate import compare_errors
from edgefc.center.models.publish import publish, roll_back
from edgefc.center.models.refit import refit, refit_after
from edgefc.center.schedule import is_refit_due
from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles.packing import read_bundle, read_info
from edgefc.training.parallel.network import train_network
from edgefc.training.validation import Errors
from tests.support.center import make_bundle, readings_of
from tests.support.traffic import write_counts
from tests.support.waiting import wait_until


def newest_info(office):
    return read_info(published(office.path)[0][1])


def test_too_few_readings_only_wait(office, panel):
    assert refit(office.config).outcome == "waiting"
    office.add_history(readings_of(panel.between(end=panel.start + DAY)))
    assert "needs at least 2 days" in refit(office.config).text
    assert office.overview().last_refit.outcome == "waiting"
    assert published(office.path) == []


def test_a_refit_follows_the_configuration(office, panel):
    speeds = replace(panel.select(["s0", "s1"]), stations=("s0:speed", "s0:occupancy"))
    office.add_history(readings_of(panel.select(["s0", "s1"]).joined(speeds)))
    office.configure(window="4d", horizons=3, holidays="US-CA", further_measures=["speed"])
    assert refit(office.config).outcome == "published"

    info = newest_info(office)
    assert (info.network, info.model_version, info.horizons) == ("test", 1, 3)
    assert (info.trained_from, info.trained_until) == (panel.end - 4 * DAY, panel.end)
    assert info.targets == ("s0", "s0:speed", "s1")
    assert "Independence Day" in info.holidays.values()


def test_a_job_fits_on_workers_what_it_would_fit_alone(office, panel):
    office.add_history(readings_of(panel))
    refit(office.config)
    alone = newest_info(office)
    office.configure(workers=2)
    job = Job("edgefc.center.models.refit:refit", office.config, timeout_s=200)
    assert wait_until(job.poll, timeout=200).result.text == "profile as version 2"
    assert newest_info(office).scores == alone.scores


def test_travel_times_add_their_segments_to_the_model(office, panel):
    counts = panel.select(["s0", "s1"]).between(end=panel.start + 3 * DAY)
    times = replace(counts, stations=("road",), values=60 + counts.values[:, :1] // 4)
    write_counts(times, office.folder / "times.csv")
    (office.folder / "segments.csv").write_text("segment,stations\nroad,s0 s1\n")
    office.configure(segments="segments.csv", travel_times="times.csv")
    office.add_history(readings_of(counts))
    assert refit(office.config).outcome == "published"
    assert newest_info(office).segments == {"road": ("s0", "s1")}


def test_ordinary_refits_pass_the_gate_day_after_day(office, panel):
    for days in (3, 3.1, 4, 5, 6, 7, 9):  # across the first weekend, which no fit had seen
        office.add_history(readings_of(panel.between(end=panel.start + int(days * DAY))))
        assert refit(office.config).outcome == "published", days


@pytest.mark.parametrize("age_s", [0, DAY], ids=["fitted on the same readings", "a day old"])
def test_a_clearly_worse_refit_is_held_back_unless_forced(office, panel, age_s):
    office.add_history(readings_of(panel))
    office.publish(make_bundle(panel.between(end=panel.end - age_s), "linear"))
    office.configure(model="last")

    held = refit(office.config)
    assert held.outcome == "held back"
    assert "version 1, which stays in service" in held.text
    assert newest_info(office).model == "linear"
    assert refit(office.config, gated=False).text == "last as version 2"


def test_a_refit_replaces_a_bundle_that_is_damaged_or_years_old(office, panel):
    office.add_history(readings_of(panel))
    office.publish(make_bundle(replace(panel, start=panel.start - 520 * 7 * DAY)))
    assert refit(office.config).outcome == "published"
    published(office.path)[0][1].write_bytes(b"damaged")
    assert refit(office.config).text == "profile as version 3"


def test_a_push_during_a_refit_is_not_overwritten_by_it(office, panel, bundle, monkeypatch):
    def train_during_a_push(*arguments):
        office.publish(bundle.stamped(model="pushed"))
        return train_network(*arguments)

    office.add_history(readings_of(panel))
    monkeypatch.setattr("edgefc.center.models.refit.train_network", train_during_a_push)
    assert refit(office.config).outcome == "held back"
    assert newest_info(office).model == "pushed"


def test_a_refit_that_comes_due_during_a_push_does_not_repeat_it(office, panel):
    office.add_history(readings_of(panel))
    pushed = refit(office.config)
    assert refit_after(office.config, None) == pushed
    assert len(published(office.path)) == 1
    assert refit_after(office.config, pushed).text == "profile as version 2"


def errors(hourly, stations=("a", "b")):
    total = np.repeat(np.array(hourly, float)[:, None], len(stations), axis=1)
    return Errors(HOUR * np.arange(len(hourly)), stations, total, np.ones(total.shape, int))


@pytest.mark.parametrize(
    ("new", "verdict"),
    [
        (errors([13] * 12), (13, 10)),
        (errors([13] * 12, ("b", "new", "a")), (13, 10)),
        (errors([11] * 12), None),
        (errors([200, 200] + [9] * 10), None),
        (errors([50] * 5), None),
        (errors([50] * 12, ("c",)), None),
    ],
    ids=["worse", "reordered", "a little", "two bad hours", "too few hours", "other stations"],
)
def test_only_a_wide_and_steady_margin_is_clearly_worse(new, verdict):
    assert compare_errors(new, errors([10] * 12)) == verdict


def test_rollbacks_step_back_through_the_models_under_new_versions(office, database, bundle):
    for name in ("first", "second", "third"):
        office.publish(bundle.stamped(model=name))
    for name, version in (("second", 4), ("first", 5)):
        roll_back(office.config, database)
        info = read_bundle(published(office.path)[0][1]).info
        assert (info.model, info.model_version) == (name, version)
    with pytest.raises(EdgefcError, match="no earlier model"):
        roll_back(office.config, database)
    labels = [label for label, _ in published(office.path)]
    assert labels == ["in service", "rolled back", "rolled back", "replaced", "replaced"]


def test_old_bundles_are_pruned(office, bundle):
    for _ in range(KEPT_BUNDLES + 2):
        office.publish(bundle)
    assert [int(path.stem) for _, path in published(office.path)] == list(range(12, 2, -1))
    assert len(list((office.config.state_dir / "models").iterdir())) == 2 * KEPT_BUNDLES


@pytest.mark.parametrize(
    ("outcome", "readings_changed", "after_s", "due"),
    [
        ("published", 8, DAY, True),
        ("published", 8, DAY - 1, False),
        ("published", 7, 9 * DAY, False),
        ("published", 8, -DAY, True),
        ("failed", 7, HOUR, True),
        ("failed", 7, HOUR - 1, False),
    ],
)
def test_a_refit_is_due_each_period_that_brings_readings(
    office, database, bundle, outcome, readings_changed, after_s, due
):
    serving = publish(office.config, database, bundle, "refit")
    last = Refit(outcome=outcome, text="", started_at=1e9, took_s=1, readings_changed=7)
    assert is_refit_due(last, serving, readings_changed, DAY, 1e9 + after_s) is due
