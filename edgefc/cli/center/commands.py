"""`edgefc center`: run the center, and move readings and stations in and out of it."""

import sys
from pathlib import Path
from typing import Any

import click

from edgefc.cli.center.enrollment import enroll, revoke, setup
from edgefc.cli.center.reports import clear_broker, load_config
from edgefc.cli.center.stations import rename, retire
from edgefc.cli.center.webhooks import send_test
from edgefc.cli.configs import center_config_option
from edgefc.cli.office.reading import load_counts, reading_options
from edgefc.cli.terminal import note, printable, show_progress, warn
from edgefc.core.errors import UsageError
from edgefc.core.readings import MEASURES, Measure
from edgefc.core.times import parse_time


@click.group()
def center() -> None:
    """Run the center, and move its readings.

    \b
    Example:
      edgefc center import history.csv --config center.toml
      edgefc center run --config center.toml
    """


@center.command()
@center_config_option
def run(config_path: Path) -> None:
    """Archive what devices upload, refit the model and send it to them.

    It runs until Ctrl-C or SIGTERM. With history and no model yet, it fits at once.

    \b
    Example:
      edgefc center run --config center.toml
    """
    from edgefc.core.daemon import start_logging

    config = load_config(config_path)
    start_logging()
    from edgefc.center.daemon import run_center

    run_center(config)


@center.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@center_config_option
@click.option("--measure", type=click.Choice(MEASURES), help="What the values are.")
@click.option("--replace", is_flag=True, help="Overwrite readings that the archive already has.")
@reading_options
def import_files(
    files: tuple[str, ...],
    config_path: Path,
    measure: Measure | None,
    replace: bool,
    layout: dict[str, Any],
) -> None:
    """Add history to the archive, from any files that `edgefc convert` reads.

    Importing a file twice adds nothing. The center may be running or not.

    \b
    Example:
      edgefc center import counts-2024.csv --config center.toml
    """
    from edgefc.center.archive.filing import import_readings, named_for
    from edgefc.center.archive.screening import screen_import
    from edgefc.center.config import read_config
    from edgefc.center.database import open_database
    from edgefc.core.daemon import become_owner

    config = read_config(config_path)
    measure = measure or (None if config.measure == "count" else config.measure)
    counts = load_counts(files, str(config.timezone), int(config.interval), measure, layout)
    become_owner(config.state_dir)
    readings = named_for(counts.frame, counts.measure, config.measure)
    with open_database(config) as database, show_progress() as progress:
        readings, doubts = screen_import(database, readings, counts.interval_s, config.measure)
        imported = import_readings(database, readings, replace, progress)
    for doubt in doubts:
        warn(printable(doubt))
    others = {"replaced": imported.replaced, "already there": imported.same}
    rest = "".join(f", {count:,} {what}" for what, count in others.items() if count)
    note(f"{imported.added:,} readings added to the archive{rest}.")
    if imported.differing:
        warn(
            f"{imported.differing:,} readings differ from those in the archive, which were kept. "
            "Pass --replace to overwrite them."
        )


@center.command()
@center_config_option
@click.option("--from", "start", metavar="TIME", help="The first slot; local without an offset.")
@click.option("--until", "--to", "end", metavar="TIME", help="The end, which is left out.")
@click.option("--station", "stations", metavar="ID", multiple=True, help="Only this; repeatable.")
def export(
    config_path: Path, start: str | None, end: str | None, stations: tuple[str, ...]
) -> None:
    """Print the archive as CSV: timestamp,station,count,quality.

    \b
    Example:
      edgefc center export --config center.toml --from 2024-05-01 > may.csv
    """
    from edgefc.center.archive.reader import ArchiveReader
    from edgefc.center.archive.retired import Retired
    from edgefc.center.database import open_database
    from edgefc.center.fleet.changes import check_known
    from edgefc.files.tidy import write_readings

    config = load_config(config_path)
    first, stop = (parse_time(time, config.timezone) if time else None for time in (start, end))
    if first is not None and stop is not None and stop <= first:
        raise UsageError(f"--until {end} is not after --from {start}. Give a later end.")
    with open_database(config) as database:
        retired = Retired.read(database)
        stations = tuple(map(retired.current, stations))
        check_known(database, [station for station in stations if station not in retired])
    write_readings(
        ArchiveReader(config.state_dir).readings(stations or None, first, stop), sys.stdout
    )


@center.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@center_config_option
def backup(file: Path, config_path: Path) -> None:
    """Write the archive, the models and the fleet's records to one tar file.

    The center may be running. The configuration and the signing key are not in it.

    \b
    Example:
      edgefc center backup center-backup.tar --config center.toml
    """
    from edgefc.center.archive.backup import back_up
    from edgefc.center.config import read_config

    back_up(read_config(config_path).state_dir, file)
    note(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB). Keep a copy of the signing key too.")


@center.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@center_config_option
def restore(file: Path, config_path: Path) -> None:
    """Put a backup in place. Stop the center first.

    What was there is moved aside. Devices then send again what the backup lacks.

    \b
    Example:
      edgefc center restore center-backup.tar --config center.toml
    """
    from edgefc.center.archive.backup import restore as restore_backup

    with file.open("rb") as source:  # first, since under sudo we then become the center's user
        aside = restore_backup(source, load_config(config_path).state_dir)
    if aside:
        note(f"What was there is now in {aside}.")
    note("Restored. Once the center runs, devices send what came after the backup.")


@center.command()
@click.argument("stations", metavar="[STATION]...", nargs=-1)
@click.option("--to", "device", metavar="DEVICE", required=True, help="The new owner.")
@click.option("--from", "former", metavar="DEVICE", help="Move all of this device's stations.")
@center_config_option
def move(stations: tuple[str, ...], device: str, former: str | None, config_path: Path) -> None:
    """Give stations to another device.

    Readings of them that it has already sent enter the archive.

    \b
    Example:
      edgefc center move 716414 716419 --to cabinet-8 --config center.toml
    """
    from edgefc.center.database import open_database
    from edgefc.center.fleet.changes import move_stations, stations_of
    from edgefc.center.fleet.devices import read_devices

    if bool(stations) == bool(former):
        raise UsageError("name the stations to move, or give --from DEVICE, but not both.")
    with open_database(load_config(config_path)) as database:
        moved = stations_of(database, former) if former else sorted(set(stations))
        taken = move_stations(database, moved, device)
        if device not in read_devices(database):
            warn(f"{device} has not connected yet. If that is a slip, move them again.")
    note(f"{device} now owns {printable(', '.join(moved)) or 'nothing more'}.")
    if taken:
        note(f"{taken:,} readings that it had sent are now in the archive.")


@center.command()
@click.argument("device")
@center_config_option
def forget(device: str, config_path: Path) -> None:
    """Take a retired device off the list, and free its stations.

    Its readings stay, and its retained messages go. If it connects again, it is a new device.

    \b
    Example:
      edgefc center forget cabinet-7 --config center.toml
    """
    from edgefc.center.database import open_database
    from edgefc.center.fleet.changes import forget_device

    with open_database(config := load_config(config_path)) as database:
        freed = forget_device(database, device)
    note(f"Forgot {device}. Stations that it owned: {len(freed):,}.")
    clear_broker(config)


for command in (setup, enroll, revoke, retire, rename, send_test):
    center.add_command(command)
