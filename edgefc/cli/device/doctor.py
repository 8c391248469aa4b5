"""`edgefc doctor`: run the checks that apply to a configuration, and print their findings."""

import os
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import either_config_option, is_center
from edgefc.cli.terminal import print_json, printable
from edgefc.core.errors import EdgefcError

if TYPE_CHECKING:
    from edgefc.agent.status.doctor import Check, Finding


@click.command()
@either_config_option
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    default=5,
    show_default=True,
    metavar="N",
    help="How long to listen to each source.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def doctor(config_path: Path, seconds: float, as_json: bool) -> None:
    """Check the configuration, clock, disk, keys, broker, sources and bundle.

    It says what to do about each fault, changes nothing, and exits with 1 if a check fails. A
    center's file gets the checks that apply to it.

    \b
    Example:
      edgefc doctor --config agent.toml
    """
    findings = []
    for finding in _examine(config_path, seconds):
        findings.append(finding)
        if not as_json:
            click.echo(printable(f"{finding.result:<8} {finding.check}: {finding.text}"))
    failed = any(finding.result == "failed" for finding in findings)
    if as_json:
        print_json({"ok": not failed, "checks": [finding._asdict() for finding in findings]})
    sys.exit(1 if failed else 0)


def _examine(path: Path, seconds: float) -> "Iterator[Finding]":
    from edgefc.agent.status.doctor import Finding, run_check

    try:
        checks = _center_checks(path) if is_center(path) else _agent_checks(path, seconds)
    except EdgefcError as error:
        yield Finding("configuration", "failed", str(error))
        return
    yield Finding("configuration", "ok", str(path))
    for name, check in checks.items():
        yield run_check(name, check)


def _agent_checks(path: Path, seconds: float) -> "dict[str, Check]":
    from edgefc.agent.config import read_config
    from edgefc.agent.setup import read_setup
    from edgefc.agent.status.doctor import agent_checks
    from edgefc.commissioning.cabinet import with_join_advice
    from edgefc.core.daemon import become_owner

    _require_access(read_config(path).state_dir)
    setup = read_setup(path)
    become_owner(setup.config.state_dir)
    checks = agent_checks(setup, seconds)
    return {name: partial(with_join_advice, check, setup.config) for name, check in checks}


def _require_access(state_dir: Path) -> None:
    """Refuse at once a user who is not the service's, or each check would blame a sound file."""
    if state_dir.is_dir() and not os.access(state_dir, os.R_OK | os.X_OK):
        raise EdgefcError(f"{state_dir} belongs to the service. Run this with sudo.")


def _center_checks(path: Path) -> "dict[str, Check]":
    from edgefc.agent.status.doctor import check_clock, check_disk, check_link
    from edgefc.cli.center.reports import load_config
    from edgefc.core.daemon import is_locked
    from edgefc.forecast.bundles.keys import read_signing_key
    from edgefc.protocol.topics import CENTER

    config = load_config(path)
    _require_access(config.state_dir)

    def check_key() -> str:
        read_signing_key(config.signing_key)
        return str(config.signing_key)

    def check_broker() -> str:
        if (
            config.broker
            and config.address.scheme == "embedded"
            and not is_locked(config.state_dir)
        ):
            return "embedded, so it starts with the center"
        return check_link(config, CENTER)

    def check_model() -> str:
        from edgefc.training.recipes import load_recipe

        return load_recipe(config.model).name

    def check_readings() -> str:
        from edgefc.center.archive.damage import check_archive
        from edgefc.center.database import FILE_NAME, open_database

        if not (config.state_dir / FILE_NAME).exists():
            return "none yet"
        with open_database(config) as database:
            return check_archive(database)

    return {
        "clock": check_clock,
        "disk": partial(check_disk, config.state_dir),
        "keys": check_key,
        "broker": check_broker,
        "model": check_model,
        "archive": check_readings,
    }
