"""`edgefc probe`: see a device's detectors counting, and get its `[[source]]` table."""

import re
import tempfile
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.configs import FOLDERS
from edgefc.cli.terminal import note, print_json, printable, warn
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.times import load_zone

if TYPE_CHECKING:
    from edgefc.agent.intake import SourceConfig
    from edgefc.agent.intake.listen import Heard, Total
    from firmware_bridge import Sample

TARGET_KEYS = {"events": "path", "gpio": "chip", "mqtt": "broker"}  # the others have an address
MAX_RANGE = 256
SECRETS = ("community", "password", "auth_password", "privacy_password")  # each has a KEY_file


@click.command()
@click.argument("kind")
@click.argument("target")
@click.option("--detectors", help="Which to read, like 1-4,9. Default: all that can be found.")
@click.option(
    "--set",
    "keys",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any other key of the source's table, like bits=32. Repeat it for more. A secret needs no "
    "file: give community=TEXT or password=TEXT, or - for TEXT to type it unseen.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86400, min_open=True),
    help="How long to listen. Default: 10, or until a controller's first report.",
)
@click.option(
    "--timezone", help="The zone of a log's times.  [default: UTC, or with --add the agent's]"
)
@click.option(
    "--station",
    "named",
    multiple=True,
    metavar="NAME=DETECTORS",
    help="A station and the detectors that it sums, like northbound=1,2. Repeat it for more. "
    "Default: a station for each detector.",
)
@click.option(
    "--add",
    is_flag=True,
    help="Put the table into agent.toml, in place of any for the same device, and its secrets "
    "beside that file.",
)
@click.option(
    "--config",
    "config_path",
    type=Path,
    metavar="FILE",
    help=f"The agent.toml for --add.  [default: the one here, or in {FOLDERS[1]}]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def probe(
    kind: str,
    target: str,
    detectors: str | None,
    keys: Sequence[str],
    seconds: float | None,
    timezone: str | None,
    as_json: bool,
    named: Sequence[str] = (),
    add: bool = False,
    config_path: Path | None = None,
) -> None:
    """See a device's detectors counting, and get the [[source]] table for agent.toml.

    KIND is ntcip, modbus, events, lines, gpio or mqtt. TARGET is the device's address or serial
    port, the log or its URL, the GPIO chip or the broker. Of a controller it finds the SNMP
    version and port. Nothing is written to the device.

    \b
    Examples:
      edgefc probe ntcip 192.0.2.10 --set community_file=community.txt
      edgefc probe ntcip 192.0.2.10 --station northbound=1,2 --station southbound=3,4 --add
      edgefc probe modbus /dev/ttyUSB0 --detectors 0,2 --set bits=32 --set baud=19200
      edgefc probe events logs/ --timezone America/Denver >> agent.toml
    """
    from edgefc.agent.intake.config import check_station_id
    from edgefc.agent.intake.config_file import ConfigFile, as_toml

    if config_path and not add:
        raise UsageError("--config names the file for --add. Pass both, or neither.")
    if named and detectors:
        raise UsageError("--station already says which detectors to read. Leave out --detectors.")
    file = ConfigFile(config_path or _usual_config()) if add else None
    stations = _stations(named)
    wanted = _detector_list(detectors or "") or [one for some in stations.values() for one in some]
    zone = load_zone(timezone or (file.config.timezone if file else "UTC")).key
    target_key = "url" if kind == "events" and "://" in target else TARGET_KEYS.get(kind, "address")
    table = {"kind": kind, target_key: target, **dict(map(_key, keys))}
    if file and kind == "events" and zone != file.config.timezone:
        table.setdefault("timezone", zone)
    typed = {f"{key}_file": _secret(key, table.pop(key)) for key in SECRETS if key in table}
    for station in stations:
        check_station_id(station, "--station")
    with tempfile.TemporaryDirectory() as folder:
        for key, secret in typed.items():
            table[key] = str(Path(folder, key))
            Path(table[key]).write_text(secret, "utf-8")
        table, heard = _listen(table, wanted, zone, seconds)
        totals = dict(sorted(heard.detectors.items(), key=lambda item: (len(item[0]), item[0])))
        if unheard := [detector for detector in wanted if detector not in totals]:
            warn(printable(f"nothing came from {', '.join(unheard)}. Check the numbers."))
        stations = stations or _one_each(totals, file.config.device if file else kind, add)
        remarks = {name: _describe(some, totals) for name, some in stations.items()}
        if file:
            table = file.add(table, stations)
        else:
            table |= {key: f"{key.removesuffix('_file')}.txt" for key in typed}
            for key in typed:
                note(f"Put the secret in {table[key]} beside agent.toml, or pass --add.")
    toml = as_toml(table, stations, remarks, hint=not (named or add))
    if as_json:
        print_json({"detectors": totals, "source": toml})
    else:
        click.echo(toml)
    if file:
        service = file.path.parent == FOLDERS[1] and Path("/run/systemd/system").is_dir()
        how = ": sudo systemctl restart edgefc-agent" if service else "."
        note(printable(f"Added to {file.path}. Start or restart the agent to read it{how}"))


def _listen(
    table: dict[str, Any], wanted: Sequence[str], zone: str, seconds: float | None
) -> "tuple[dict[str, Any], Heard]":
    """The table, with the keys that were found and absolute paths, and what the device gave."""
    from edgefc.agent.intake.feed import explain
    from edgefc.agent.intake.listen import listen
    from firmware_bridge import SourceError

    config, target = _check(table, wanted), list(table.values())[1]
    config.require_library()
    note(f"Listening to {printable(str(target))}; a controller may take a whole period to report.")
    try:
        found = config.source_type.find_keys(config.settings, table.keys())
    except (SourceError, OSError) as error:
        raise EdgefcError(explain(error)) from None
    if found:
        note(
            printable("Found " + ", ".join(f"{key} {value}" for key, value in found.items()) + ".")
        )
        config = _check(table := table | found, wanted)
    heard = listen(config, zone, seconds or 10, whole_period=seconds is None, on_samples=_show)
    if heard.caution and heard.caution != heard.text:
        warn(printable(heard.caution))
    if not heard.detectors:
        raise EdgefcError(
            f"{target}: {heard.text}, but none came. Listen longer." if heard.ok else heard.text
        )
    if not heard.ok or heard.stale:
        warn(printable(heard.text))
    checked = {key: getattr(config.settings, key, None) for key in table}
    return table | {key: str(one) for key, one in checked.items() if isinstance(one, Path)}, heard


def _usual_config() -> Path:
    for folder in FOLDERS:
        if (folder / "agent.toml").exists():
            return folder / "agent.toml"
    raise UsageError(f"there is no agent.toml here or in {FOLDERS[1]} to add to. Pass --config.")


def _stations(named: Sequence[str]) -> dict[str, list[str]]:
    stations: dict[str, list[str]] = {}
    for text in named:
        name, _, detectors = map(str.strip, text.rpartition("="))
        if not name or name in stations or not (some := _detector_list(detectors)):
            raise UsageError(
                f'--station "{text}": give each station once, with its detectors, like '
                "--station northbound=1,2."
            )
        stations[name] = some
    return stations


def _one_each(totals: Mapping[str, "Total"], prefix: str, counting: bool) -> dict[str, list[str]]:
    """A station for each detector or, with `counting`, for each that gave a count."""
    kept = [detector for detector, total in totals.items() if total.counts or not counting]
    if not kept:
        raise EdgefcError("no detector gave a count, so nothing was added. See the warning above.")
    return {f"{prefix}-{one}" if one.isdecimal() else one: [one] for one in kept}


def _secret(key: str, text: str) -> str:
    return str(click.prompt(key, hide_input=True, err=True)) if text == "-" else text


def _key(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f'--set "{text}" has no value. Write it like --set bits=32.')
    if key.strip() in (*SECRETS, "user"):  # text, even if it looks like a number
        return key.strip(), value
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value
    return key.strip(), parsed if isinstance(parsed, str | int | float) else value


def _detector_list(text: str) -> list[str]:
    detectors: list[str] = []
    for part in map(str.strip, text.split(",")):
        if ends := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", part):
            numbers = range(int(ends[1]), int(ends[2]) + 1)
            if not 0 < len(numbers) <= MAX_RANGE:
                raise UsageError(f"detectors {part}: give a rising range of {MAX_RANGE} at most.")
            detectors += map(str, numbers)
        elif part:
            detectors.append(part)
    return detectors


def _check(table: Mapping[str, Any], detectors: Sequence[str]) -> "SourceConfig":
    from edgefc.agent.intake.config import check_source

    if table["kind"] == "replay":
        raise UsageError("a replay is a file, not a device. Look at it with `edgefc inspect`.")
    if table["kind"] == "gpio" and not detectors:
        raise UsageError("say which GPIO lines are wired, like --detectors 17,27.")
    stations = {detector: [detector] for detector in detectors}
    try:
        return check_source({**table, "stations": stations}, "probe", Path.cwd())
    except EdgefcError as error:
        raise UsageError(str(error)) from None


def _show(samples: Sequence["Sample"]) -> None:
    counts: dict[str, float] = {}
    for sample in samples:
        counts[sample.detector] = counts.get(sample.detector, 0) + (sample.count or 0)
    note(printable("  ".join(f"{detector}: +{count:g}" for detector, count in counts.items())))


def _describe(detectors: Sequence[str], totals: Mapping[str, "Total"]) -> str:
    described = []
    for total in map(totals.get, detectors):
        if total is None:
            described.append("nothing came")
            continue
        span = f"{total.seconds:.0f} s" if total.seconds else "its last period"
        parts = [f"{total.vehicles:.0f} vehicles in {span}" if total.counts else "no count"]
        if total.occupancy is not None:
            parts.append(f"occupancy {total.occupancy:.0f}%")
        if total.speed is not None:
            parts.append(f"speed {total.speed:.0f}")
        described.append(", ".join([*parts, total.fault] if total.fault else parts))
    return printable("; ".join(described))
