"""`edgefc model sync` and `edgefc model install`: bundles onto this device."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import agent_config_option, load_agent_config
from edgefc.cli.terminal import note, printable, warn
from edgefc.core.errors import EdgefcError

if TYPE_CHECKING:
    from edgefc.agent.bundles.installer import Installed
    from edgefc.agent.config import AgentConfig


@click.command()
@agent_config_option
@click.option(
    "--timeout",
    "patience_s",
    type=click.FloatRange(min=0, min_open=True),
    default=20,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for each answer.",
)
def sync(config_path: Path, patience_s: float) -> None:
    """Ask the center for this device's newest bundle, then fetch, check and install it.

    A running agent does this by itself, and takes up the new bundle before its next slot.

    \b
    Example:
      edgefc model sync --config agent.toml
    """
    from edgefc.agent.bundles import sync as syncing
    from edgefc.agent.bundles.installer import Installer
    from edgefc.agent.bundles.registry import Registry
    from edgefc.agent.setup import read_setup

    stations = read_setup(config_path).list_stations()
    config = load_agent_config(config_path)
    shelf = Registry(config.state_dir)
    offer, installed = syncing.sync(config, stations, Installer(config, shelf), patience_s)
    if installed:
        _tell_installed(installed, config)
    elif not offer.model_version:
        note(
            "The center has no bundle for this device yet. "
            "It needs two days of its readings, and then time to fit."
        )
    elif offer.model_version > shelf.record.version:
        note(f"The center offers version {offer.model_version}, which this device went back from.")
    else:
        note(f"Up to date, with version {shelf.record.version}.")


@click.command()
@click.argument("bundle", type=Path)
@agent_config_option
def install(bundle: Path, config_path: Path) -> None:
    """Check a bundle file and install it, with no network.

    It must be signed by a trusted key, name this network and have a higher version than any
    before it. A running agent takes it up before its next slot.

    \b
    Example:
      edgefc model install /media/usb/i105.bundle --config agent.toml
    """
    from edgefc.agent.bundles.installer import Installer
    from edgefc.agent.bundles.registry import Registry
    from edgefc.forecast.bundles.container import BundleError
    from edgefc.forecast.bundles.verify import MAX_FILE_BYTES

    if bundle.stat().st_size > MAX_FILE_BYTES:
        raise EdgefcError(
            f"{bundle} is over {MAX_FILE_BYTES // 2**20} MiB. Give it fewer stations."
        )
    content = bundle.read_bytes()
    config = load_agent_config(config_path)
    try:
        installed = Installer(config, Registry(config.state_dir)).install(content)
    except BundleError as error:
        raise EdgefcError(printable(f"{bundle} {error}.")) from None
    _tell_installed(installed, config)


def _tell_installed(installed: "Installed", config: "AgentConfig") -> None:
    from edgefc.core.daemon import is_locked

    when = "from its next slot" if is_locked(config.state_dir) else "when it starts"
    entry = installed.entry
    note(f"Installed {printable(entry.model)}, version {entry.version}. The agent uses it {when}.")
    if installed.left_out:
        warn(f"it runs without its ONNX graphs: {installed.left_out}.")
