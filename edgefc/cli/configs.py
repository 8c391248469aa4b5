"""The `--config` option, and where commands look for the file without it."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.core.errors import UsageError

if TYPE_CHECKING:
    from edgefc.agent.config import AgentConfig

FOLDERS = (Path(), Path("/etc/edgefc"))
AGENT_KEYS = {"device", "source", "trusted_keys"}
CENTER_KEYS = {"signing_key", "listen", "model", "refit_every"}


def find_config(*names: str) -> Path | None:
    """Return the first of these files that is here, or else installed."""
    can_look = os.access(Path(), os.X_OK)  # as the service's user, one may be in root's folder
    files = (one / name for one in FOLDERS if can_look or one.is_absolute() for name in names)
    return next((file for file in files if file.exists()), None)


def _option(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def find(context: click.Context, option: click.Parameter, path: Path | None) -> Path:
        if path := path or find_config(*names):
            return path
        raise UsageError(
            f"there is no {' or '.join(names)} here or in {FOLDERS[1]}. Pass --config."
        )

    text = f"The {' or '.join(names)}.  [default: the one here, or in {FOLDERS[1]}]"
    return click.option(
        "--config", "config_path", metavar="FILE", type=Path, callback=find, help=text
    )


agent_config_option = _option("agent.toml")
center_config_option = _option("center.toml")
either_config_option = _option("agent.toml", "center.toml")


def new_config_option(role: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return `--config` for a command that writes the file, which need not exist yet."""

    def find(context: click.Context, option: click.Parameter, path: Path | None) -> Path:
        here, installed = (folder / f"{role}.toml" for folder in FOLDERS)
        return path or (installed if installed.parent.is_dir() and not here.exists() else here)

    text = f"The {role}.toml to write.  [default: in {FOLDERS[1]} if edgefc is installed, or here]"
    return click.option(
        "--config", "config_path", metavar="FILE", type=Path, callback=find, help=text
    )


def is_center(path: Path) -> bool:
    """Whether a file configures the center.

    It goes by the keys, so that a file with one of them wrong still gets the right complaint.
    """
    from edgefc.core.settings import read_toml

    keys = read_toml(path).keys()
    agent, center = len(keys & AGENT_KEYS), len(keys & CENTER_KEYS)
    return center > agent or not (agent or "agent" in path.stem)


def load_agent_config(path: Path) -> "AgentConfig":
    """Read agent.toml, and under sudo become the user who owns the agent's state."""
    from edgefc.agent.config import read_config
    from edgefc.core.daemon import become_owner

    config = read_config(path)
    become_owner(config.state_dir)
    return config
