"""One center, Mosquitto and a simulated fleet, on Linux.

    python -m benchmarks.fleet FOLDER --devices 1000

The stations are shifted and scaled copies of the real I-105 series in FOLDER. Everything shares
this machine, so each phase gives the center's own CPU time beside the time on the wall.
"""

import math
import os
import re
import resource
import signal
import tempfile
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click
import numpy as np
import polars as pl

from benchmarks.sets import SETS, enlarged
from benchmarks.simulated_fleet import SimulatedDevice, SimulatedFleet
from edgefc.center.archive.filing import import_readings
from edgefc.center.models.refit import refit
from edgefc.core.panel import Panel
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, HOUR
from edgefc.protocol.exchange import Hello
from edgefc.protocol.topics import Topics
from tests.support.brokers import OPEN, Mosquitto
from tests.support.browser import browser_at
from tests.support.center import Office
from tests.support.daemons import Daemon
from tests.support.waiting import wait_until

STATIONS_EACH = 8
LIVE_SLOTS = 3
VIEW_ROUNDS = 5
BACKLOG_S = 12 * HOUR
# The shipped limits on packets and queues. `Mosquitto` applies the shipped limit on open files.
SHIPPED = (Path(__file__).parents[1] / "deploy/mosquitto/edgefc.conf").read_text()
MOSQUITTO_CONFIG = OPEN + "".join(re.findall(r"^max_.*\n", SHIPPED, re.MULTILINE))


class Meter:
    """Times each phase, and asks the page for something all the while."""

    def __init__(self, center: Daemon, page_url: str) -> None:
        self._pid, self._page_url = center.pid, page_url
        self._waits: list[float] = []
        threading.Thread(target=self._ask_page, daemon=True).start()
        click.echo(
            f"{'':44}{'wall s':>8}{'daemon CPU s':>14}{'jobs CPU s':>12}{'page, worst s':>15}"
        )

    @contextmanager
    def phase(self, title: str, readings: int = 0) -> Iterator[None]:
        began, cpu = time.monotonic(), self._cpu_s()
        self._waits.clear()
        yield
        wall_s, (own_s, jobs_s) = time.monotonic() - began, self._cpu_s() - cpu
        page = f"{max(self._waits):.2f}" if self._waits else "no answer"
        click.echo(f"{title:44}{wall_s:8.1f}{own_s:14.1f}{jobs_s:12.1f}{page:>15}")
        if readings:
            click.echo(
                f"  {readings / wall_s:,.0f} readings/s; {readings / own_s:,.0f} a CPU second"
            )

    def peak_mb(self) -> float:
        status = Path(f"/proc/{self._pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) / 1000

    def _cpu_s(self) -> np.ndarray:
        """Its own, and that of its jobs that have ended."""
        fields = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()
        return np.array(fields[11:15], int).reshape(2, 2).sum(axis=1) / os.sysconf("SC_CLK_TCK")

    def _ask_page(self) -> None:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        while True:
            began = time.monotonic()
            with suppress(OSError), direct.open(self._page_url) as answer:
                answer.read()
                self._waits.append(time.monotonic() - began)
            time.sleep(2)


def import_history(office: Office, panel: Panel) -> None:
    for start in range(panel.start, panel.end, DAY):
        day = panel.between(start, min(start + DAY, panel.end))
        rows, columns = np.nonzero(~np.isnan(day.values))
        stations = pl.Series(day.stations).gather(columns)
        frame = pl.DataFrame(
            {"slot": day.slots[rows], "station": stations, "value": day.values[rows, columns]}
        )
        with office.database() as database:
            import_readings(database, frame.with_columns(quality=pl.lit("ok")))


def connect(office: Office, panel: Panel, port: int) -> SimulatedFleet:
    config, devices = office.config, []
    for first in range(0, len(panel.stations), STATIONS_EACH):
        hello = Hello(
            store="simulated",
            stations=list(panel.stations[first : first + STATIONS_EACH]),
            interval_s=panel.interval_s,
            timezone=str(config.timezone),
            model_version=0,
            highest_version=0,
        )
        name = f"cabinet-{len(devices)}"
        devices.append(SimulatedDevice(name, hello, Topics(config.network), port))
    return SimulatedFleet(devices)


def readings_at(panel: Panel, device: SimulatedDevice) -> list[Reading]:
    own = panel.select(device.hello.stations)
    return [
        Reading(station, slot, value)
        for slot, values in zip(own.slots.tolist(), own.values.tolist(), strict=True)
        for station, value in zip(own.stations, values, strict=True)
        if not math.isnan(value)
    ]


def measure_uploads(office: Office, fleet: SimulatedFleet, meter: Meter, live: Panel) -> None:
    def drained() -> bool:
        return not any(device.backlog for device in fleet.devices)

    step = live.interval_s
    backlog = live.between(live.start + LIVE_SLOTS * step)
    slots = [live.between(slot, slot + step) for slot in live.slots[:LIVE_SLOTS].tolist()]
    batches = [[readings_at(part, d) for d in fleet.devices] for part in [*slots, backlog]]
    with meter.phase(f"{LIVE_SLOTS} live slots, with forecasts and statuses"):
        for batch in batches[:-1]:
            for device, readings in zip(fleet.devices, batch, strict=True):
                device.close_slot(readings)
            fleet.run_until(drained)
    with meter.phase("every device sends a 12-hour backlog", sum(map(len, batches[-1]))):
        for device, readings in zip(fleet.devices, batches[-1], strict=True):
            device.store(readings)
        fleet.run_until(drained)
    archived = office.archive.panel(live.stations, live.start, live.end)
    if not np.array_equal(archived.values, live.values, equal_nan=True):
        raise click.ClickException("the archive differs from what the devices sent")


def measure_rollout(office: Office, fleet: SimulatedFleet, meter: Meter) -> None:
    fetched = sum(device.fetched_bytes for device in fleet.devices)
    began = time.process_time()
    outcome = refit(office.config, gated=False).text
    click.echo(f"  refit ({outcome}): {time.process_time() - began:.0f} CPU s")
    newest = (office.overview().trial or office.overview().serving).model.version
    with meter.phase("a staged rollout reaches every device"):
        fleet.run_until(lambda: all(device.version >= newest for device in fleet.devices))
    fetched = sum(device.fetched_bytes for device in fleet.devices) - fetched
    click.echo(f"  {fetched / len(fleet.devices) / 1000:,.0f} kB a device")


def measure_views(office: Office, station: str, device: str) -> None:
    """Time each view in Chromium, from the change of address until it is drawn."""
    views = ["network", "corridors", f"station?id={station}", "events", "accuracy", "devices"]
    with browser_at(url := f"http://{office.config.listen}/") as page:
        page.unroute("**/*")  # the guard passes each answer through this process
        page.wait_for_selector(".foot")
        waits: dict[str, list[float]] = {}
        for view in ["models", *views, f"device?id={device}"] * VIEW_ROUNDS:
            page.evaluate("document.querySelector('.foot').remove()")
            began = time.monotonic()
            page.goto(f"{url}#{view}")
            page.locator(".foot").wait_for()
            waits.setdefault(view.partition("?")[0], []).append(time.monotonic() - began)
    for view, seconds in waits.items():
        click.echo(f"  the view {view}: {np.median(seconds):.2f} s, at worst {max(seconds):.2f}")


@click.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--devices", default=1000, show_default=True)
@click.option("--days", default=3, show_default=True, help="Of history to fit on.")
@click.option("--model", default="profile", show_default=True)
@click.option("--page", default="/metrics", show_default=True, help="The route to keep asking for.")
@click.option("--old", is_flag=True, help="Upload unjudged readings, as agents of 0.1.0 do.")
def main(folder: Path, devices: int, days: int, model: str, page: str, old: bool) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the daemons end with it
    real = SETS["i105"].read(folder).panel
    live_from = real.start + days * DAY
    end = live_from + LIVE_SLOTS * real.interval_s + BACKLOG_S
    panel = enlarged(real.between(end=end), devices * STATIONS_EACH)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(scratch / "broker", MOSQUITTO_CONFIG))
        office = Office(scratch, broker.url, interval="5min", model=model)
        import_history(office, panel.between(end=live_from))
        click.echo(f"Imported {days} days of {len(panel.stations):,} stations.")
        refit(office.config)
        center = Daemon("center", "run", "--config", office.path, log=scratch / "center.log")
        stack.enter_context(center)
        wait_until(lambda: office.overview().connected, "the center")
        # For the simulated devices alone, which share this process: the daemons have started.
        most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        meter = Meter(center, f"http://{office.config.listen}{page}")
        with meter.phase(f"{devices:,} new devices get their first bundle"):
            fleet = connect(office, panel, broker.port)
            fleet.run_until(lambda: all(device.version for device in fleet.devices))
        for device in fleet.devices:
            device.screens = not old
        measure_uploads(office, fleet, meter, panel.between(live_from))
        measure_rollout(office, fleet, meter)
        measure_views(office, panel.stations[0], "cabinet-0")
        database_mb = (office.config.state_dir / "center.db").stat().st_size / 1e6
        day_mb = max(f.stat().st_size for f in office.config.state_dir.glob("archive/*")) / 1e6
        click.echo(f"The daemon's peak: {meter.peak_mb():,.0f} MB resident.")
        click.echo(f"On disk: center.db {database_mb:,.0f} MB; a day of Parquet {day_mb:.1f} MB.")


if __name__ == "__main__":
    main()
