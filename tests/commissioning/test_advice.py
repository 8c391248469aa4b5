"""What `doctor` advises can be done in the set-up that it is run in."""

import json
import os
import re
import sys

import pytest
from click.testing import CliRunner

from edgefc.cli.main import cli
from edgefc.core.errors import DEBIAN_PREFIX, missing_library
from edgefc.forecast.bundles.keys import generate_keys
from tests.commissioning.test_commissioning import edgefc, site  # noqa: F401
from tests.support.brokers import free_port
from tests.support.cabinet import PANEL, write_cabinet
from tests.support.traffic import ZONE, write_counts

# ruff: noqa: F811


def findings(config):
    done = CliRunner().invoke(cli, ["doctor", "--json", "--seconds", "0.1", "--config", config])
    return {one["check"]: one["text"] for one in json.loads(done.stdout)["checks"]}


def test_with_no_broker_nothing_is_expected_of_a_center(tmp_path):
    found = findings(write_cabinet(tmp_path, broker=None))
    assert "model install" in found["bundle"]
    assert [text for text in found.values() if "center" in text or "sync" in text] == []
    found = findings(write_cabinet(tmp_path, broker=f"mqtt://127.0.0.1:{free_port()}"))
    assert "The center sends one" in found["bundle"]


def test_with_no_broker_the_advised_command_makes_a_bundle_that_installs(tmp_path):
    generate_keys(tmp_path / "keys")
    config = write_cabinet(tmp_path, broker=None, trusted_keys=["keys/center.pub"])
    advised = re.search("`edgefc (train .*?)`", findings(config)["bundle"])[1]
    counts, out = write_counts(PANEL, tmp_path / "history.csv"), tmp_path / "made.bundle"
    train = advised.replace("KEY", str(tmp_path / "keys/center.key")).split()
    for command in (
        [*train, counts, "--timezone", ZONE, "--model", "profile", "--out", out],
        ["model", "install", out, "--config", config],
    ):
        done = CliRunner().invoke(cli, list(map(str, command)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
    assert "passes its self-test" in findings(config)["bundle"]


@pytest.mark.parametrize(
    ("lost", "check"),
    [("keys/center.pub", "keys"), ("agent/ca.crt", "broker"), ("agent/device.pem", "broker")],
)
def test_a_joined_cabinet_is_told_to_join_again_and_that_cures_it(site, lost, check):
    edgefc("agent join cabinet-7.join", site.agent)
    assert "probe --add" in findings(site.agent)["configuration"]
    with site.agent.open("a") as file:
        file.write('[[source]]\nkind = "events"\npath = "."\nstations = { left = [2] }\n')
    with site.broker:
        sound = findings(site.agent)[check]
        (site.agent.parent / lost).write_text("damaged")
        assert "center enroll cabinet-7" in findings(site.agent)[check]
        edgefc(f"{site.enroll} cabinet-7", site.center)
        edgefc("agent join cabinet-7.join", site.agent)
        assert findings(site.agent)[check] == sound


def test_a_cabinet_set_up_by_hand_is_sent_for_the_centers_own_key(tmp_path):
    config = write_cabinet(tmp_path)
    (tmp_path / "center.pub").unlink()
    advice = findings(config)["keys"]
    assert "at the center" in advice and "join" not in advice


def test_a_user_who_cannot_enter_the_state_is_told_only_to_use_sudo(tmp_path, monkeypatch):
    config = write_cabinet(tmp_path)
    (tmp_path / "state").mkdir(exist_ok=True)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root, who may run this, enters anywhere
    (advice,) = findings(config).values()
    assert advice.endswith("Run this with sudo.")


@pytest.mark.parametrize("extra", ["devices", "center"])
def test_pip_is_advised_only_where_it_can_reach(monkeypatch, extra):
    advice = missing_library("x", extra)
    assert sys.executable in advice and f'pip install ".[{extra}]"' in advice
    monkeypatch.setattr(sys, "prefix", DEBIAN_PREFIX)
    assert "pip" not in missing_library("x", extra)
