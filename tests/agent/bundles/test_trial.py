import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from edgefc.agent.bundles import installed
from edgefc.agent.bundles.registry import FORMAT, Entry, Registry
from edgefc.agent.bundles.trial import TRIAL_SLOTS, Means, is_far_worse
from edgefc.core.errors import EdgefcError
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.container import BundleError
from edgefc.forecast.bundles.packing import pack
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models import last
from tests.support.cabinet import PANEL, START, Cabinet, install, make_bundle, scaled, write_cabinet


@pytest.fixture
def config(tmp_path):
    path = write_cabinet(tmp_path)
    install(path)
    return path


def versions(cabinet):
    return [one.model_version for one in cabinet.forecasts if one.station == "s0"]


def test_a_sound_bundle_passes_its_trial(config):
    with Cabinet(config) as cabinet:
        install(config, make_bundle(2, "last"))
        assert cabinet.play(TRIAL_SLOTS - 1).report.on_trial
        assert not cabinet.play().report.on_trial
    assert set(versions(cabinet)) == {2}
    assert [(label, path.name) for label, path in installed(config)] == [
        ("current", "2.bundle"),
        ("previous", "1.bundle"),
    ]


@pytest.mark.parametrize("factor", [0.1, 3])
def test_a_bundle_that_does_far_worse_live_is_gone_back_from_for_good(config, factor):
    bad = scaled(make_bundle(2), factor)
    with Cabinet(config) as cabinet:
        cabinet.play(2)
        install(config, bad)
        report = cabinet.play(TRIAL_SLOTS).report
    assert versions(cabinet) == [1] * 2 + [2] * 6 + [1] * 6
    assert (report.model_version, report.refused.model_version) == (1, 2)
    assert "far worse" in cabinet.told("model_rolled_back")[0]
    with pytest.raises(BundleError, match="not newer"):
        install(config, bad)


def test_a_first_bundle_that_fails_leaves_the_cold_model(tmp_path):
    config = write_cabinet(tmp_path)
    install(config, scaled(make_bundle(), 10))
    with Cabinet(config) as cabinet:
        assert cabinet.play(TRIAL_SLOTS).newest().basis == "cold"


@pytest.mark.parametrize(
    "means",
    [
        Means(new=90, previous=80, last_value=10, reading=100),
        Means(new=2, previous=0.1, last_value=0, reading=0.5),
        Means(new=100, previous=30, last_value=30, reading=1000),
    ],
    ids=["an incident fools both", "an empty road", "a plain model on a steady road"],
)
def test_there_is_no_false_alarm(means):
    assert not is_far_worse(means)


def test_a_bundle_that_crashes_is_gone_back_from_within_the_slot(config, monkeypatch):
    with Cabinet(config) as cabinet:
        install(config, make_bundle(2, "last"))
        cabinet.play(2)
        monkeypatch.setattr(last, "predict", lambda model, view: 1 / 0)
        cabinet.play(2)
    assert versions(cabinet) == [2, 2, 1, 1]
    assert "ZeroDivisionError" in cabinet.told("model_rolled_back")[0]


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"rot")])
def test_a_bundle_that_rots_on_the_disk_is_gone_back_from(config, damage):
    install(config, make_bundle(2))
    damage(installed(config)[0][1])
    with Cabinet(config) as cabinet:
        assert versions(cabinet.play()) == [1]


def of_a_newer_format():
    content = pack(make_bundle(2))
    magic, version, length = container.PREFIX.unpack_from(content)
    return container.PREFIX.pack(magic, version + 1, length) + content[container.PREFIX.size :]


def of_a_newer_kind():
    return pack(replace(make_bundle(2), model=Fitted("crystal_ball")), self_test=False)


@pytest.mark.parametrize(
    ("newer", "name"),
    [(of_a_newer_format, f"format {container.FORMAT + 1}"), (of_a_newer_kind, "crystal_ball")],
)
def test_after_a_downgrade_a_newer_bundle_is_refused_by_name_and_untouched(config, newer, name):
    install(config, make_bundle(2))
    path = installed(config)[0][1]
    path.write_bytes(newer())
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with Cabinet(config) as cabinet:
        assert versions(cabinet.play(2)) == [0, 0]
        (problem,) = cabinet.report.problems
    assert name in problem and "Upgrade edgefc" in problem
    assert cabinet.told("model_refused") == [problem]
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before
    with Cabinet(config) as cabinet:
        install(config, make_bundle(3))
        assert cabinet.play().newest().model_version == 3
        assert not cabinet.report.problems


def test_a_damaged_record_or_checkpoint_does_not_stop_the_bundle(config):
    with Cabinet(config) as cabinet:
        cabinet.play(TRIAL_SLOTS + 1)
    for name in ("shelf.json", "checkpoint"):
        path = config.parent / "state/bundles" / name
        path.write_bytes(path.read_bytes()[:20])
    with Cabinet(config) as cabinet:
        assert cabinet.play().newest().model_version == 1


def test_only_two_bundles_are_kept(config):
    for version in (2, 5, 9):
        install(config, make_bundle(version))
    names = sorted(path.name for path in (config.parent / "state/bundles").iterdir())
    assert names == ["5.bundle", "9.bundle", "shelf.json"]


def test_the_stored_example_of_a_record_opens_and_a_newer_one_is_refused(tmp_path):
    record = tmp_path / "bundles/shelf.json"
    record.parent.mkdir()
    shutil.copy(Path(__file__).parents[2] / "formats/device-shelf-1.json", record)
    assert Registry(tmp_path).record.current == Entry(4, "blend")
    record.write_text(f'{{"format": {FORMAT + 1}, "current": []}}')
    with pytest.raises(EdgefcError, match="Upgrade"):
        Registry(tmp_path)


@pytest.mark.parametrize("factor", [0, 0.05, 3])
def test_one_bad_detector_does_not_cost_the_healthy_stations_their_first_bundle(tmp_path, factor):
    panel = PANEL.between(START)
    values = panel.values.copy()
    values[:, 3] = (factor * panel.values[0, 3]).round()
    config = write_cabinet(tmp_path, ["s0", "s3"], replace(panel, values=values))
    install(config)
    with Cabinet(config) as cabinet:
        report = cabinet.play(TRIAL_SLOTS).report
    assert (report.model_version, report.on_trial, report.refused) == (1, False, None)
