"""Verifies a bundle and installs it, whether it came from the center or from a file."""

from typing import NamedTuple

from edgefc.agent.bundles.registry import Entry, Registry
from edgefc.agent.config import AgentConfig
from edgefc.forecast.bundles.keys import read_trusted_key
from edgefc.forecast.bundles.verify import Policy, accept


class Installed(NamedTuple):
    """A bundle that was just installed."""

    entry: Entry
    left_out: str | None  # why it runs without its ONNX graphs, if it does


class Installer:
    """Installs only what this device's keys, network and interval allow."""

    def __init__(self, config: AgentConfig, shelf: Registry) -> None:
        self.shelf = shelf
        self.trusted = [read_trusted_key(path) for path in config.trusted_keys]
        self._config = config

    @property
    def policy(self) -> Policy:
        config = self._config
        return Policy(self.trusted, config.network, config.interval_s, self.shelf.record.highest)

    def install(self, content: bytes) -> Installed:
        """Verify and install a bundle, or raise `BundleError` having changed nothing."""
        bundle, left_out = accept(content, self.policy)
        entry = Entry(bundle.info.model_version, bundle.info.model)
        self.shelf.install(content, entry)
        return Installed(entry, left_out)
