"""Where an installed edgefc keeps its files, who may read them, and its systemd services."""

import os
import subprocess
from pathlib import Path

from edgefc.core.durable import make_folder, write_file
from edgefc.core.errors import EdgefcError

PACKAGE = Path(__file__).parents[1]
# A wheel holds a copy of the clone's deploy/ folder.
DEPLOY = PACKAGE / "deploy" if (PACKAGE / "deploy").is_dir() else PACKAGE.parent / "deploy"
ETC = Path("/etc/edgefc")
STATE_DIRS = {"agent": Path("/var/lib/edgefc"), "center": Path("/var/lib/edgefc-center")}


def is_installed(config_path: Path) -> bool:
    """Whether this is the configuration of the system's service."""
    return config_path.resolve().parent == ETC.resolve()


def check_may_change(config_path: Path, role: str) -> None:
    """Refuse to touch the system's configuration without root, or without its service."""
    if not is_installed(config_path):
        return
    if os.geteuid() != 0:
        raise EdgefcError(f"only root may change {ETC}. Run this with sudo.")
    if not config_path.exists() and not STATE_DIRS[role].is_dir():
        raise EdgefcError(
            f"the {role}'s service is not installed. Install its package, or run "
            f"deploy/install.sh {role}."
        )


def service_group(state_dir: Path) -> int | None:
    """Return the group of the user who owns a daemon's state, if we can give it files."""
    return state_dir.stat().st_gid if os.geteuid() == 0 and state_dir.is_dir() else None


def put_file(path: Path, content: str) -> None:
    """Write a file that anyone may read, whatever the umask."""
    _make_folder(path.parent)
    write_file(path, content.encode())
    path.chmod(0o644)


def put_secret(path: Path, content: str, group: int | None) -> None:
    """Write a file that only we and this group may read."""
    _make_folder(path.parent)
    write_file(path, content.encode(), 0o600)
    share(path, group)


def share(path: Path, group: int | None) -> None:
    """Let a group read a private file, and not change it."""
    if group is not None:
        os.chown(path, -1, group)
        path.chmod(0o640)


def has_systemd() -> bool:
    return Path("/run/systemd/system").is_dir()


def systemctl(*arguments: str) -> None:
    """Run systemctl, and raise with what it said if it fails."""
    done = subprocess.run(["systemctl", *arguments], capture_output=True, text=True)
    if done.returncode:
        said = " ".join(done.stderr.split())
        raise EdgefcError(f"the files are in place, but systemctl {' '.join(arguments)}: {said}")


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder)
        folder.chmod(0o755)
