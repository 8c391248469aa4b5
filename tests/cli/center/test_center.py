import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import edgefc.center
from edgefc.center import limits
from edgefc.center.config import CenterConfig, RolloutSettings, read_config
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.forecast.bundles.packing import pack
from edgefc.training.recipes import DEFAULT_MODEL
from edgefc.training.train import DEFAULT_HORIZONS
from tests.support.center import Office, make_bundle, readings_of
from tests.support.commands import edgefc as run
from tests.support.traffic import make_panel, write_counts

TEMPLATE = Path(edgefc.center.__file__).with_name("center.toml").read_text()
MANUAL = Path(__file__).parents[3] / "docs" / "center.md"
PANEL = make_panel(days=3, stations=2)
KEYS = {*CenterConfig.__struct_fields__} - {"rollout"}


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def test_export_prints_what_was_imported_however_often(office):
    counts = write_counts(PANEL, office.folder / "counts.csv")
    assert "576 readings added" in office.command("center", "import", counts).stderr
    assert "576 already there" in office.command("center", "import", counts).stderr
    rows = [f"{row},ok" for row in counts.read_text().splitlines()[1:]]
    assert office.command("center", "export").stdout.splitlines() == [
        "timestamp,station,count,quality",
        *rows,
    ]
    span = "--from", "2024-02-26T00:15", "--until", "2024-02-26T08:45Z", "--station", "s1"
    assert office.command("center", "export", *span).stdout.splitlines()[1:] == [rows[3], rows[5]]


def test_imported_speeds_do_not_pass_for_counts(office):
    (file := office.folder / "speeds.csv").write_text(
        "timestamp,station,speed\n2024-03-01T00:00Z,a,61.5\n2024-03-01T00:15Z,a,60\n"
    )
    office.command("center", "import", file)
    assert [(r.station, r.value) for r in office.readings()] == [("a:speed", 61.5), ("a:speed", 60)]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ("center export --station s9", EdgefcError, 'no station "s9"'),
        ("center export --from 2024-03-02 --until 2024-03-01", UsageError, "later end"),
        ("center move --to east", UsageError, "name the stations"),
        ("center move s0 --to a/b", UsageError, "cannot be a device's id"),
        ("center move --from west --to east", EdgefcError, 'no device "west"'),
        ("center forget west", EdgefcError, 'no device "west"'),
        ("model push", EdgefcError, "needs at least 2 days. Add history"),
        ("model push absent.bundle", EdgefcError, "Check the path"),
        ("model rollback", EdgefcError, "no earlier model"),
    ],
)
def test_a_wrong_call_says_what_to_do(office, arguments, error, words):
    office.add_history(readings_of(PANEL)[:10])
    with pytest.raises(error, match=words):
        office.command(*arguments.split())


def test_a_replacement_device_takes_over_all_stations(office):
    office.add_history(readings_of(PANEL))
    office.command("center", "move", "s0", "s1", "--to", "west")
    moved = office.command("center", "move", "--from", "west", "--to", "east").stderr
    assert "east has not connected yet" in moved
    assert "east now owns s0, s1." in moved


def test_push_and_rollback_work_with_the_center_down(office):
    office.add_history(readings_of(PANEL))
    refitted = office.command("model", "push").stderr
    assert "Published profile as version 1." in refitted
    assert "offered this when it next starts" in refitted

    bundle = make_bundle(PANEL, "last").stamped(network="elsewhere", model_version=90)
    (file := office.folder / "last.bundle").write_bytes(pack(bundle))
    assert "Published last as version 2." in office.command("model", "push", file).stderr
    assert "back to profile, version 3" in office.command("model", "rollback").stderr
    assert "profile, version 3, on 0 of 0 devices" in office.command("status").stdout
    report = json.loads(office.command("status", "--json").stdout)
    assert (report["running"], report["serving"]["model"]["cause"]) == (False, "rollback")


def test_a_bundle_on_another_interval_is_not_pushed(office):
    bundle = make_bundle(make_panel(days=3, stations=1, interval_s=3600))
    (file := office.folder / "hourly.bundle").write_bytes(pack(bundle))
    with pytest.raises(EdgefcError, match="Train it with --interval 15min"):
        office.command("model", "push", file)


def test_status_loads_nothing_heavy(office):
    script = (
        "import sys, pathlib; from edgefc.cli.center.reports import print_status;"
        "print_status(pathlib.Path(sys.argv[1]), False);"
        "assert not {'numpy', 'polars', 'paho', 'cryptography'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script, office.path], check=True)


def test_run_refuses_at_once_what_would_fail_at_the_first_refit(office):
    office.configure(model="blnd")
    assert 'Did you mean "blend"?' in run("center", "run", "--config", office.path, status=2).stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"refit_evry": "1h"}, 'Did you mean "refit_every"'),
        ({"broker": None}, '"broker" is missing'),
        ({"listen": "8080"}, "a host and a port"),
        ({"window": "1d"}, 'at least "2d"'),
        ({"segments": "segments.csv"}, "go together"),
        ({"rollout": {"first_devices": 0}}, "first_devices"),
    ],
)
def test_a_bad_configuration_is_explained(office, keys, words):
    with pytest.raises(EdgefcError, match=words):
        office.configure(**keys)


def test_paths_are_relative_to_the_file_even_by_default(office):
    office.configure(state_dir=None, model="mine.toml", holidays="days.csv")
    config = office.config
    paths = config.state_dir, config.signing_key.parent, Path(config.model), Path(config.holidays)
    assert {path.parent for path in paths} == {office.folder}


def test_the_defaults_are_those_of_train(office):
    office.configure(model=None)
    assert (office.config.model, office.config.horizons) == (DEFAULT_MODEL, DEFAULT_HORIZONS)


def test_the_template_loads_and_shows_every_key(tmp_path):
    (path := tmp_path / "center.toml").write_text(TEMPLATE)
    assert read_config(path).model == DEFAULT_MODEL
    table = tomllib.loads(re.sub(r"^# (\w+ = |\[)", r"\1", TEMPLATE, flags=re.MULTILINE))
    assert table.pop("rollout").keys() == set(RolloutSettings.__struct_fields__)
    assert table.keys() == KEYS


def test_the_manual_has_every_key_and_limit():
    text = MANUAL.read_text()
    section = text.partition("## Configuration")[2].partition("\n## ")[0]
    rollout = {f"rollout.{key}" for key in RolloutSettings.__struct_fields__}
    assert set(re.findall(r"^\| `([\w.]+)` \|", section, re.MULTILINE)) == KEYS | rollout
    stated = text.partition("## Limits")[2].partition("\n## ")[0]
    assert all(f"{value:,}" in stated for name, value in vars(limits).items() if name.isupper())
