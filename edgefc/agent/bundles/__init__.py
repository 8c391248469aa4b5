"""The bundles on a device: fetching them, installing them, trying them and going back."""

from pathlib import Path

from edgefc.agent.bundles.registry import Registry
from edgefc.agent.config import read_config


def installed(config_path: Path) -> list[tuple[str, Path]]:
    """The files of the `current` and the `previous` bundle, in that order."""
    registry = Registry(read_config(config_path).state_dir)
    labeled = {"current": registry.record.current, "previous": registry.record.previous}
    return [(label, registry.path(entry)) for label, entry in labeled.items() if entry]
