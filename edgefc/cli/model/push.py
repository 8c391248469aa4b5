"""`edgefc model push`: publish a bundle from the center, or refit now."""

from pathlib import Path

import click

from edgefc.cli.center.reports import report_rollout
from edgefc.cli.configs import center_config_option
from edgefc.cli.terminal import note, printable, show_progress, warn
from edgefc.core.errors import EdgefcError


@click.command()
@click.argument("bundle_path", metavar="[BUNDLE]", required=False, type=Path)
@center_config_option
@click.option("--force", is_flag=True, help="Publish a refit that the gate would hold back.")
@click.option("--at-once", is_flag=True, help="Send it to every device, with no trial on a few.")
def push(bundle_path: Path | None, config_path: Path, force: bool, at_once: bool) -> None:
    """Publish BUNDLE to the devices, or with none, refit now and publish that.

    The center gives it a new version, and cuts and signs it for each device. If the center is not
    running, devices are offered it when it next starts.

    \b
    Example:
      edgefc model push --config center.toml
      edgefc model push --config center.toml sfr.bundle
    """
    from edgefc.center.archive.owners import read_owners
    from edgefc.center.config import read_config
    from edgefc.center.database import open_database
    from edgefc.center.models.publish import check_suits, publish
    from edgefc.core.daemon import become_owner
    from edgefc.forecast.bundles.packing import read_bundle

    config = read_config(config_path)
    bundle = read_bundle(bundle_path) if bundle_path else None
    become_owner(config.state_dir)
    if bundle:
        check_suits(config, bundle, str(bundle_path))
        with open_database(config) as database:
            model = publish(config, database, bundle, "push", staged=not at_once)
            lacking = sorted(read_owners(database).keys() - set(bundle.info.targets))
        if lacking:
            example = printable(lacking[0])
            warn(f'it lacks {len(lacking):,} of the stations in use, such as "{example}".')
        note(f"Published {model.name} as version {model.version}.")
    else:
        from edgefc.center.models.refit import refit

        with show_progress() as progress:
            outcome = refit(config, gated=not force, staged=not at_once, progress=progress)
        if outcome.outcome == "waiting":
            raise EdgefcError(f"{outcome.text}. Add history with `edgefc center import`.")
        if outcome.outcome == "held back":
            raise EdgefcError(
                f"the refit is held back: {printable(outcome.text)}. "
                "If it is right all the same, as after a lasting change, pass --force."
            )
        note(f"Published {outcome.text}.")
    report_rollout(config)
