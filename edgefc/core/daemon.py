"""What both daemons need of their process: a log, a clean stop, and a folder to themselves."""

import fcntl
import logging
import os
import pwd
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from edgefc.core.durable import make_folder
from edgefc.core.errors import EdgefcError

MAX_LINE = 1000  # characters; a message may quote what a stranger sent
MAX_KINDS = 1000  # that a rate-limited log remembers
LOCK_PATIENCE_S = 1.0  # `is_locked` in another process holds the lock for an instant
_SYSLOG_PRIORITIES = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class _OneLine(logging.Formatter):
    """Control characters are spelled out, so that quoted text cannot forge a line."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in record.message[:MAX_LINE])
        if _stderr_is_journal():  # which adds the time, and reads the priority
            return f"<{_SYSLOG_PRIORITIES.get(record.levelname, 6)}>{text}"
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{moment} {record.levelname.lower()}: {text}"


def start_logging(level: int = logging.INFO) -> None:
    """Send the log to standard error. Libraries are heard only when they warn."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("edgefc", "firmware_bridge"):
        logging.getLogger(package).setLevel(level)


def _stderr_is_journal() -> bool:
    stream = os.fstat(2)
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class RateLimitedLog:
    """One line of each kind per period. The next says how many were left out."""

    def __init__(self, logger: logging.Logger, every_s: float = 60) -> None:
        self._logger = logger
        self._every_s = every_s
        self._lock = threading.Lock()
        self._kinds: dict[str, tuple[float, int]] = {}  # when last logged, and how many since

    def info(self, kind: str, message: str) -> None:
        self._log(logging.INFO, kind, message)

    def warning(self, kind: str, message: str) -> None:
        self._log(logging.WARNING, kind, message)

    def _log(self, level: int, kind: str, message: str) -> None:
        with self._lock:
            if kind not in self._kinds and len(self._kinds) >= MAX_KINDS:
                kind = ""  # all further kinds share one allowance
            logged, left_out = self._kinds.get(kind, (float("-inf"), 0))
            if time.monotonic() - logged < self._every_s:
                self._kinds[kind] = logged, left_out + 1
                return
            self._kinds[kind] = time.monotonic(), 0
        self._logger.log(level, "%s%s", message, f" ({left_out:,} more before)" if left_out else "")


def stop_on_signals(stop: Callable[[], object]) -> None:
    """Call `stop` on SIGTERM or SIGINT.

    It runs in a thread of its own: a handler that took a lock could interrupt the lock's holder.
    """
    signaled, signaling = os.pipe()

    def wait() -> None:
        while os.read(signaled, 1):
            stop()

    threading.Thread(target=wait, name="signals", daemon=True).start()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os.write(signaling, b"!"))


def become_owner(folder: Path) -> None:
    """Under sudo, go on as the user who owns a daemon's folder, for the rest of the process.

    What a command then writes there, even SQLite's files beside a database, the daemon can use.
    """
    if os.geteuid() != 0 or not folder.is_dir() or (owner := folder.stat()).st_uid == 0:
        return
    try:
        os.initgroups(pwd.getpwuid(owner.st_uid).pw_name, owner.st_gid)
    except KeyError:  # a card from another machine
        os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Hold a folder for this process. Locking the folder itself works on a full disk."""
    make_folder(folder)
    with _opened(folder) as descriptor:
        deadline = time.monotonic() + LOCK_PATIENCE_S
        while not _try_lock(descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise EdgefcError(
                    f"{folder} is in use by another edgefc that is already running. "
                    "Stop it, or give this one its own state_dir."
                )
            time.sleep(0.05)
        yield


def is_locked(folder: Path) -> bool:
    """Whether a running edgefc holds this folder."""
    if not folder.is_dir():
        return False
    with _opened(folder) as descriptor:
        return not _try_lock(descriptor, fcntl.LOCK_SH)


@contextmanager
def _opened(folder: Path) -> Iterator[int]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
