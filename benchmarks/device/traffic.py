"""What a cellular plan and an SD card care about, for a cabinet of 8 stations at 5 minutes."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.device.bench import Bench, add_cabinet, configure, roll_out
from benchmarks.device.usage import usage_of
from benchmarks.field.site import Cabinet, Outcome, Site, patiently
from edgefc.agent.bundles.registry import Registry
from edgefc.core.arrays import Ints
from edgefc.core.times import DAY
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.container import read_manifest
from edgefc.protocol.session import KEEPALIVE_S
from tests.support.proxy import Proxy

STATIONS = 8
MONTH_DAYS = 30
MOST_MB_A_MONTH = 150
SPEED = 1200  # four slots a second, so that each slot's messages travel by themselves
HEAD_START = timedelta(seconds=20)  # for both agents to be up when their replays begin
HEADER_BYTES = 52  # IPv4, and TCP with timestamps
PING_BYTES = 2 * 2 + 3 * HEADER_BYTES  # the ping, its answer, and TCP's acknowledgment of that
PROTOCOL_BYTES = 20_000  # for the offer, the names of the parts, and the statuses
LINK_PACKET_BYTES = 1400  # loopback carries a bundle in far larger packets than a modem does


def day(bench: Bench) -> Outcome:
    """A second cabinet owns the other 15 stations. The day ends with a refit of `blend`."""
    refit, install = bench.bundle("blend", day=1), bench.installs.whole
    with bench.site("blend") as site:
        ours = add_cabinet(site, install, bench.live(slice(STATIONS), days=1))
        other = add_cabinet(site, install, bench.live(slice(STATIONS, None), days=1))
        begin_at = datetime.now(UTC) + HEAD_START
        before = _counted(ours.link)
        for cabinet in (ours, other):
            configure(cabinet, speed=SPEED, begin_at=begin_at)
            cabinet.start()
        for cabinet in (ours, other):
            cabinet.finish()
        (up, down), packets = _counted(ours.link) - before, ours.link.packets
        written = usage_of(ours.pid).written_bytes
        refit_bytes = _fetch(site, ours, refit)
        refit_written = usage_of(ours.pid).written_bytes - written
    # A fast replay has hardly any pings, and so they are added.
    headers = HEADER_BYTES * (packets + 2 * refit_bytes / LINK_PACKET_BYTES)
    daily = {
        "messages": up + down,
        "refits": refit_bytes,
        "TCP/IP headers": headers,
        "pings": PING_BYTES * DAY / KEEPALIVE_S,
    }
    monthly = {f"MB a month: {name}": MONTH_DAYS * size / 1e6 for name, size in daily.items()}
    outcome = Outcome(
        {
            "kB sent per station and day": up / STATIONS / 1000,
            "kB received per station and day": down / STATIONS / 1000,
            "kB written per station and day": written / STATIONS / 1000,
            "kB written for a refit": refit_written / 1000,
            **monthly,
            "MB a month in all": sum(monthly.values()),
        }
    )
    outcome.expect(sum(monthly.values()) < MOST_MB_A_MONTH, f"under {MOST_MB_A_MONTH} MB a month")
    return outcome


def refits(bench: Bench, model: str) -> Outcome:
    """Two daily refits in a row, beside the size of the bundle that the device then holds."""
    outcome, bundles = Outcome(), {day: bench.bundle(model, day) for day in (1, 2)}
    with bench.site(model) as site:
        cabinet = add_cabinet(site, bench.installs.whole, bench.live(slice(STATIONS), days=1))
        with cabinet:
            patiently(lambda: cabinet.report.center_answers, "the center")
            for day, bundle in bundles.items():
                fetched = _fetch(site, cabinet, bundle)
                shelf = Registry(cabinet.config.state_dir)
                previous, current = (
                    _blobs(shelf.path(entry))
                    for entry in (shelf.record.previous, shelf.record.current)
                )
                size = shelf.path(shelf.record.current).stat().st_size
                held = sum(stored for name, stored in current.items() if name in previous)
                outcome.figures |= {
                    f"kB in the bundle of day {day}": size / 1000,
                    f"kB of it held already, day {day}": held / 1000,
                    f"kB sent and received, day {day}": fetched / 1000,
                }
                outcome.expect(fetched < size - held + PROTOCOL_BYTES, "nothing held is sent again")
    return outcome


def _fetch(site: Site, cabinet: Cabinet, bundle: Bundle) -> int:
    before = _counted(cabinet.link)
    roll_out(site, cabinet, bundle)
    return int((_counted(cabinet.link) - before).sum())


def _counted(link: Proxy) -> Ints:
    return np.array([link.bytes_up, link.bytes_down])


def _blobs(path: Path) -> dict[str, int]:
    return {blob.sha256: blob.stored for blob in read_manifest(path.read_bytes()).blobs}
