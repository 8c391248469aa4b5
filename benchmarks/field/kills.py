"""Agents, center and broker are killed at random, and the links cut, stalled and delayed.

The seed fixes each part's run of faults. What a fault interrupts is up to the machine's timing.
"""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from random import Random

from benchmarks.field.site import Cabinet, Outcome, Site, open_site, patiently
from edgefc.core.daemon import is_locked
from edgefc.core.panel import Panel
from tests.support.daemons import Daemon
from tests.support.proxy import Proxy

REFITS = 6  # due during the replay, so that kills also meet refits and downloads
IN_START_UP = 0.1  # the share of kills that do not wait until the victim is at work
LONGEST_DOWN_S = 2
LONGEST_DELAY_S = 2
LONGEST_LINK_FAULT_S = 5


def run(
    folder: Path,
    history: Panel,
    live: Panel,
    model: str,
    *,
    seed: int,
    agents: int = 5,
    kills: int = 200,
    seconds: float = 480,
) -> Outcome:
    outcome = Outcome()
    with open_site(folder, history, model, refit_every=f"{seconds / REFITS:.0f}s") as site:
        replay = {"speed": (live.end - live.start) / seconds, "begin_at": datetime.now(UTC)}
        for index in range(agents):
            cabinet = site.add_cabinet(live.select(live.stations[index::agents]))
            cabinet.configure(replay)
            cabinet.start()
        outcome.figures |= Storm(site, seed, kills, seconds).blow()
        for cabinet in site.cabinets:
            cabinet.finish()
        outcome.figures["newest version"] = patiently(lambda: _settled(site), "the newest bundle")
        site.audit(outcome)
    return outcome


class Storm:
    """Each process and each link has a thread that torments it."""

    def __init__(self, site: Site, seed: int, kills: int, seconds: float) -> None:
        self._site, self._seed = site, seed
        self._kills_each = math.ceil(kills / (len(site.cabinets) + 2))
        self._longest_up_s = seconds / self._kills_each  # half of the time goes to starting again
        self._over = threading.Event()

    def blow(self) -> Counter[str]:
        site = self._site
        cabinets, center_dir = site.cabinets, site.office.config.state_dir
        victims = [
            (site.broker.stop, site.broker.start, lambda: any(c.report.online for c in cabinets)),
            (partial(_kill, site.center), site.center.start, lambda: is_locked(center_dir)),
            *((partial(_kill, c), c.start, lambda c=c: c.report.instance) for c in cabinets),
        ]
        with ThreadPoolExecutor(2 * len(victims)) as pool:
            killers = [pool.submit(self._torment, n, *victim) for n, victim in enumerate(victims)]
            spoilers = [pool.submit(self._spoil, cabinet) for cabinet in cabinets]
            try:
                blows = sum((killer.result() for killer in killers), Counter())
            finally:
                self._over.set()
            return sum((spoiler.result() for spoiler in spoilers), blows)

    def _torment(
        self, number: int, kill: Callable, start: Callable, is_at_work: Callable
    ) -> Counter[str]:
        random, blows = Random(f"{self._seed}:{number}"), Counter()
        for _ in range(self._kills_each):
            if random.random() < IN_START_UP:
                time.sleep(random.random())
            else:
                patiently(is_at_work, "a victim to be at work")
                time.sleep(random.uniform(0, self._longest_up_s))
            blows["kills"] += 1
            blows["kills before the replay had ended"] += self._is_playing()
            kill()
            time.sleep(random.uniform(0, LONGEST_DOWN_S))
            start()
        return blows

    def _spoil(self, cabinet: Cabinet) -> Counter[str]:
        random, blows = Random(f"{self._seed}:{cabinet.device}"), Counter()
        while not self._over.wait(random.uniform(0, self._longest_up_s)):
            blows[_fault(cabinet.link, random)] += 1
        return blows

    def _is_playing(self) -> bool:
        return any(each.played_until < each.panel.end for each in self._site.cabinets)


def _kill(daemon: Daemon) -> None:
    if not daemon.running:
        raise RuntimeError(f"a daemon died by itself:\n{daemon.log[-2000:]}")
    daemon.kill()


def _fault(link: Proxy, random: Random) -> str:
    kind = random.choice(["cuts", "stalls", "delays"])
    if kind == "stalls":
        link.stall()
    elif kind == "delays":
        link.delay_s = random.uniform(0, LONGEST_DELAY_S)
    else:
        link.cut()
    time.sleep(random.uniform(0, LONGEST_LINK_FAULT_S))
    link.delay_s = 0
    link.resume()
    return kind


def _settled(site: Site) -> int | None:
    """The version in service, once no refit is running and each device says that it runs it."""
    overview = site.office.overview()
    if overview.refitting or overview.trial or not overview.connected:
        return None
    offered = {row.device: row.offered_version for row in overview.devices}
    running = {cabinet.device: cabinet.report.model_version for cabinet in site.cabinets}
    settled = running == offered and overview.serving.running == len(running)
    return overview.serving.model.version if settled else None
