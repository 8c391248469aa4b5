"""The center's side of `status` and `model rollback`, and what its commands share."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.terminal import note, print_json, print_table, printable, warn
from edgefc.core.times import format_time

if TYPE_CHECKING:
    from edgefc.center.config import CenterConfig
    from edgefc.center.status.overview import DeviceRow, Overview

CUTTING_PATIENCE_S = 30
LISTED = 30  # devices or problems; the JSON has them all


def load_config(path: Path) -> "CenterConfig":
    """Read center.toml, and under sudo go on as the center's user."""
    from edgefc.center.config import read_config
    from edgefc.core.daemon import become_owner

    config = read_config(path)
    become_owner(config.state_dir)
    return config


def print_status(path: Path, as_json: bool, local_time: bool = False) -> None:
    """Print the center's overview, with the devices that have problems first."""
    from edgefc.center.status.overview import read_overview

    overview = read_overview(config := load_config(path))
    zone = config.timezone if local_time else None
    if as_json:
        print_json(overview, zone)
        return
    for label, text in _headlines(overview, zone).items():
        click.echo(f"{label:<11} {printable(text)}")
    if devices := sorted(overview.devices, key=lambda row: not row.problems):
        click.echo()
        header = ["device", "online", "last heard", "stations", "backlog", "version", "detectors"]
        print_table(header, (_device_cells(row, zone) for row in devices[:LISTED]))
    problems = [*overview.problems, *(f"{d.device}: {p}" for d in devices for p in d.problems)]
    if problems:
        click.echo("\n" + "\n".join(f"! {printable(problem)}" for problem in problems[:LISTED]))
    if max(len(devices), len(problems)) > LISTED:
        click.echo("\nThere is more. Pass --json to see it all.")


def roll_back(path: Path) -> None:
    """Roll the fleet back, and say what happens next."""
    from edgefc.center.database import open_database
    from edgefc.center.models import publish

    config = load_config(path)
    with open_database(config) as database:
        model = publish.roll_back(config, database)
    note(f"Devices go back to {model.name}, version {model.version}: {model.note}.")
    report_rollout(config)


def report_rollout(config: "CenterConfig") -> None:
    """Wait for the daemon to make its offers, so that a `model sync` straight after finds them."""
    from edgefc.center.status.overview import is_cutting, read_overview

    deadline = time.monotonic() + CUTTING_PATIENCE_S
    while (overview := read_overview(config)).running and is_cutting(config):
        if time.monotonic() > deadline:
            note("The center is still cutting it for the devices. Follow it with `edgefc status`.")
            break
        time.sleep(0.25)
    if not overview.running:
        note("The center is not running. Devices are offered this when it next starts.")
    elif overview.trial:
        note("A few devices try it first, then the rest. Follow it with `edgefc status`.")
    for problem in overview.problems if overview.running else ():
        warn(printable(problem))


def clear_broker(config: "CenterConfig") -> None:
    """Clear the retained messages of what is gone, or say that the daemon will."""
    from edgefc.center.fleet.retained import clear_retained
    from edgefc.core.daemon import is_locked
    from edgefc.core.errors import EdgefcError

    if config.address.scheme == "embedded" and not is_locked(config.state_dir):
        return  # that broker lives in the daemon, and retains nothing past its end
    try:
        clear_retained(config)
    except EdgefcError as error:
        warn(
            printable(f"retained messages are left: {error} The center tries again while it runs.")
        )


def _headlines(overview: "Overview", zone: str | None) -> dict[str, str]:
    link = "connected" if overview.connected else "not connected"
    online = sum(device.online for device in overview.devices)
    lines = {
        "network": overview.network,
        "center": f"running, {link} to the broker" if overview.running else "not running",
        "devices": f"{len(overview.devices):,}"
        + (f", {online:,} online" if overview.running else ""),
        "stations": f"{overview.stations:,}, of which devices own {overview.owned:,}"
        + (f"; {overview.stale:,} of those have no current forecast" if overview.stale else ""),
        "model": "none yet",
    }
    for label, row in (("model", overview.serving), ("on trial", overview.trial)):
        if row:
            lines[label] = (
                f"{row.model.name}, version {row.model.version}, "
                f"on {row.running:,} of {row.offered:,} devices"
            )
    if overview.refitting:
        lines["refit"] = "running now"
    elif refit := overview.last_refit:
        started = format_time(refit.started_at, zone)
        lines["last refit"] = f"{started}, {refit.outcome}: {refit.text}"
    return lines


def _device_cells(row: "DeviceRow", zone: str | None) -> list[object]:
    heard = format_time(row.heard_at, zone) if row.heard_at else "never"
    online = "yes" if row.online else "no"
    faults = sum(health != "ok" for health in row.detectors.values())
    health = f"{faults} at fault" if faults else "ok"
    judged = any(not name.startswith("source ") for name in row.detectors)
    detectors = health if row.online and (faults or judged) else "unknown"
    return [row.device, online, heard, len(row.stations), row.backlog, row.model_version, detectors]
