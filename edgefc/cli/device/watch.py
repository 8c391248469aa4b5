"""`edgefc watch`."""

import os
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import FOLDERS, find_config
from edgefc.cli.terminal import in_zone, note, printable
from edgefc.core.errors import EdgefcError, UsageError

if TYPE_CHECKING:
    from edgefc.agent.config import AgentConfig
    from edgefc.protocol.broker_settings import BrokerSettings
    from edgefc.protocol.messages import Forecast


@click.command()
@click.argument("stations", nargs=-1, metavar="[STATION]...")
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Connect as this agent or center does; the options below override it.  "
    f"[default without --broker: the one here, or in {FOLDERS[1]}]",
)
@click.option("--broker", metavar="URL", help="Such as mqtt://127.0.0.1:1883, or mqtts://HOST.")
@click.option("--network", metavar="ID", help="The network to watch.")
@click.option("--user", metavar="NAME", help="The user name at the broker.  [default: reader]")
@click.option("--password-file", metavar="FILE", help="A file that holds the user's password.")
@click.option("--ca-file", metavar="FILE", help="The authority behind the broker's certificate.")
@click.option("--cert-file", metavar="FILE", help="A client certificate.")
@click.option("--key-file", metavar="FILE", help="The client certificate's key.")
@click.option("--count", type=click.IntRange(min=1), metavar="N", help="Stop after N forecasts.")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    metavar="N",
    help="Stop after N seconds, and fail if no forecast came.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each whole message as a line of JSON.")
@click.option(
    "--local-time",
    is_flag=True,
    help="Print times with their offset in the configuration's zone, or else this machine's.",
)
def watch(
    stations: tuple[str, ...],
    config: Path | None,
    user: str | None,
    count: int | None,
    seconds: float | None,
    as_json: bool,
    local_time: bool = False,
    **keys: str | None,
) -> None:
    """Print the current forecasts, then each new one, for all stations or those named.

    Where several devices forecast a station, it follows the newest origin, and among equals the
    station's own device. In a cabinet with no broker, or none in reach, it asks the agent itself.

    \b
    Examples:
      edgefc watch --config agent.toml
      edgefc watch --broker mqtt://127.0.0.1 --network i105 716414 --json --count 1
    """
    import msgspec

    from edgefc.agent.status.report import follow_forecasts
    from edgefc.core.daemon import start_logging
    from edgefc.protocol.subscriber import follow

    given = {key: value for key, value in keys.items() if value is not None}
    if config is None and "broker" not in given:
        config = find_config("agent.toml", "center.toml")
    if config and not given and not user and (agent := _agent_alone(config)):
        forecasts = follow_forecasts(agent, stations, seconds)
    else:
        settings, party = _read_settings(config, given)
        start_logging()
        note(f"Watching {settings.network} at {settings.address}. Ctrl-C stops.")
        forecasts = follow(settings, user or party, stations, seconds)
    zone, forecast = _zone(config) if local_time else None, None
    with closing(forecasts), suppress(KeyboardInterrupt):
        for forecast in islice(forecasts, count):
            if as_json:
                click.echo(msgspec.json.encode(in_zone(forecast, zone)).decode())
            else:
                click.echo(printable(_describe(forecast, zone)))
        if forecast is None:
            raise EdgefcError(
                f"no forecast came in {seconds:g} seconds. Check the network's and the stations' "
                "names, and that an agent is running."
            )


def _agent_alone(path: Path) -> "AgentConfig | None":
    """This cabinet's configuration, if its forecasts reach no broker."""
    from edgefc.agent.config import read_config
    from edgefc.agent.status.report import read_report
    from edgefc.core.settings import read_toml

    if "device" not in (table := read_toml(path)):
        return None
    try:
        report = read_report(config := read_config(path))
    except (EdgefcError, OSError):
        if "broker" in table:  # the broker's keys may be all that this user can read
            return None
        raise
    if config.broker and (report.online or not report.forecasts):
        return None
    why = f"is not connected to {config.address}" if config.broker else "has no broker"
    note(f"Watching {config.device} itself, since it {why}. Ctrl-C stops.")
    if not report.running:
        note("The agent is not running; waiting for it.")
    return config


def _zone(config: Path | None) -> str:
    from edgefc.core.settings import read_toml
    from edgefc.core.times import load_zone

    if config:
        return load_zone(str(read_toml(config).get("timezone", "UTC"))).key
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    try:
        return load_zone(name.rpartition("zoneinfo/")[2]).key
    except EdgefcError:
        raise UsageError(
            "this machine's time zone has no name. Pass --config, or set TZ=America/Denver."
        ) from None


def _read_settings(config: Path | None, given: dict[str, str]) -> "tuple[BrokerSettings, str]":
    """Only the broker's keys are read, so a device can use a center's file without its extra."""
    from edgefc.core.settings import read_toml, to_settings
    from edgefc.protocol.broker_settings import BrokerSettings
    from edgefc.protocol.subscriber import READER
    from edgefc.protocol.topics import CENTER

    if config is None:
        if not {"broker", "network"} <= given.keys():
            raise UsageError("say where to watch: pass --config, or --broker and --network.")
        try:
            return to_settings(given, BrokerSettings, "the options"), READER
        except EdgefcError as error:
            raise UsageError(str(error)) from None
    table = read_toml(config)
    keys = {key: table[key] for key in BrokerSettings.__struct_fields__ if key in table}
    for key, value in given.items():
        keys[key] = str(Path(value).absolute()) if key.endswith("_file") else value
    settings = to_settings(keys, BrokerSettings, str(config), config.absolute().parent)
    return settings, str(table.get("device", CENTER))


def _describe(forecast: "Forecast", zone: str | None) -> str:
    """The next slot with its interval, the last slot, and where the forecast is from."""
    from edgefc.core.times import format_time

    minutes = forecast.interval_s // 60
    source = forecast.device if forecast.role == "own" else f"{forecast.device} as a neighbor"
    band = f"({forecast.lower[0]:.0f} to {forecast.upper[0]:.0f})"
    return (
        f"{format_time(int(forecast.origin.timestamp()), zone)}  {forecast.station:<12}"
        f"  +{minutes} min {forecast.value[0]:4.0f} {band:<14}"
        f"  +{minutes * len(forecast.value)} min {forecast.value[-1]:4.0f}"
        f"  {forecast.basis}, {forecast.model} v{forecast.model_version}, from {source}"
    )
