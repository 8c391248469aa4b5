"""`edgefc center retire` and `rename`: a station's end, and its change of id."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.center.reports import clear_broker, load_config, report_rollout
from edgefc.cli.configs import center_config_option
from edgefc.cli.terminal import note, printable, show_progress, warn

if TYPE_CHECKING:
    from edgefc.center.config import CenterConfig


@click.command()
@click.argument("stations", metavar="STATION...", nargs=-1, required=True)
@click.option("--undo", is_flag=True, help="Bring them back, or free a renamed station's old id.")
@center_config_option
def retire(stations: tuple[str, ...], undo: bool, config_path: Path) -> None:
    """Stop forecasting stations that are gone for good.

    They leave the model, the page and the broker, and their neighbors stop waiting for them. Their
    readings stay in the archive. The center may be running or not.

    \b
    Example:
      edgefc center retire 716414 --config center.toml
    """
    from edgefc.center.database import open_database
    from edgefc.center.fleet import stations as changes

    config, chosen = load_config(config_path), sorted(set(stations))
    listed = printable(", ".join(chosen))
    with open_database(config) as database:
        if undo:
            changes.bring_back(database, chosen)
            note(f"In use again: {listed}. The next retraining takes them into the model.")
            return
        changes.retire(config, database, chosen)
    note(f"Retired {listed}. The readings stay in the archive.")
    _follow_up(config)


@click.command()
@click.argument("old")
@click.argument("new")
@center_config_option
def rename(old: str, new: str, config_path: Path) -> None:
    """Give a station a new id, and keep its history.

    Its readings, scores, name and place in the model go with it. Change its agent.toml before or
    after: what comes under the old id is archived under the new. The center may be running or not.

    \b
    Example:
      edgefc center rename 716414 yukon-eb --config center.toml
    """
    from edgefc.center.database import open_database
    from edgefc.center.fleet import stations as changes

    config = load_config(config_path)
    with open_database(config) as database, show_progress() as progress:
        changes.rename(config, database, old, new, progress)
    note(printable(f"{old} is now {new}, with its history."))
    _follow_up(config)


def _follow_up(config: "CenterConfig") -> None:
    from edgefc.center.database import open_database
    from edgefc.center.fleet.devices import read_devices
    from edgefc.center.rollout.device_bundles import Plan

    with open_database(config) as database:
        plan, devices = Plan.read(database), read_devices(database)
    for device in devices.values():
        if problem := plan.retired.describe_claims(device.claims):
            warn(printable(f"{device.id}: {problem}"))
    if plan.serving:
        report_rollout(config)
    clear_broker(config)
