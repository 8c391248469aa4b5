"""The installer, always under a scratch root."""

import os
import shutil
import stat
import sys
import tomllib
from pathlib import Path

import pytest

EDGEFC = Path(sys.executable).with_name("edgefc")


@pytest.fixture
def install(deploy, run, tmp_path):
    root = tmp_path / "scratch root"

    def install(*arguments, status=0):
        script = [deploy / "install.sh", "--root", root, "--edgefc", EDGEFC, *arguments]
        return run(*script, needs=["systemd-sysusers"], status=status)

    install.root = root
    yield install
    shutil.rmtree(root, ignore_errors=True)


def snapshot(root):
    """Less the shadow files, which only root may read."""
    files = [p for p in root.rglob("*") if p.is_file() and "shadow" not in p.name]
    return {path: (path.read_bytes(), path.stat().st_mode, path.stat().st_gid) for path in files}


@pytest.mark.parametrize(("role", "user"), [("agent", "edgefc"), ("center", "edgefc-center")])
def test_it_sets_up_a_service_and_a_second_run_changes_nothing(install, role, user):
    install(role)
    etc = install.root / "etc"
    config = etc / f"edgefc/{role}.toml"
    assert tomllib.loads(config.read_text())["state_dir"] == f"/var/lib/{user}"
    assert (install.root / "var/lib" / user).is_dir()
    assert f"{user}:" in (etc / "passwd").read_text()
    assert f"User={user}\n" in (etc / f"systemd/system/edgefc-{role}.service").read_text()
    assert (etc / f"systemd/system/multi-user.target.wants/edgefc-{role}.service").is_symlink()
    assert (install.root / "usr/local/bin/edgefc").samefile(EDGEFC)

    config.write_text("# edited\n")
    before = snapshot(install.root)
    install(role)
    assert snapshot(install.root) == before


def test_the_agent_joins_the_groups_of_serial_ports_and_gpio(install):
    install("agent")
    groups = [line.split(":") for line in (install.root / "etc/group").read_text().splitlines()]
    assert {name for name, *_, members in groups if members == "edgefc"} == {"dialout", "gpio"}


def test_secrets_are_for_the_service_alone(install):
    password = install.root / "etc/edgefc/center/password"
    password.parent.mkdir(parents=True)
    password.write_text("secret")
    install("center")
    for secret in (password, install.root / "etc/edgefc/keys/center.key"):
        assert stat.S_IMODE(secret.stat().st_mode) == 0o640


@pytest.mark.parametrize("arguments", [[], ["agnet"], ["agent", "--root"]])
def test_a_wrong_call_touches_nothing(install, arguments):
    assert install(*arguments, status=2).stderr.startswith("Error: ")
    assert not install.root.exists()


@pytest.mark.parametrize("bits", [32, 64])
def test_pip_is_asked_for_onnxruntime_only_on_a_64_bit_system(deploy, run, tmp_path, bits):
    programs = tmp_path / "opt/edgefc/bin"
    programs.mkdir(parents=True)
    (programs / "edgefc").symlink_to(EDGEFC)
    for name, line in {"getconf": f"echo {bits}", "pip": f'echo "$*" >>"{tmp_path}/asked"'}.items():
        (programs / name).write_text(f"#!/bin/sh\n{line}\n")
        (programs / name).chmod(0o755)
    env = {**os.environ, "PATH": f"{programs}:{EDGEFC.parent}:{os.environ['PATH']}"}
    script = [deploy / "install.sh", "--root", tmp_path]
    run(*script, "agent", needs=["systemd-sysusers"], env=env)
    *libraries, itself = (tmp_path / "asked").read_text().splitlines()
    if bits == 64:
        assert itself.endswith(".[devices]") and not libraries
    else:
        assert itself.endswith("--no-deps .") and "onnxruntime" not in libraries[0]
        assert "numpy" in libraries[0] and "pysnmp" in libraries[0]
        assert "64-bit" in run(*script, "center", env=env, status=1).stderr
