"""What the engine has learned, kept across restarts."""

import logging
from contextlib import suppress
from pathlib import Path

from edgefc.core.durable import write_file
from edgefc.forecast.bundles.bundle import Bundle, Info
from edgefc.forecast.bundles.container import BundleError, read_manifest
from edgefc.forecast.bundles.packing import pack, unpack

FILE_NAME = "checkpoint"

log = logging.getLogger(__name__)


def save_checkpoint(folder: Path, bundle: Bundle) -> None:
    """Write the engine's state. A failing disk is logged, not raised."""
    try:
        for draft in folder.glob(f".{FILE_NAME}.*.draft"):
            draft.unlink()
        write_file(folder / FILE_NAME, pack(bundle, self_test=False))
    except OSError as error:
        log.warning("What the model has learned cannot be saved: %s.", error.strerror)


def load_checkpoint(folder: Path, info: Info) -> Bundle | None:
    """The saved state of this very bundle, or None: the store can teach it again."""
    with suppress(OSError, BundleError):
        content = (folder / FILE_NAME).read_bytes()
        return unpack(content)[0] if read_manifest(content).info == info else None
    return None
