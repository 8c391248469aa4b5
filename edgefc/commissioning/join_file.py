"""The join file: all that a cabinet needs from the office, as TOML. It holds a private key."""

import json
import tomllib
from pathlib import Path

import msgspec

from edgefc.core.errors import EdgefcError
from edgefc.protocol.fields import Id

FORMAT = 1
MAX_BYTES = 2**16


class JoinFile(msgspec.Struct, frozen=True, kw_only=True):
    """A cabinet's settings, and the PEM text of its keys and certificates."""

    join_format: int = FORMAT
    network: Id
    device: Id
    interval: str
    timezone: str
    broker: str
    center_key: str  # the public half of the key that signs bundles
    ca: str
    certificate: str
    private_key: str

    def as_text(self) -> str:
        """Return the file's content."""
        lines = [f"# Keep this secret. In {self.device}, run: sudo edgefc agent join THIS-FILE"]
        for key, value in msgspec.structs.asdict(self).items():
            literal = f'"""\n{value}"""' if "\n" in str(value) else json.dumps(value)
            lines.append(f"{key} = {literal}")
        return "\n".join([*lines, ""])


def read_join_file(path: Path) -> JoinFile:
    """Read a join file, or raise an error that says how to get a sound one."""
    with path.open("rb") as file:
        content = file.read(MAX_BYTES)
    try:
        table = tomllib.loads(content.decode(json.detect_encoding(content)))
        if table["join_format"] > FORMAT:
            raise EdgefcError(f"{path}: a newer edgefc wrote this. Install the newer package.")
        return msgspec.convert(table, JoinFile)
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError):
        raise damaged(path) from None


def damaged(path: Path) -> EdgefcError:
    """Return the error for a file that cannot be used. It quotes nothing, as that may be a key."""
    return EdgefcError(
        f"{path}: this is not a whole join file. Copy again the one that "
        "`edgefc center enroll` wrote."
    )
