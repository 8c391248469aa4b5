"""From a refit to every device: the gate, the catalog of models, their cuts and their rollout."""

from pathlib import Path

from edgefc.center.config import read_config
from edgefc.center.database import open_database
from edgefc.center.models.catalog import bundle_path, read_models


def published(config_path: Path) -> list[tuple[str, Path]]:
    """The whole-network bundles that the center keeps, newest first, each with its state."""
    config = read_config(config_path)
    with open_database(config) as database:
        models = read_models(database)
    labeled = [(model.state, bundle_path(config.state_dir, model.version)) for model in models]
    return [(label, path) for label, path in labeled if path.exists()]
