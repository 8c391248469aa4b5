"""The layout file: the flags that settle how files are read, kept as TOML."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, get_type_hints

import msgspec

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.files.options import ReadOptions

_REPEATABLE = ("columns", "station_columns", "time_columns", "sum_over", "ignore")
_SINGLE = (
    *("measure", "station", "day_first", "layout", "stamps", "start", "decimal", "encoding"),
    *("sheet", "time_format", "per_hour", "running_total", "site_from_name"),
)
# Each field of ReadOptions has its flag's name as its key.
_KEYS = {
    name: name.replace("_", "-").replace("columns", "column") for name in _REPEATABLE + _SINGLE
}


def with_layout_file(options: ReadOptions) -> ReadOptions:
    """The options, with their layout file's settings wherever they have none of their own."""
    said = _read(Path(options.layout_file)) if options.layout_file else {}
    said |= _given(options)
    for name in said.keys() & _REPEATABLE:
        names = [said[name]] if isinstance(said[name], str | int) else said[name]
        said[name] = tuple(map(str, names))
    return replace(options, **said)


def write_layout_file(path: Path, options: ReadOptions, found: Mapping[str, object]) -> None:
    """Write a new file with the options that were given, and as comments those `found`."""
    given = _given(options)
    unsaid = {name: value for name, value in found.items() if value != () and name not in given}

    def lines(settings: Mapping[str, object], mark: str) -> list[str]:
        return [
            f"{mark}{_KEYS[name]} = {json.dumps(value, ensure_ascii=False)}\n"
            for name, value in settings.items()
        ]

    text = ["# For --layout-file. Each key is a flag of edgefc convert.\n", *lines(given, "")]
    if unsaid:
        text += ["\n# Worked out from the files. To insist on one, take off its #.\n"]
    try:
        with path.open("x", encoding="utf-8") as file:
            file.writelines(text + lines(unsaid, "# "))
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check the path.") from None


def _given(options: ReadOptions) -> dict[str, Any]:
    return {name: said for name in _KEYS if (said := getattr(options, name)) not in (None, ())}


def _read(path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise EdgefcError(
            f"{path}: {error.strerror}. Check the path, or have edgefc inspect write the file."
        ) from None
    except ValueError as error:
        raise EdgefcError(f"{path}: this is not TOML in UTF-8 ({error}). Fix it.") from None
    fields = {key: name for name, key in _KEYS.items()} | {n.replace("_", "-"): n for n in _KEYS}
    kinds = get_type_hints(ReadOptions) | dict.fromkeys(_REPEATABLE, list[str | int] | str | int)
    said = {}
    for key, value in document.items():
        if (name := fields.get(key.replace("_", "-"))) is None:
            raise EdgefcError(f'{path}: there is no key "{key}". {suggestion(key, _KEYS.values())}')
        try:
            plain = str(value) if name in ("start", "station", "sheet") else value
            said[name] = msgspec.convert(plain, kinds[name])
        except msgspec.ValidationError as error:
            raise EdgefcError(f'{path}: "{key}": {error}. See edgefc convert --help.') from None
    return said
