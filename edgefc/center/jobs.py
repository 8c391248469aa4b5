"""Work in a process of its own, which can crash or run out of memory without harming the center.

A job holds one end of a pipe to the center. When that closes, however the center ended, the job
kills itself and every process that it started.
"""

import importlib
import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NamedTuple

from edgefc.core.errors import EdgefcError
from edgefc.core.times import format_duration

OUT_OF_MEMORY = "Give the center more memory, or a shorter window"


class Done(NamedTuple):
    """How a job ended: with a result, or with why it failed."""

    result: Any = None
    failure: str | None = None  # one line


class Job:
    """A function that runs in a process of its own.

    Calls "module:function", so that the center need not import what only the job uses.
    """

    def __init__(
        self, function: str, *arguments: object, timeout_s: float, descriptors: Sequence[int] = ()
    ) -> None:
        self._timeout_s = timeout_s
        self._deadline = time.monotonic() + timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._done: Done | None = None
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (the call, then its outcome)
            pickle.dump((function, arguments), self._file)
            self._file.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(self._file.fileno()), function],
                stdin=subprocess.PIPE,
                pass_fds=[self._file.fileno(), *descriptors],
                start_new_session=True,
                env={name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"},
            )
        except OSError as error:
            self._done = Done(failure=f"it could not be started: {error.strerror}")

    def poll(self) -> Done | None:
        """Return how the job ended, or None while it runs."""
        if self._process is None:
            return self._done
        if (status := self._process.poll()) is not None:
            self._done = self._read_outcome() if status == 0 else Done(failure=_describe(status))
        elif time.monotonic() > self._deadline:
            self._done = Done(failure=f"it was stopped after {format_duration(self._timeout_s)}")
        if self._done:
            self.stop()
        return self._done

    def stop(self) -> None:
        """Kill the job and all that it started."""
        if process := self._process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
            self._file.close()
            self._process = None

    def _read_outcome(self) -> Done:
        self._file.seek(0)
        return Done(*pickle.load(self._file))


class Service:
    """A job that stays, with what it has loaded, and answers one call at a time.

    `maker` is "module:Class". It is made from `arguments`, and its instance is what is called.
    """

    def __init__(self, maker: str, *arguments: object, timeout_s: float) -> None:
        self._timeout_s, self._deadline = timeout_s, math.inf
        self._pipe, theirs = Pipe()
        with theirs:
            serving = f"{__name__}:_serve", theirs.fileno(), maker, arguments
            self._job = Job(*serving, timeout_s=math.inf, descriptors=[theirs.fileno()])
        self._thread = ThreadPoolExecutor(1, "service")  # since a pipe may block either way
        self._answer: Future[Any] | None = None

    @property
    def busy(self) -> bool:
        """Whether a call has yet to be collected with `poll`."""
        return self._answer is not None

    def ask(self, *arguments: object) -> None:
        """Start a call."""
        self._deadline = time.monotonic() + self._timeout_s
        self._answer = self._thread.submit(self._exchange, arguments)

    def poll(self) -> Done | None:
        """Return a call's outcome once, or None until there is one. After a failure, `stop` it."""
        answer = self._answer
        if answer and answer.done() and not answer.exception():
            self._answer = None
            return Done(answer.result())
        if answer and time.monotonic() > self._deadline:
            return Done(failure=f"it was stopped after {format_duration(self._timeout_s)}")
        return self._job.poll()

    def stop(self) -> None:
        """Kill the process."""
        self._job.stop()
        self._thread.shutdown()
        self._pipe.close()

    def _exchange(self, arguments: tuple[object, ...]) -> Any:
        self._pipe.send(arguments)
        return self._pipe.recv()


def _serve(descriptor: int, maker: str, arguments: tuple[object, ...]) -> None:
    pipe, answer = Connection(descriptor), _find(maker)(*arguments)
    with suppress(EOFError, ConnectionError):  # the center has ended
        while True:
            pipe.send(answer(*pipe.recv()))


def _find(function: str) -> Any:
    module, name = function.split(":")
    return getattr(importlib.import_module(module), name)


def _describe(status: int) -> str:
    if status == -signal.SIGKILL:
        return f"it was killed, most likely for want of memory. {OUT_OF_MEMORY}"
    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return f"it crashed ({cause}). See the center's log"


def _call(function: str, arguments: tuple[object, ...]) -> Done:
    try:
        return Done(_find(function)(*arguments))
    except (EdgefcError, OSError) as error:
        return Done(failure=str(error).removesuffix("."))
    except MemoryError:
        return Done(failure=f"it ran out of memory. {OUT_OF_MEMORY}")
    except Exception as error:
        traceback.print_exc()  # a fault of ours, which someone will want to report
        return Done(failure=f"it crashed ({type(error).__name__}: {error!s:.300})")


def _end_with_center() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


def _main(descriptor: int) -> None:
    threading.Thread(target=_end_with_center, daemon=True).start()
    with suppress(OSError):  # Linux then picks this process, not the center, when memory runs out
        Path("/proc/self/oom_score_adj").write_text("1000")
    with os.fdopen(descriptor, "r+b") as file:
        done = _call(*pickle.load(file))
        file.seek(0)
        pickle.dump(tuple(done), file)


if __name__ == "__main__":
    _main(int(sys.argv[1]))
