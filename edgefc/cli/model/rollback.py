"""`edgefc model rollback`."""

from pathlib import Path

import click

from edgefc.cli.configs import either_config_option, is_center, load_agent_config
from edgefc.cli.terminal import note, printable
from edgefc.core.errors import EdgefcError


@click.command()
@either_config_option
def rollback(config_path: Path) -> None:
    """Go back to the previous bundle, on this device or, from the center, on all of them.

    A device remembers the version that it left, and takes only a higher one.

    \b
    Examples:
      edgefc model rollback --config agent.toml
      edgefc model rollback --config center.toml
    """
    if is_center(config_path):
        from edgefc.cli.center.reports import roll_back

        roll_back(config_path)
        return
    from edgefc.agent.bundles.registry import Registry
    from edgefc.protocol.messages import Refusal

    shelf = Registry(load_agent_config(config_path).state_dir)
    if (previous := shelf.record.previous) is None:
        raise EdgefcError(
            "this device has no previous bundle to go back to. Install another with "
            "`edgefc model install`, or roll back at the center."
        )
    left = Refusal(shelf.record.version, "was rolled back by hand")
    shelf.change(lambda record: record.gone_back(left))
    note(
        f"Went back from version {left.model_version} to {printable(previous.model)}, "
        f"version {previous.version}."
    )
