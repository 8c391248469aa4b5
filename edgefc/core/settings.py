"""TOML files read into typed settings: configurations and recipes."""

import json
import logging
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import msgspec.inspect

from edgefc.core.errors import EdgefcError, suggestion
from edgefc.core.times import load_zone, parse_duration, parse_interval

log = logging.getLogger(__name__)

S = TypeVar("S", bound=msgspec.Struct)
_DOS_END_OF_FILE = "\x1a"


class Duration(float):
    """Seconds, written like `"1h"`."""


class Interval(int):
    """Seconds in a slot, written like `"5min"`."""


class Zone(str):
    """An IANA time zone name that is known to load."""


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any common encoding, or say where it is wrong."""
    try:
        return tomllib.loads(read_toml_text(path))
    except tomllib.TOMLDecodeError as error:
        fix = "text needs straight quotes, and single ones if it has a backslash"
        raise EdgefcError(f"{path}: {error}. Mend the TOML there; {fix}.") from None


def read_toml_text(path: Path) -> str:
    """Return a TOML file's text, with its encoding and line ends made plain."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check the path.") from None
    # A no-break space, as copied from a web page, looks like a space and is none to TOML.
    text = _decode(content, path).replace("\N{NO-BREAK SPACE}", " ").rstrip(_DOS_END_OF_FILE)
    return re.sub(r"\r+\n?", "\n", text)


def _decode(content: bytes, path: Path) -> str:
    try:
        return content.decode(json.detect_encoding(content))  # UTF-8, 16 or 32, marked or not
    except UnicodeDecodeError:
        log.warning("%s: this is not UTF-8, and was read as Windows-1252. Save it as UTF-8.", path)
    # Only the bytes that are no UTF-8, so that one in a comment spoils no station's name.
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252", "replace"),
        content.decode("utf-8-sig", "surrogateescape"),
    )


def read_settings(path: Path, kind: type[S]) -> S:
    """Read a TOML file into settings of this kind. Its paths are relative to its folder."""
    return to_settings(read_toml(path), kind, str(path), path.absolute().parent)


def to_settings(table: Mapping[str, Any], kind: type[S], place: str, folder: Path = Path()) -> S:
    """Check a table against a Struct. Its `Path` fields are taken relative to `folder`."""

    def convert(target: type, value: Any) -> Any:
        if not isinstance(value, str):
            example = ' with a unit, like "5min"' if target in (Duration, Interval) else ""
            raise TypeError(f"Expected text in quotes{example}")
        try:
            if target is Duration:
                return Duration(parse_duration(value))
            if target is Interval:
                return Interval(parse_interval(value))
            if target is Zone:
                return Zone(load_zone(value).key)
        except EdgefcError as error:
            raise ValueError(str(error)) from None
        return folder / Path(value).expanduser()

    _refuse_unknown_keys(table, msgspec.inspect.type_info(kind), place)
    try:
        return msgspec.convert(table, kind, dec_hook=convert)
    except msgspec.ValidationError as error:
        raise EdgefcError(_explain(str(error), kind, place)) from None


def _refuse_unknown_keys(value: Any, shape: msgspec.inspect.Type, place: str) -> None:
    if isinstance(shape, msgspec.inspect.UnionType):
        for option in shape.types:
            _refuse_unknown_keys(value, option, place)
    elif isinstance(shape, msgspec.inspect.CollectionType) and isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(item, shape.item_type, place)
    elif isinstance(shape, msgspec.inspect.StructType) and isinstance(value, Mapping):
        fields = {field.encode_name: field.type for field in shape.fields}
        for key, item in value.items():
            if key not in fields:
                fix = suggestion(key, fields) if fields else "Remove it."
                raise EdgefcError(f'{place}: unknown key "{key}". {fix}')
            _refuse_unknown_keys(item, fields[key], f"{place}, [{key}]")


def _explain(message: str, kind: type[msgspec.Struct], place: str) -> str:
    """Turn msgspec's words into ours."""
    cause, _, key = message.partition(" - at `$.")
    key = key.rstrip("`")
    if missing := re.fullmatch(r"Object missing required field `(.+)`", cause):
        cause = f'the key "{missing[1]}" is missing. Add it'
    elif wrong := re.fullmatch(r"Invalid enum value '?(.*?)'?", cause):
        cause = f'"{wrong[1]}" is not a choice. {_suggest_choice(wrong[1], kind, key)}'
    elif cause == "Expected `array`, got `object`" and key.isidentifier():
        cause = f"this is a list. For a list of tables, write [[{key}]], in double brackets"
    cause = cause.replace("`", "").rstrip()
    return f"{place}{f', {key}' if key else ''}: {cause}{'' if cause[-1] in '.?' else '.'}"


def _suggest_choice(word: str, kind: type[msgspec.Struct], key: str) -> str:
    shapes = [msgspec.inspect.type_info(kind)]
    for name in re.sub(r"\[.*?\]", "", key).split("."):
        fields = [field for shape in shapes for field in getattr(shape, "fields", ())]
        shapes = [one for field in fields if field.encode_name == name for one in _held(field.type)]
    choices = [str(choice) for shape in shapes for choice in getattr(shape, "values", ())]
    return suggestion(word, choices) if choices else ""


def _held(shape: msgspec.inspect.Type) -> list[msgspec.inspect.Type]:
    """The types inside any unions and lists."""
    if isinstance(shape, msgspec.inspect.UnionType):
        return [one for option in shape.types for one in _held(option)]
    return _held(shape.item_type) if isinstance(shape, msgspec.inspect.CollectionType) else [shape]
