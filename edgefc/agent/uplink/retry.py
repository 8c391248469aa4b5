"""When to ask again. Like every wait on the network, it follows real time."""

import random
import time

FIRST_WAIT_S = 4.0  # a round trip on a poor cellular link


class Retry:
    """Due at once, and after each request that goes unanswered, twice as late."""

    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._due_at = self._wait_s = 0.0
        self.reset()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._due_at

    def sent(self) -> None:
        self._due_at = time.monotonic() + self._wait_s * random.uniform(0.8, 1)
        self._wait_s = min(2 * self._wait_s, self._longest_s)

    def reset(self) -> None:
        self._due_at, self._wait_s = float("-inf"), min(FIRST_WAIT_S, self._longest_s)
