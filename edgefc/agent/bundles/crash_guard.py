"""Noticing a bundle that takes the whole process down, or hangs it until the watchdog acts."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal

from edgefc.forecast.bundles.container import BundleError

MAX_DEATHS = 3  # in a row; a power cut at the wrong moment may cause one or two

# Each has its own mark, or getting through one stage would wipe out the deaths in the next.
Stage = Literal["checking", "loading", "running"]


@contextmanager
def crash_guard(folder: Path, version: int, stage: Stage) -> Iterator[None]:
    """Leaves a mark while the bundle's code runs, which only a death leaves behind."""
    mark, deaths = folder / f"{version}.{stage}", 0
    with suppress(OSError):
        deaths = mark.stat().st_size
    if deaths >= MAX_DEATHS:
        raise BundleError(f"brought the agent down {deaths} times in a row")
    with suppress(OSError), mark.open("ab") as file:
        file.write(b"!")
    try:
        yield
    finally:
        with suppress(OSError):
            mark.unlink()
