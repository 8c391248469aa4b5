"""What the agent waits for, and for how long. These waits are in real time."""

import time

from edgefc.agent.parts import Parts

NEIGHBOR_WAIT_S = 20.0  # a little over a source's grace, or a quarter of a slot if that is less
SHORTEST_NEIGHBOR_WAIT_S = 1.0  # in a fast replay

# A replay's first slots would otherwise be gone before anyone could hear of them.
CONNECT_WAIT_S = 3.0
OFFER_WAIT_S = 1.0
CUT_WAIT_S = 10.0  # once the center has answered, for it to cut and send a bundle


class Pace:
    """How long to wait for neighbors, and when a replay must hold still."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        usual_s = min(NEIGHBOR_WAIT_S, parts.config.interval_s / 4) / parts.intake.speed
        self.neighbor_wait_s = parts.config.neighbor_wait or max(usual_s, SHORTEST_NEIGHBOR_WAIT_S)
        self._started_at = time.monotonic()
        self._connected_at: float | None = None
        self._starting = parts.is_replay and parts.config.broker is not None

    def holds_replay(self) -> bool:
        """A replay can wait without loss, so it does rather than drop a forecast."""
        self._starting = self._starting and self._is_starting()
        return self._starting or (self._parts.is_replay and self._parts.connection.congested)

    def _is_starting(self) -> bool:
        parts, now = self._parts, time.monotonic()
        if not parts.connection.connected:
            return parts.connection.problem is None and now - self._started_at < CONNECT_WAIT_S
        self._connected_at = self._connected_at or now
        waited_s, center = now - self._connected_at, parts.center
        takes_bundles = bool(parts.config.trusted_keys)
        if center.outbox.in_touch:
            return ((takes_bundles and not center.offered) or center.busy) and waited_s < CUT_WAIT_S
        # An offer that the broker has retained comes before the center's answer, and is not one.
        return takes_bundles and parts.forecaster.entry is None and waited_s < OFFER_WAIT_S
