"""A week of real counts on three cabinets, with what goes wrong in the field, at random.

Detectors overflow, or count ten times over for a day. Cabinets lose their power or their link, and
the center and the broker go down. The broker takes only small packets, and every store begins with
a day's backlog at another interval. At each slot a subscriber and the center's page are checked.
"""

import json
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from http.client import HTTPException
from pathlib import Path
from random import Random
from urllib.request import urlopen

import numpy as np

from benchmarks.field.site import FLAT_OUT, Cabinet, Outcome, Site, open_site, summed
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time, parse_time
from tests.support.brokers import QUEUING, Listener
from tests.support.traffic import write_counts

CABINETS = (slice(0, 7), slice(7, 10), slice(10, 12))  # the first holds its own neighbors
SLOT_S = 3.5  # of real time; the center's shortest patience is then three slots, as in the field
LOOK_AT = 0.7  # of a slot, after the one before has closed
CURRENT_SLOTS = 3  # a forecast from one of so many newest slots is current
START_UP_S = 20
OVERFLOW, OVERFLOWS, TENFOLD_DAYS = 65_535, 12, 3
FAULT_SLOTS, CALM_SLOTS = (4, 24), (8, 30)
REFITS = 3

Action = Callable[[], object]


def run(
    folder: Path, history: Panel, fine: Panel, model: str, *, seed: int, interval_s: int
) -> Outcome:
    """`fine` is the day of backlog and then the week, at a shorter interval than `interval_s`."""
    random, outcome, true = Random(seed), Outcome(), summed(fine, interval_s)
    begin = true.start + DAY
    spoiled = _with_faults(fine, begin, interval_s, random)
    slots = range(begin, true.end, interval_s)
    keys = {"refit_every": f"{len(slots) * SLOT_S / REFITS:.0f}s"}
    broker = f"{QUEUING}max_packet_size 20000\n"
    with (
        open_site(folder, summed(history, interval_s), model, broker, **keys) as site,
        Listener(site.broker, "edgefc/v1/+/forecast/#") as listener,
    ):
        for stations in CABINETS:
            _add_cabinet(site, spoiled.select(spoiled.stations[stations]), begin, interval_s)
        began_at, speed = time.time() + START_UP_S, interval_s / SLOT_S
        begin_at = datetime.fromtimestamp(began_at - DAY / speed, UTC)
        for cabinet in site.cabinets:
            cabinet.configure({"speed": speed, "begin_at": begin_at})
            cabinet.start()
        plan, faults = _plan(site, len(slots), random)
        watch = Watch(site, listener, true)
        for number, slot in enumerate(slots):
            time.sleep(max(began_at + (number + 1 + LOOK_AT) * SLOT_S - time.time(), 0))
            watch.check(slot)
            for action in plan[number]:
                action()
        for cabinet in site.cabinets:
            cabinet.finish()
        outcome.figures |= faults
        watch.report(outcome)
        site.audit(outcome)
        _count_suspect(site, true, summed(spoiled, interval_s), outcome)
    return outcome


class Watch:
    """Holds what a subscriber hears against what the center shows, and against the truth."""

    def __init__(self, site: Site, listener: Listener, true: Panel) -> None:
        self._url = f"http://{site.office.config.listen}/api/stations"
        self._listener, self._interval_s = listener, true.interval_s
        self._highest = dict(zip(true.stations, np.nanmax(true.values, axis=0), strict=True))
        self._newest: dict[str, tuple[int, str]] = dict.fromkeys(true.stations, (0, ""))
        self._seen: Counter[str] = Counter()
        self._silent: list[str] = []
        self._worst = 0.0

    def check(self, slot: int) -> None:
        """`slot` is the newest that has closed."""
        stale = self._shown_stale()
        self._take_forecasts(slot)
        for station, (origin, source) in self._newest.items():
            if origin > slot - CURRENT_SLOTS * self._interval_s:
                self._seen[f"current, from {source}"] += 1
            elif station in stale:
                self._seen["shown as stale"] += 1
            else:
                self._silent.append(f"{station} at {format_time(slot)}")

    def report(self, outcome: Outcome) -> None:
        outcome.figures |= {f"station-slots {what}": n for what, n in sorted(self._seen.items())}
        outcome.figures["station-slots neither current nor shown as stale"] = len(self._silent)
        outcome.figures["highest forecast, over its station's true maximum"] = self._worst
        outcome.expect(not self._silent, f"current or shown as stale: {self._silent[:20]}")
        outcome.expect(self._worst <= 2, "no forecast over twice the true maximum")

    def _shown_stale(self) -> set[str]:
        """None while the center is down: then a stand-in must have a current forecast."""
        try:
            with urlopen(self._url, timeout=SLOT_S) as answer:
                return {row["station"] for row in json.load(answer) if row["stale"]}
        except (OSError, HTTPException):
            return set()

    def _take_forecasts(self, slot: int) -> None:
        taken = self._listener.messages[:]
        del self._listener.messages[: len(taken)]
        for forecast in (json.loads(message.payload) for message in taken if message.payload):
            station, origin = forecast["station"], parse_time(forecast["origin"], "UTC")
            source = "its own cabinet" if forecast["role"] == "own" else "another cabinet"
            source = "the center" if forecast["device"] == "center" else source
            # Before any replay has connected, the center forecasts by the wall clock.
            if origin <= slot + CURRENT_SLOTS * self._interval_s:
                self._newest[station] = max(self._newest[station], (origin, source))
            self._worst = max(self._worst, max(forecast["value"]) / float(self._highest[station]))


def _with_faults(fine: Panel, begin: int, interval_s: int, random: Random) -> Panel:
    values, day = fine.values.copy(), DAY // fine.interval_s
    first, step = (begin - fine.start) // fine.interval_s, interval_s // fine.interval_s
    for column in random.sample(range(len(fine.stations)), TENFOLD_DAYS):
        row = random.randrange(first, len(values) - day, step)
        values[row : row + day, column] *= 10
    for _ in range(OVERFLOWS):
        values[random.randrange(first, len(values)), random.randrange(len(fine.stations))] = (
            OVERFLOW
        )
    return replace(fine, values=values)


def _add_cabinet(site: Site, fine: Panel, begin: int, interval_s: int) -> None:
    """Stopped, with what it counted before `begin` at the shorter interval in its store."""
    cabinet = site.add_cabinet(fine)
    cabinet.link.refusing = True
    cabinet.configure({"speed": FLAT_OUT, "end": format_time(begin)})
    with cabinet:
        cabinet.play_until(begin)
        cabinet.stop()
    cabinet.link.refusing, cabinet.panel = False, summed(fine, interval_s)
    write_counts(cabinet.panel, cabinet.counts_path)


def _plan(site: Site, slots: int, random: Random) -> tuple[dict[int, list[Action]], Counter[str]]:
    """What to do after each slot. One cabinet is out at a time, and so is the center or broker."""
    in_field = [fault for cabinet in site.cabinets for fault in _faults_of(cabinet)]
    in_office = [
        ("outages of the center", site.center.kill, site.center.start),
        ("outages of the broker", site.broker.stop, site.broker.start),
    ]
    plan: dict[int, list[Action]] = defaultdict(list)
    faults: Counter[str] = Counter()
    for kinds in (in_field, in_office):
        end = 0
        while True:
            start = end + random.randint(*CALM_SLOTS)
            if (end := start + random.randint(*FAULT_SLOTS)) >= slots - CALM_SLOTS[0]:
                break
            name, cause, repair = random.choice(kinds)
            plan[start].append(cause)
            plan[end].append(repair)
            faults[name] += 1
    return plan, faults


def _faults_of(cabinet: Cabinet) -> Sequence[tuple[str, Action, Action]]:
    link = cabinet.link

    def unplug(refusing: bool) -> None:
        link.refusing = refusing
        link.cut()

    return [
        ("power cuts of a cabinet", cabinet.kill, cabinet.start),
        ("cut links", lambda: unplug(True), lambda: unplug(False)),
        ("half-open links", link.stall, link.resume),
    ]


def _count_suspect(site: Site, true: Panel, played: Panel, outcome: Outcome) -> None:
    trusted = site.office.archive.panel(true.stations, true.start, true.end).values
    doubted, bad = np.isnan(trusted), played.values != true.values
    outcome.figures |= {
        "bad readings": int(bad.sum()),
        "of them suspect": int((bad & doubted).sum()),
        "sound readings that are suspect": int((~bad & doubted).sum()),
    }
    outcome.expect(doubted[played.values >= OVERFLOW].all(), "every overflow is suspect")
