"""Recipes: TOML files that name a kind of model and its settings."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import msgspec

from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.settings import read_toml, to_settings
from edgefc.training import models, unfitted

DEFAULT_MODEL = "blend"

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside the package.
FOLDER = _PACKAGE / "recipes" if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent / "models"

# How one recipe names another: by name, or as a table of its own.
Member = str | dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """A kind of model with its settings, under a name."""

    name: str
    description: str
    kind: str  # the module in `training.models`, and in `forecast.models`
    settings: Any  # that module's `Settings`
    fallback: "Recipe | None" = None  # for stations that go dark, in place of the profile

    @property
    def module(self) -> ModuleType:
        """What fits this kind of model: it has `Settings` and `fit`."""
        return _training_module(self.kind)

    @property
    def table(self) -> dict[str, Any]:
        """The recipe with every default spelled out. `parse_recipe` reads it back."""
        settings = msgspec.json.decode(msgspec.json.encode(self.settings, enc_hook=str))
        fallback = {"fallback": self.fallback.table} if self.fallback else {}
        given = {key: value for key, value in settings.items() if value is not None}
        return {"model": self.kind.replace("_", "-"), **given, **fallback}


def shipped_recipes() -> dict[str, Path]:
    """The files of the recipes that come with edgefc, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def is_bundle(model: str | Path) -> bool:
    """Whether this names a bundle, where a command also takes a model's name or a recipe."""
    path = Path(model)
    if str(model).lower() in shipped_recipes() or path.suffix == ".toml":
        return False
    return path.is_file() or bool(path.suffix) or len(path.parts) > 1


def load_recipe(model: str | Path, folder: Path = Path()) -> Recipe:
    """A shipped recipe by name, or a file, whose path is taken relative to `folder`."""
    shipped = shipped_recipes()
    path = shipped.get(str(model).lower(), folder / model)
    if not path.is_file() and path.suffix != ".toml":
        raise UsageError(
            f'there is no model or recipe "{model}". {suggestion(str(model), shipped)}'
        )
    return parse_recipe(read_toml(path), path.stem, str(path), path.parent)


def member_recipe(member: Member) -> Recipe:
    """The recipe that another one names or spells out."""
    if isinstance(member, str):
        return load_recipe(member)
    return parse_recipe(member, str(member.get("model")), "a recipe's member")


def parse_recipe(table: Mapping[str, Any], name: str, place: str, folder: Path = Path()) -> Recipe:
    """Check a recipe's table. `model` names a shipped recipe, and the other keys change it."""
    base, shipped = table.get("model"), shipped_recipes()
    if not isinstance(base, str):
        raise EdgefcError(f'{place}: the key "model" is missing. Add a line like model = "sfr".')
    if base in shipped:
        inherited = read_toml(shipped[base])
        table = {**inherited, **table, "model": inherited["model"]}
    return _build(table, name, place, folder)


def _build(table: Mapping[str, Any], name: str, place: str, folder: Path) -> Recipe:
    settings = dict(table)
    named = settings.pop("model")
    kind = named.replace("-", "_")
    if kind not in {*unfitted.KINDS, *(m.name for m in pkgutil.iter_modules(models.__path__))}:
        raise EdgefcError(
            f'{place}: "{named}" is not a model. {suggestion(named, shipped_recipes())}'
        )
    name = str(settings.pop("name", name))
    description = str(settings.pop("description", ""))
    fallback = settings.pop("fallback", None)
    if not isinstance(fallback, str | dict | None):
        raise EdgefcError(f'{place}, fallback: expected a name in quotes, like "calendar".')
    shape = _training_module(kind).Settings
    return Recipe(
        name,
        description,
        kind,
        to_settings(settings, shape, place, folder),
        member_recipe(fallback) if fallback else None,
    )


def _training_module(kind: str) -> ModuleType:
    return unfitted.KINDS.get(kind) or importlib.import_module(f"{models.__name__}.{kind}")
