import configparser
import fnmatch
import re
import sys

import pytest

ROLES = pytest.mark.parametrize("role", ["agent", "center"])


@ROLES
def test_systemd_finds_nothing_wrong(role, deploy, run, tmp_path):
    unit = tmp_path / f"edgefc-{role}.service"
    text = (deploy / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/usr/local/bin/edgefc", sys.executable))  # it must exist
    assert unit.name not in run("systemd-analyze", "verify", unit).stderr


@ROLES
def test_the_sandbox_scores_under_three(role, deploy, run):
    unit = deploy / "systemd" / f"edgefc-{role}.service"
    report = run("systemd-analyze", "security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) < 3


def test_the_agent_may_still_open_serial_ports_and_gpio(deploy):
    text = (deploy / "systemd/edgefc-agent.service").read_text()
    allowed = re.findall(r"^DeviceAllow=char-(\S+) rw$", text, re.MULTILINE)
    for driver in ["ttyS", "ttyUSB", "ttyACM", "ttyAMA", "ttymxc", "gpiochip"]:
        assert any(fnmatch.fnmatchcase(driver, pattern) for pattern in allowed)
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(text)
    assert not {"privatedevices", "privateusers"} & set(unit["Service"])
