"""The daemon's loop. One thread does all the work; others only wake it."""

import logging
import threading
import time
from contextlib import suppress
from typing import NamedTuple, get_args

from edgefc.agent.forecasting.runner import Runner
from edgefc.agent.intake import ClosedSlot
from edgefc.agent.memory import keep_memory_low, release_memory
from edgefc.agent.pace import Pace
from edgefc.agent.parts import Parts, open_parts
from edgefc.agent.screening import Screening
from edgefc.agent.setup import Setup
from edgefc.agent.status.health import Health
from edgefc.agent.status.report import serving
from edgefc.agent.uplink.backfill import Backfill
from edgefc.core.daemon import stop_on_signals
from edgefc.core.times import slot_at
from edgefc.protocol.connection import Connected, Received
from edgefc.protocol.messages import Counts
from edgefc.protocol.topics import ReplyKind, Topics

IDLE_WAIT_S = 1.0  # how soon a retry, or a command's change of bundle, is noticed
HELD_WAIT_S = 0.1

log = logging.getLogger(__name__)


class Waiting(NamedTuple):
    """A slot that has been shared, and is forecast from once the neighbors have shared theirs."""

    slot: int
    until: float  # monotonic


class Agent:
    """Takes each slot from the sources to the broker, one `turn` at a time."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self._screening = Screening(parts.config.state_dir, parts.config.interval_s, parts.store)
        self._screening.assume(parts.forecaster.track, parts.forecaster.on_trial)
        self.health = Health(parts, self._screening)
        self._pace = Pace(parts)
        self._waiting: Waiting | None = None
        self._unfinished = self._unfinished_slot()
        self._first_slot = int(parts.intake.now() or 0)  # of a replay, which has yet to start
        self._recalled_for: Runner | None = None
        self._listen()
        parts.connection.start()
        parts.intake.start()

    def turn(self) -> float:
        """Do what is due, and return the seconds until there may be more."""
        parts = self.parts
        for news in parts.connection.receive():
            self._take(news)
        if not self._waiting:
            self._follow_bundle()
        held = self._pace.holds_replay()
        if not held:
            self._advance()
        parts.publisher.send_events(parts.events)
        self.health.update()
        parts.center.speak()
        if parts.store.problem:
            parts.store.save()
        if held:
            return HELD_WAIT_S
        if self._waiting:
            return self._waiting.until - time.monotonic()
        return parts.intake.seconds_to_next()

    def finish(self) -> None:
        """Publish what is pending, say that we go offline, and save what was learned."""
        if self._waiting:
            self._forecast(self._waiting.slot)
        self.parts.publisher.send_events(self.parts.events)
        self.health.sign_off()
        self.parts.forecaster.checkpoint()

    def _advance(self) -> None:
        """The path of a slot: read, store, share, forecast, publish."""
        if self._unfinished is not None:
            self._share(self._unfinished)
        elif not self._waiting and (closed := self.parts.intake.poll(self.parts.forecaster.usual)):
            self._store(closed)
            if self.parts.is_replay or not closed.behind:
                self._share(closed.slot)
        if self._waiting and self._has_waited(self._waiting):
            self._forecast(self._waiting.slot)

    def _store(self, closed: ClosedSlot) -> None:
        store = self.parts.store
        if (last_slot := store.state.last_slot) is not None and closed.slot <= last_slot:
            store.state.repeats_until = max(last_slot, store.state.repeats_until or 0)
        readings, changes = self._screening.own([*closed.late, *closed.readings])
        self.parts.forecaster.revise(store.add(readings))
        self.health.activity.note(readings)
        store.state.last_slot, store.state.positions = closed.slot, closed.positions
        store.save()
        end = closed.slot + self.parts.config.interval_s
        for station, kind, text in closed.notices:
            self.parts.events.add(kind, text, station, None if kind == "clock" else end)
        for series, _, faulty, text in changes:
            kind = "detector_fault" if faulty else "detector_recovered"
            self.parts.events.add(kind, text, series, end)

    def _share(self, slot: int) -> None:
        self.parts.publisher.share(slot, self.parts.forecaster.shared)
        self._waiting = Waiting(slot, time.monotonic() + self._pace.neighbor_wait_s)
        self._unfinished = None

    def _has_waited(self, waiting: Waiting) -> bool:
        if not self.parts.connection.connected:
            return True
        return (
            not self.parts.neighbors.are_awaited(waiting.slot) or time.monotonic() >= waiting.until
        )

    def _forecast(self, slot: int) -> None:
        parts, self._waiting = self.parts, None
        forecasts = parts.forecaster.forecast(slot)
        parts.publisher.publish(slot, forecasts)
        if parts.registers:
            parts.registers.update(forecasts)
        parts.forecaster.checkpoint_if_due(slot)
        self._screening.save_if_due(slot)
        release_memory()

    def _unfinished_slot(self) -> int | None:
        """The last slot stored, if it is still the newest: its forecast may never have left."""
        last_slot, now = self.parts.store.state.last_slot, self.parts.intake.now()
        if last_slot is None or now is None:
            return None
        interval_s = self.parts.config.interval_s
        return last_slot if slot_at(now, interval_s) == last_slot + interval_s else None

    def _take(self, news: Connected | Received) -> None:
        parts = self.parts
        if isinstance(news, Connected):
            parts.neighbors.excuse()
            parts.publisher.repeat()
            self.health.repeat()
            parts.center.start_over()
        elif not isinstance(news.message, Counts):
            parts.center.take(news.message)
        elif (now := parts.intake.now()) is not None:
            readings = parts.neighbors.take(news.message, news.address.sender, news.retained, now)
            parts.forecaster.revise(parts.store.hear(self._screening.heard(readings)))

    def _follow_bundle(self) -> None:
        parts = self.parts
        with suppress(OSError):  # a failing disk; the bundle in memory serves on
            parts.shelf.refresh()
        parts.forecaster.follow_shelf()
        runner, now = parts.forecaster.track, parts.intake.now()
        self._screening.assume(runner, parts.forecaster.on_trial)
        if runner is not self._recalled_for and now is not None:
            self._recalled_for = runner
            self._listen()
            slot, is_plausible = self._next_slot(now), self._screening.is_plausible
            backfill = Backfill(parts.store, runner, slot, is_plausible) if runner else None
            parts.center.recall(backfill)
            release_memory()

    def _next_slot(self, now: float) -> int:
        """A replay that is catching up is behind its own clock."""
        parts, interval_s = self.parts, self.parts.config.interval_s
        if parts.is_replay:
            return max(self._first_slot, (parts.store.state.last_slot or 0) + interval_s)
        return slot_at(now, interval_s)

    def _listen(self) -> None:
        parts, topics = self.parts, Topics(self.parts.config.network)
        parts.neighbors.listen_to(inputs := parts.forecaster.inputs)
        replies = [topics.reply(kind, parts.config.device) for kind in get_args(ReplyKind)]
        counts = [topics.station("counts", station) for station in inputs]
        parts.connection.subscribe([*replies, *counts])


def run_agent(setup: Setup) -> None:
    """Run the daemon until SIGTERM or SIGINT."""
    woken, stopped = threading.Event(), threading.Event()

    def stop() -> None:
        stopped.set()
        woken.set()

    keep_memory_low()
    stop_on_signals(stop)
    with open_parts(setup, woken.set) as parts:
        agent, notifier = Agent(parts), parts.notifier
        log.info(
            "%s is running, with %d stations.", parts.config.device, len(parts.intake.stations)
        )
        with serving(parts.config.state_dir, lambda: agent.health.report):
            agent.health.update()
            notifier.ready()
            while not stopped.is_set():
                notifier.progress()
                woken.wait(min(agent.turn(), IDLE_WAIT_S, notifier.longest_wait_s))
                woken.clear()
            notifier.stopping()
            agent.finish()
    log.info("Stopped.")
