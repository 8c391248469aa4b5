"""The arguments that every command which fits a model takes."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from edgefc.cli.office.reading import load_counts, reading_options
from edgefc.cli.terminal import note, printable, warn
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import MEASURES
from edgefc.core.times import format_time, load_zone, parse_time

if TYPE_CHECKING:
    from edgefc.api import Traffic
    from edgefc.forecast.bundles.bundle import Bundle

Command = Callable[..., None]
FILE = click.Path(dir_okay=False, path_type=Path)

_SIDE_FILES = {
    "stations": "Coordinates: station,lat,lon.",
    "edges": "Roads between stations: source,target[,distance].",
    "weather": "Observed weather, for the calendar model.",
    "segments": "Road segments and their stations.",
    "travel_times": "The segments' past travel times.",
}

horizons_option = click.option(
    "--horizons", type=click.IntRange(1, 96), default=12, show_default=True, help="Slots ahead."
)


def worker_options(command: Command) -> Command:
    return _decorate(
        command,
        click.option(
            "--workers", type=click.IntRange(1, 256), default=1, metavar="N", help="Fit on N cores."
        ),
        click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask cluster."),
    )


def traffic_options(command: Command) -> Command:
    """Add COUNTS and the options that describe them. The command gets a `read_traffic()`.

    It reads when it is ready to, so that a wrong call fails before a long file is opened.
    """

    @functools.wraps(command)
    def with_traffic(
        counts: tuple[str, ...],
        timezone: str,
        interval: str | None,
        measure: Any,
        since: str | None,
        until: str | None,
        layout: dict[str, Any],
        **others: Any,
    ) -> None:
        files = {name: others.pop(name) for name in (*_SIDE_FILES, "holidays")}
        load_zone(timezone)
        for time in filter(None, (since, until)):
            parse_time(time, timezone)

        def read_traffic() -> "Traffic":
            from edgefc import api

            read = load_counts(counts, timezone, interval, measure, layout)
            return api.read(read, timezone, warn=warn_plainly, **files).between(since, until)

        command(read_traffic=read_traffic, **others)

    return _decorate(
        reading_options(with_traffic),
        click.argument("counts", nargs=-1, required=True, type=click.Path(allow_dash=True)),
        click.option("--timezone", required=True, metavar="ZONE", help="Such as Europe/Berlin."),
        click.option("--interval", metavar="5min", help="Sum finer readings up to this."),
        click.option("--measure", type=click.Choice(MEASURES), help="What the values are."),
        click.option("--from", "since", metavar="TIME", help="Leave out readings before this."),
        click.option("--until", metavar="TIME", help="Leave out readings from this time on."),
        click.option("--holidays", metavar="US-MN|FILE", help="A region, or a file of dates."),
        *(
            click.option(f"--{name.replace('_', '-')}", type=FILE, help=text)
            for name, text in _SIDE_FILES.items()
        ),
    )


def bundle_options(command: Command) -> Command:
    """Add the options that say where a bundle goes. The command gets a `write_bundle(bundle)`."""

    @functools.wraps(command)
    def with_writer(
        out: Path, key: Path | None, network: str | None, model_version: int, **others: Any
    ) -> None:
        from edgefc.forecast.bundles.keys import read_signing_key
        from edgefc.protocol.topics import ID_PATTERN

        check_writable(out)
        if key:
            read_signing_key(key)
        if network is not None and not re.match(ID_PATTERN, network):
            raise click.BadParameter("use only A-Z a-z 0-9 . _ -", param_hint="--network")

        def write_bundle(bundle: "Bundle") -> None:
            from edgefc import api
            from edgefc.forecast.limits import cautions

            api.save(bundle, out, key=key, network=network, model_version=model_version)
            note(printable(f"Wrote {out}: {_describe(bundle)}"))
            for caution in cautions(bundle):
                warn_plainly(caution)

        command(write_bundle=write_bundle, **others)

    return _decorate(
        with_writer,
        click.option("--out", required=True, type=FILE, help="The bundle to write."),
        click.option("--key", type=FILE, help="Sign it with this center.key."),
        click.option(
            "--network", metavar="ID", help="For a bundle that goes straight to a device."
        ),
        click.option(
            "--model-version",
            type=click.IntRange(1, 2**31),
            default=1,
            metavar="N",
            help="Above any that the device has had; 1 by default.",
        ),
    )


def check_writable(path: Path | None) -> None:
    """Fail before the long work, not after it."""
    if path and not path.parent.is_dir():
        raise EdgefcError(f"{path}: the folder {path.parent} does not exist. Make it first.")


def warn_plainly(message: str) -> None:
    warn(printable(message))


def _describe(bundle: "Bundle") -> str:
    info = bundle.info
    span = f"{format_time(info.trained_from)} until {format_time(info.trained_until)}"
    text = f"{info.model} for {len(info.targets):,} stations, trained on {span}."
    if info.scores:
        text += f" Mean absolute error on held-out readings: {info.scores.mae:.4g}"
        if info.scores.last_value_mae is not None:
            text += f" (the last value's: {info.scores.last_value_mae:.4g})"
        text += "."
        for measure, scores in list(info.scores.by_measure.items())[1:]:
            text += f" Of {measure}, scored apart: {scores.mae:.4g}."
    return text


def _decorate(command: Command, *decorators: Callable[[Command], Command]) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command
