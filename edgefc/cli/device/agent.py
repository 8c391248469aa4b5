"""`edgefc agent`: run the daemon in the cabinet, and get its readings out."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from edgefc.cli.configs import agent_config_option, load_agent_config
from edgefc.cli.device.join import join


@click.group()
def agent() -> None:
    """Run the daemon in the cabinet.

    \b
    Example:
      edgefc agent run --config agent.toml
    """


@agent.command()
@agent_config_option
def run(config_path: Path) -> None:
    """Read the sources, store and upload their counts, and publish a forecast at every slot.

    It runs until Ctrl-C or SIGTERM, and needs neither the broker nor the center to be up.

    \b
    Example:
      edgefc agent run --config agent.toml
    """
    with _lasting_imports():
        from edgefc.agent.agent import run_agent
        from edgefc.agent.setup import read_setup
        from edgefc.core.daemon import become_owner, start_logging

    setup = read_setup(config_path)
    become_owner(setup.config.state_dir)
    start_logging()
    run_agent(setup)


@agent.command()
@agent_config_option
def export(config_path: Path) -> None:
    """Print this device's stored readings as CSV: timestamp,station,count,quality.

    The agent may be running or not.

    \b
    Example:
      edgefc agent export --config agent.toml > counts.csv
    """
    from edgefc.agent.store.reader import stored_readings, stored_state
    from edgefc.cli.terminal import note
    from edgefc.files.tidy import write_readings

    config = load_agent_config(config_path)
    if stored_state(config.state_dir) is None:
        note(f"There is no store in {config.state_dir} yet.")
    write_readings(stored_readings(config.state_dir), sys.stdout)


agent.add_command(join)


@contextmanager
def _lasting_imports() -> Iterator[None]:
    """Modules live as long as the daemon, so searching them for garbage only slows its start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
