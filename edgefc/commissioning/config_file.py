"""Sets keys in agent.toml or center.toml, and keeps the user's other keys, tables and comments."""

import json
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgefc.commissioning.machine import PACKAGE, STATE_DIRS, is_installed
from edgefc.core.settings import read_toml, read_toml_text

_TABLE = re.compile(r"\s*\[")


def read_own_keys(path: Path, role: str) -> dict[str, Any]:
    """Return a configuration's keys; none if it is absent, or the template as it was installed."""
    keys = read_toml(path) if path.exists() else {}
    example = tomllib.loads(_template(role))
    return {} if {**keys, "state_dir": ""} == {**example, "state_dir": ""} else keys


def edited(path: Path, role: str, changes: Mapping[str, Any]) -> str:
    """Return the text of a configuration with these keys set. A new one starts as the template."""
    if read_own_keys(path, role):
        return set_keys(read_toml_text(path), changes)
    state = {"state_dir": str(STATE_DIRS[role])} if is_installed(path) else {}
    without_example = _template(role).partition("\n[[source]]")[0]
    return set_keys(f"{without_example.rstrip()}\n", {**state, **changes})


def set_keys(text: str, changes: Mapping[str, Any]) -> str:
    """Set top-level keys in TOML text, each where it stands or is commented out. None removes one.

    >>> print(set_keys('a = 1\\n# b = 2\\n[table]\\na = 3\\n', {"a": None, "b": "x", "c": [4]}))
    b = "x"
    c = [4]
    [table]
    a = 3
    <BLANKLINE>
    """
    statements = list(_statements(text))
    end = next((i for i, s in enumerate(statements) if _TABLE.match(s)), len(statements))
    top, tables = statements[:end], statements[end:]
    for key, value in changes.items():
        line = "" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
        places = [i for i, s in enumerate(top) if key in tomllib.loads(s)]
        if line and not places:
            places = [i for i, s in enumerate(top) if s.startswith(f"# {key} = ")]
        if places:
            top[places[0]] = line
        else:
            last = max((i for i, s in enumerate(top) if tomllib.loads(s)), default=-1)
            top.insert(last + 1, line)
    return "".join(top + tables)


def _statements(text: str) -> Iterator[str]:
    """Split TOML into lines, keeping together those of one value."""
    statement = ""
    for line in text.removesuffix("\n").split("\n"):
        statement += f"{line}\n"
        with suppress(tomllib.TOMLDecodeError):
            tomllib.loads(statement)
            yield statement
            statement = ""


def _template(role: str) -> str:
    return (PACKAGE / role / f"{role}.toml").read_text(encoding="utf-8")
