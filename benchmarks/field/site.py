"""What every trial sets up: a broker, a center with history, and cabinets that replay the rest."""

import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from edgefc.agent.config import read_config
from edgefc.agent.status.report import Report, read_report
from edgefc.core.panel import Panel
from edgefc.core.times import format_duration, parse_time
from tests.support.brokers import QUEUING, Listener, Mosquitto
from tests.support.center import Office, readings_of
from tests.support.daemons import Daemon, write_agent_config
from tests.support.proxy import Proxy
from tests.support.traffic import write_counts

T = TypeVar("T")

PATIENCE_S = 240  # for anything that should take seconds, on a busy machine
FLAT_OUT = 10**7  # a replay speed that no machine keeps up with


@dataclass
class Outcome:
    figures: dict[str, float] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    def expect(self, held: object, promise: str) -> None:
        if not held:
            self.failures.append(promise)

    def report(self, trial: str) -> str:
        figures = [f"  {round(figure, 2):>10,}  {label}" for label, figure in self.figures.items()]
        broken = [f"  broken: {promise}" for promise in self.failures]
        return "\n".join([f"{trial}: {'FAILED' if broken else 'held'}", *figures, *broken])


class Cabinet(Daemon):
    """An agent that replays `panel`, behind a link of its own."""

    def __init__(self, office: Office, device: str, panel: Panel, link: Proxy) -> None:
        self.device, self.panel, self.link = device, panel, link
        self._office, self._folder = office, office.folder.parent / device
        self._folder.mkdir()
        self.counts_path = write_counts(panel, self._folder / "counts.csv")
        path = self._folder / "agent.toml"
        super().__init__("agent", "run", "--config", path, log=self._folder / "agent.log")

    def configure(self, replay: dict[str, object], **keys: object) -> None:
        path = write_agent_config(
            self._folder,
            device=self.device,
            broker=self.link.url,
            interval=format_duration(self.panel.interval_s),
            trusted_keys=[self._office.public_key],
            source=[{"kind": "replay", "path": self.counts_path, **replay}],
            **keys,
        )
        self.config = read_config(path)

    @property
    def report(self) -> Report:
        return read_report(self.config)

    @property
    def played_until(self) -> int:
        slot = self.report.last_slot
        return int(slot.timestamp()) + self.panel.interval_s if slot else self.panel.start

    def play_until(self, end: int) -> None:
        """Wait for as long as the replay moves on."""
        while (reached := self.played_until) < end:
            patiently(lambda at=reached: self.played_until > at, "the next slot")

    def finish(self) -> None:
        self.play_until(self.panel.end)
        patiently(lambda: not self.report.backlog, "the last uploads")


@dataclass
class Site:
    folder: Path
    broker: Mosquitto
    office: Office
    center: Daemon
    _closing: ExitStack
    cabinets: list[Cabinet] = field(default_factory=list)

    def add_cabinet(self, panel: Panel) -> Cabinet:
        """Configure it, then start it."""
        link = self._closing.enter_context(Proxy(self.broker))
        cabinet = Cabinet(self.office, f"cabinet-{len(self.cabinets) + 1}", panel, link)
        self._closing.callback(cabinet.kill)
        self.cabinets.append(cabinet)
        return cabinet

    def audit(self, outcome: Outcome) -> None:
        """Stop everything, and hold the archive against what was replayed, row for row."""
        daemons = [*self.cabinets, self.center]
        outcome.expect(all(each.running and each.stop() == 0 for each in daemons), "a clean stop")
        outcome.expect(not any("Traceback" in each.log for each in daemons), "no traceback")
        sent = Counter(r[:3] for each in self.cabinets for r in readings_of(each.panel))
        stations = {station for each in self.cabinets for station in each.panel.stations}
        archived = self.office.archive.readings(start=self.cabinets[0].panel.start)
        kept = Counter(reading[:3] for reading in archived if reading.station in stations)
        lost, extra = (sent - kept).total(), (kept - sent).total()
        outcome.figures |= {"readings": sent.total(), "lost": lost, "doubled or altered": extra}
        outcome.expect(not lost and not extra, "the archive equals the input")
        databases = list(self.folder.glob("*/state/*.db"))
        outcome.expect(len(databases) >= len(daemons), "a database each")
        outcome.expect(not any("corrupt" in path.name for path in databases), "none is set aside")
        outcome.expect(all(map(_is_intact, databases)), "every database is intact")


@contextmanager
def open_site(
    folder: Path, history: Panel, model: str, broker_config: str = QUEUING, **keys: object
) -> Iterator[Site]:
    """Entered once the center has fitted its first model."""
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder / "broker", broker_config))
        interval = format_duration(history.interval_s)
        office = Office(folder / "center", broker.url, model=model, interval=interval, **keys)
        office.add_history(readings_of(history))
        center = Daemon("center", "run", "--config", office.path, log=office.folder / "center.log")
        stack.enter_context(center)
        patiently(lambda: office.overview().serving, "the first model")
        yield Site(folder, broker, office, center, stack)


def summed(panel: Panel, interval_s: int) -> Panel:
    """The same counts in longer slots."""
    values = panel.values.reshape(-1, interval_s // panel.interval_s, len(panel.stations))
    return replace(panel, interval_s=interval_s, values=values.sum(axis=1))


def patiently(condition: Callable[[], T | None], what: str) -> T:
    """The first true value. It looks seldom, to leave the processor to those that it watches."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.25)
    return result


def origins_heard(listener: Listener, stations: Sequence[str], last: int) -> list[set[int]]:
    """For each station, once a forecast from the `last` slot has come for them all."""

    def heard() -> list[set[int]] | None:
        origins = defaultdict(set)
        for forecast in listener.json():
            origins[forecast["station"]].add(parse_time(forecast["origin"], "UTC"))
        complete = all(last in origins[station] for station in stations)
        return [origins[station] for station in stations] if complete else None

    return patiently(heard, "the last forecasts")


def _is_intact(path: Path) -> bool:
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
