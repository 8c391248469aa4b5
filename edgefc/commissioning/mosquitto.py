"""Puts the shipped Mosquitto configuration in place, with the CA's files."""

import grp
import os
import pwd
from pathlib import Path

from edgefc.commissioning.ca import CA
from edgefc.commissioning.machine import DEPLOY, is_installed, put_file, put_secret
from edgefc.core.errors import EdgefcError

PORT = 8883
SYSTEM_FOLDER = Path("/etc/mosquitto/edgefc")
SYSTEM_CONFIG = Path("/etc/mosquitto/conf.d/edgefc.conf")
SYSTEM_LIMITS = Path("/etc/systemd/system/mosquitto.service.d/edgefc-limits.conf")


class MosquittoFiles:
    """The system's Mosquitto for an installed center; for any other, a folder beside its file."""

    def __init__(self, center_config: Path) -> None:
        self.is_system = is_installed(center_config)
        beside = center_config.absolute().parent / "mosquitto"
        self.folder = SYSTEM_FOLDER if self.is_system else beside
        self.config = SYSTEM_CONFIG if self.is_system else beside / "edgefc.conf"

    def group(self) -> int | None:
        """Return the group that must read the broker's key. Raise if Mosquitto is not installed."""
        try:
            return grp.getgrnam("mosquitto").gr_gid if self.is_system else None
        except KeyError:
            raise EdgefcError(
                "Mosquitto is not installed. Run: sudo apt install mosquitto"
            ) from None

    def trusts(self, ca: CA) -> bool:
        """Whether the broker here was set up with this CA."""
        return ca.is_in(self.folder / "ca.crt")

    def write(self, ca: CA) -> None:
        """Write the certificates, and whatever configuration is missing. Edited files are kept."""
        for name in ("ca.crt", "broker.crt", "broker.key"):
            put_secret(self.folder / name, ca.read(name), self.group())
        self.write_revocations(ca)
        for name, content in {"edgefc.acl": _shipped("edgefc.acl"), "passwords": ""}.items():
            if not (self.folder / name).exists():
                put_secret(self.folder / name, content, self.group())
        config = _shipped("edgefc.conf").replace(str(SYSTEM_FOLDER), str(self.folder))
        if not self.is_system:  # root's Mosquitto would become a user who cannot read this folder
            config += f"\nuser {pwd.getpwuid(os.getuid()).pw_name}\n"
        elif not SYSTEM_LIMITS.exists():
            put_file(SYSTEM_LIMITS, _shipped(SYSTEM_LIMITS.name))
        if not self.config.exists():
            put_file(self.config, config)

    def write_revocations(self, ca: CA) -> None:
        """Copy the CA's list of revoked certificates."""
        put_secret(self.folder / "revoked.crl", ca.read("revoked.crl"), self.group())

    def remove_password(self, user: str) -> bool:
        """Take a user out of the password file, and return whether it was there."""
        path = self.folder / "passwords"
        lines = path.read_text().splitlines(keepends=True) if path.exists() else []
        kept = [line for line in lines if not line.startswith(f"{user}:")]
        if kept != lines:
            put_secret(path, "".join(kept), self.group())
        return kept != lines


def _shipped(name: str) -> str:
    return (DEPLOY / "mosquitto" / name).read_text()
