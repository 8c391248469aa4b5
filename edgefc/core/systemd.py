"""systemd's notify protocol. Outside systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress

LONGEST_WAIT_S = 30.0  # with no watchdog; a finite wait suits every caller


class Notifier:
    """Tells systemd that a daemon is ready, alive or stopping."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = f"\0{address[1:]}" if address.startswith("@") else address
        self._period_s = _watchdog_period_s()
        self._pinged = float("-inf")
        self._status = ""

    @property
    def longest_wait_s(self) -> float:
        """How long the main loop may sleep between calls of `progress`."""
        return min(self._period_s / 8, LONGEST_WAIT_S)

    def ready(self) -> None:
        self._send("READY=1")

    def status(self, text: str) -> None:
        """Set the line that `systemctl status` shows."""
        line = " ".join(text.split())  # a line break would begin another command
        if line != self._status:
            self._status = line
            self._send(f"STATUS={line:.500}")

    def progress(self) -> None:
        """Ping the watchdog when due. Call it from the main loop, so that a hang stops it."""
        # Early by one wait, so that no gap is longer than half the period.
        if time.monotonic() - self._pinged > self._period_s / 2 - self.longest_wait_s:
            self._pinged = time.monotonic()
            self._send("WATCHDOG=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.settimeout(1)
                channel.sendto(message.encode(errors="replace"), self._address)


def _watchdog_period_s() -> float:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID") in (None, str(os.getpid()))
    period = int(microseconds) / 1e6 if ours and microseconds.isdecimal() else 0
    return period or float("inf")
