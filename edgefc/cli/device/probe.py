"""`edgefc probe`: see a device's detectors counting, and get its `[[source]]` table."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.terminal import note, print_json, printable, warn
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.times import load_zone

if TYPE_CHECKING:
    from edgefc.agent.intake import SourceConfig
    from edgefc.agent.intake.listen import Total
    from firmware_bridge import Sample

TARGET_KEYS = {"events": "path", "gpio": "chip", "mqtt": "broker"}  # the others have an address
MAX_RANGE = 256


@click.command()
@click.argument("kind")
@click.argument("target")
@click.option("--detectors", help="Which to read, like 1-4,9. Default: all that can be found.")
@click.option(
    "--set",
    "keys",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any other key of the source's table, like bits=32. Repeat it for more.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(0, 86400, min_open=True),
    help="How long to listen. Default: 10, or until a controller's first report.",
)
@click.option("--timezone", default="UTC", help="The zone of a log's times.", show_default=True)
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def probe(
    kind: str,
    target: str,
    detectors: str | None,
    keys: Sequence[str],
    seconds: float | None,
    timezone: str,
    as_json: bool,
) -> None:
    """See a device's detectors counting, and get the [[source]] table for agent.toml.

    KIND is ntcip, modbus, events, lines, gpio or mqtt. TARGET is the device's address or serial
    port, the log, the GPIO chip or the broker. Nothing is written to the device.

    \b
    Examples:
      edgefc probe ntcip 192.0.2.10 --set community_file=community.txt
      edgefc probe modbus /dev/ttyUSB0 --detectors 0,2 --set bits=32 --set baud=19200
      edgefc probe events logs/ --timezone America/Denver >> agent.toml
    """
    from edgefc.agent.intake.listen import listen

    table = {"kind": kind, TARGET_KEYS.get(kind, "address"): target, **dict(map(_key, keys))}
    config = _check(table, _detector_list(detectors) if detectors else [])
    note(f"Listening to {printable(target)}; a controller may take a whole period to report.")
    heard = listen(
        config,
        load_zone(timezone).key,
        seconds or 10,
        whole_period=seconds is None,
        on_samples=_show,
    )
    if not heard.detectors:
        raise EdgefcError(
            f"{target}: {heard.text}, but none came. Listen longer." if heard.ok else heard.text
        )
    if not heard.ok:
        warn(printable(heard.text))
    totals = dict(sorted(heard.detectors.items(), key=lambda item: (len(item[0]), item[0])))
    toml = _as_toml(table, config, totals)
    if as_json:
        print_json({"detectors": totals, "source": toml})
    else:
        click.echo(toml)


def _key(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise UsageError(f'--set "{text}" has no value. Write it like --set bits=32.')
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
                raise UsageError(f"--detectors {part}: give a rising range of {MAX_RANGE} at most.")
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


def _as_toml(
    table: Mapping[str, Any], config: "SourceConfig", totals: Mapping[str, "Total"]
) -> str:
    """Paths are made absolute, since agent.toml may be in another folder."""
    lines = ["", "[[source]]"]
    for key, value in table.items():
        checked = getattr(config.settings, key, None)
        lines.append(f"{key} = {_literal(str(checked) if isinstance(checked, Path) else value)}")
    lines += ["", "[source.stations]  # rename them, and sum lanes like northbound = [1, 2]"]
    for detector, total in totals.items():
        numbered = re.fullmatch(r"0|[1-9][0-9]{0,8}", detector)
        station = f"{config.kind}-{detector}" if numbered else detector
        lines.append(
            f"{_literal(station)} = [{detector if numbered else _literal(detector)}]"
            f"  # {printable(_describe(total))}"
        )
    return "\n".join(lines)


def _describe(total: "Total") -> str:
    parts = [f"{total.vehicles:.0f} vehicles in {total.seconds:.0f} s"]
    if total.occupancy is not None:
        parts.append(f"occupancy {total.occupancy:.0f}%")
    if total.speed is not None:
        parts.append(f"speed {total.speed:.0f}")
    return ", ".join([*parts, total.fault] if total.fault else parts)


def _literal(value: object) -> str:
    """JSON's escapes are TOML's too, and keep a device's text from driving the terminal."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
