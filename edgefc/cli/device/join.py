"""`edgefc agent join`: make this cabinet part of a network."""

from pathlib import Path

import click

from edgefc.cli.configs import new_config_option
from edgefc.cli.terminal import note, warn
from edgefc.core.errors import EdgefcError

BROKER_PATIENCE_S = 10


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@new_config_option("agent")
def join(file: Path, config_path: Path) -> None:
    """Put the settings and keys of a file from `edgefc center enroll` in place.

    Sources and your other settings are kept, so it also renews a certificate. It then tries the
    broker, and restarts the service if that is running.

    \b
    Example:
      sudo edgefc agent join cabinet-7.join
    """
    from edgefc.commissioning import cabinet, machine
    from edgefc.protocol.connection import check_broker

    config = cabinet.join(file, config_path)
    note(f"Wrote {config_path}: this is {config.device} of {config.network}. Delete {file} now.")
    if machine.is_installed(config_path) and machine.has_systemd() and config.source:
        machine.systemctl("try-restart", "edgefc-agent")
    try:
        check_broker(config, config.device, BROKER_PATIENCE_S)
        note(f"The broker at {config.address} lets it in.")
    except EdgefcError as error:
        warn(f"{error} The agent will keep trying, and keep its counts meanwhile.")
    if not config.source:
        note("Next, find its detectors: edgefc probe KIND TARGET --add")
