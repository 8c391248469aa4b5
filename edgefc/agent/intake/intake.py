"""The agent's one door to its sources."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from edgefc.agent.intake.closed import ClosedSlot, Usual
from edgefc.agent.intake.config import SourceConfig
from edgefc.agent.intake.live import Live
from edgefc.agent.intake.playback import Playback
from edgefc.core.errors import EdgefcError
from firmware_bridge import Clock
from firmware_bridge.replay import ReplaySettings

POSITIONS_VERSION = 1


class Intake:
    """Closes slots in order, with data or without. Use it from one thread.

    `last_slot` and `positions` are as last stored. `wake` may be called from any thread, when
    `poll` has work. Slots go back only after the wall clock has gone back a long way.
    """

    def __init__(
        self,
        sources: Sequence[SourceConfig],
        *,
        interval_s: int,
        timezone: str,
        last_slot: int | None = None,
        positions: Mapping[str, Any] | None = None,
        wake: Callable[[], None] = lambda: None,
        clock: Clock | None = None,
    ) -> None:
        clock, positions = clock or Clock(), positions or {}
        if (version := positions.get("version", POSITIONS_VERSION)) > POSITIONS_VERSION:
            raise EdgefcError(
                f"The store holds source positions of version {version}, and this edgefc knows "
                f"{POSITIONS_VERSION}. Upgrade edgefc."
            )
        replays = [one.settings for one in sources if isinstance(one.settings, ReplaySettings)]
        self._slots = (
            Playback(replays, interval_s, timezone, last_slot, clock)
            if replays
            else Live(
                sources, interval_s, timezone, last_slot, positions.get("sources", {}), wake, clock
            )
        )
        for name, station in self._slots.stations.items():
            station.recall(positions.get("detectors", {}).get(name, {}))
        self.stations = tuple(self._slots.stations)
        self.speed = self._slots.speed  # seconds of the agent's clock in a real one

    def start(self) -> None:
        self._slots.start()

    def close(self) -> None:
        """Quick, even if a source hangs."""
        self._slots.close()

    def poll(self, usual: Usual) -> ClosedSlot | None:
        """The next slot, if it is ready to close. Never blocks."""
        if (closed := self._slots.poll(usual)) is None:
            return None
        positions = {
            "version": POSITIONS_VERSION,
            "sources": self._slots.positions(),
            "detectors": {name: one.remembered() for name, one in self._slots.stations.items()},
        }
        return replace(closed, positions=positions)

    def seconds_to_next(self) -> float:
        """Real seconds until `poll` may have something, unless `wake` is called first."""
        return self._slots.seconds_to_next()

    def now(self) -> float | None:
        """The replay's clock, or else the wall's; None while that is not trusted."""
        return self._slots.now()

    def cautions(self) -> list[str]:
        """What is amiss with sources that go on all the same, each with its fix."""
        return self._slots.cautions() if isinstance(self._slots, Live) else []

    def counted_since(self, start: float) -> dict[str, float]:
        """Each live station's vehicles from then on, of those that are yet to be stored."""
        return self._slots.counted_since(start) if isinstance(self._slots, Live) else {}

    def health(self) -> dict[str, str]:
        """`ok`, the fault in a few words or `NOT_JUDGED`, by station and `source NAME`."""
        stations = {name: station.health() for name, station in self._slots.stations.items()}
        return {**stations, **self._slots.source_health()}
