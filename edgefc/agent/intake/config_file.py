"""Writing a `[[source]]` table, and adding it to agent.toml with the rest left as it is."""

import hashlib
import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from edgefc.agent.config import read_config
from edgefc.agent.intake.config import check_sources
from edgefc.core.durable import replacing
from edgefc.core.errors import EdgefcError
from edgefc.core.settings import read_toml
from firmware_bridge import modbus, snmp
from firmware_bridge.ports import host_and_port

TEMPLATE = Path(__file__).parents[1] / "agent.toml"
# Two tables of one kind read the same device if they agree on these, given or by default.
DEVICE_KEYS: dict[str, Any] = {
    **dict.fromkeys(["path", "url", "signal", "broker", "topic"]),
    **{"chip": "/dev/gpiochip0", "unit": 1, "registers": "holding"},
}
DEFAULT_PORTS = {"ntcip": snmp.PORT, "modbus": modbus.PORT}
_HEADER = re.compile(r"^(?=[ \t]*\[\[?[ \t]*[\w\"'][^\n\]=,]*\]\]?[ \t]*(?:#.*)?$)", re.MULTILINE)
_SOURCE = re.compile(r"\s*\[\[\s*source\s*\]\]")
_UNDER_SOURCE = re.compile(r"\s*\[\s*source\s*\.")
_LAST_COMMENTS = re.compile(r"(?:^[ \t]*(?:#.*)?\n)*\Z", re.MULTILINE)

Stations = Mapping[str, Sequence[str]]


def as_toml(
    table: Mapping[str, Any],
    stations: Stations,
    remarks: Mapping[str, str] | None = None,
    hint: bool = False,
) -> str:
    """A `[[source]]` table after an empty line, with any remark behind its station."""
    lines = ["", "[[source]]", *(f"{key} = {_literal(value)}" for key, value in table.items())]
    advice = "  # rename them, and sum lanes like northbound = [1, 2]" if hint else ""
    lines += ["", f"[source.stations]{advice}"]
    for station, detectors in stations.items():
        listed = (
            one if re.fullmatch(r"0|[1-9][0-9]{0,8}", one) else _literal(one) for one in detectors
        )
        remark = f"  # {remarks[station]}" if remarks else ""
        lines.append(f"{_literal(station)} = [{', '.join(listed)}]{remark}")
    return "\n".join(lines)


class ConfigFile:
    """An agent.toml that is sound and that we may write."""

    def __init__(self, path: Path) -> None:
        self.path, self.config = path.absolute(), read_config(path)
        if not (os.access(path, os.W_OK) and os.access(path.resolve().parent, os.W_OK)):
            raise EdgefcError(f"{path}: it cannot be written. Run this with sudo.")

    def _text_with(self, table: Mapping[str, Any], stations: Stations) -> str:
        """The file's text with this table in it. Raises `EdgefcError` if it would not be sound."""
        before = read_toml(self.path)
        old = before.get("source", [])
        examples = read_toml(TEMPLATE).get("source", [])
        same = [one for one in old if self._device(one) == self._device(table)]
        gone = [one in same or one in examples for one in old]
        kept = [one for one, goes in zip(old, gone, strict=True) if not goes]
        if same and "name" in same[0]:
            table = {**table, "name": table.get("name", same[0]["name"])}
        addition = as_toml(table, stations) + "\n"
        # Sources are named by their order, and a log's position is stored under its name.
        place = gone.index(True) if any(gone) else len(old)
        expected = [*kept[:place], *tomllib.loads(addition)["source"], *kept[place:]]
        check_sources(expected, str(self.path), self.path.parent, self.config.timezone)
        with suppress(UnicodeError, tomllib.TOMLDecodeError, IndexError):
            text = _spliced(self.path.read_text("utf-8-sig"), gone, addition)
            if tomllib.loads(text) == before | {"source": expected}:
                return text
        raise EdgefcError(
            f"{self.path}: this file's form is not one that a table can be added to. Save it as "
            "UTF-8 with a [[source]] header for each source, or paste the table by hand."
        )

    def add(self, table: Mapping[str, Any], stations: Stations) -> dict[str, Any]:
        """Write the table in, and return it as it stands there.

        The files that it names are copied beside agent.toml, since the service can read no home.
        """
        table, copies = dict(table), {}
        for key, value in table.items():
            if key.endswith("_file") and not Path(value).is_relative_to(self.path.parent):
                device = hashlib.sha256(repr(self._device(table)).encode()).hexdigest()[:6]
                copy = (
                    self._secrets_folder() / f"{table['kind']}-{device}-{key.removesuffix('_file')}"
                )
                copies[copy], table[key] = (
                    Path(value).read_bytes(),
                    str(copy.relative_to(self.path.parent)),
                )
        text = self._text_with(table, stations)
        for copy, content in copies.items():
            self._write_secret(copy, content)
        was = self.path.stat()
        _write(self.path, text.encode(), was.st_mode & 0o777, was.st_uid, was.st_gid)
        return table

    def _secrets_folder(self) -> Path:
        """The installer makes `agent/` for them, in the service's group."""
        folder = self.path.parent / "agent"
        return folder if folder.is_dir() else self.path.parent

    def _write_secret(self, path: Path, content: bytes) -> None:
        """For the agent's user alone: the owner of its state, or a member of the folder's group."""
        if path.parent != self.path.parent:
            was = path.parent.stat()
            _write(path, content, 0o640, was.st_uid, was.st_gid)
        else:
            was = (self.config.state_dir if self.config.state_dir.is_dir() else self.path).stat()
            _write(path, content, 0o600, was.st_uid, was.st_gid)

    def _device(self, table: Mapping[str, Any]) -> list[Any]:
        keys = {key: table.get(key, usual) for key, usual in DEVICE_KEYS.items()}
        address = str(table.get("address"))
        with suppress(ValueError):  # a serial port
            address = str(host_and_port(address, DEFAULT_PORTS.get(str(table.get("kind")))))
        if keys["path"]:
            keys["path"] = (self.path.parent / str(keys["path"])).resolve()
        return [table.get("kind"), address, *map(str, keys.values())]


def _spliced(text: str, gone: Sequence[bool], addition: str) -> str:
    """The addition takes the place of the first source that goes, or else comes last."""
    sections, number, goes = [], -1, False
    for section in _HEADER.split(text if text.endswith("\n") else f"{text}\n"):
        if _SOURCE.match(section):
            number += 1
            goes = gone[number]
        elif not _UNDER_SOURCE.match(section):
            goes = False
        if goes:
            comments = _LAST_COMMENTS.search(section)  # they are about what follows
            section = addition.lstrip("\n") + (comments[0] if comments else "")
            addition = ""
        sections.append(section)
    return re.sub(r"\n{3,}", "\n\n", "".join(sections) + addition)


def _write(path: Path, content: bytes, mode: int, owner: int, group: int) -> None:
    with replacing(path, mode) as file:
        file.write(content)
        os.fchmod(file.fileno(), mode)
        with suppress(PermissionError):  # only root may give a file away
            os.fchown(file.fileno(), owner, group)


def _literal(value: object) -> str:
    """JSON's escapes are TOML's too, and keep a device's text from driving the terminal."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
