"""How an agent is doing, for `edgefc status`: from the agent if it runs, or else from its files.

A running agent answers on an abstract Unix socket, which needs no disk: a failed disk is one of
the things that it has to tell. The socket takes no input. This module stays light.
"""

import math
import socket
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from edgefc.agent.bundles.registry import Registry
from edgefc.agent.config import AgentConfig
from edgefc.agent.store.reader import State, stored_state
from edgefc.core.daemon import is_locked
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Quality
from edgefc.protocol.fields import Time, to_time
from edgefc.protocol.messages import Forecast, Status

PATIENCE_S = 5
POLL_S = 0.25


class Counted(msgspec.Struct, frozen=True):
    """A station's vehicles in the slot in progress, and its newest reading. None is unknown."""

    so_far: float | None
    slot: Time | None = None
    value: float | None = None
    quality: Quality | None = None


class Report(Status, frozen=True, kw_only=True):
    """The published status, with what only matters on the spot. `online` is the broker link."""

    running: bool
    last_slot: Time | None = None
    center_answers: bool = False
    counts: dict[str, Counted] = msgspec.field(default_factory=dict)
    forecasts: tuple[Forecast, ...] = ()  # the newest, its neighbors' among them
    next_forecast: Time | None = None  # it comes once the sources have reported until then


def read_report(config: AgentConfig) -> Report:
    """The running agent's report, or else what its files say."""
    with suppress(OSError, msgspec.DecodeError), socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(PATIENCE_S)
        channel.connect(_address(config.state_dir))
        return msgspec.json.decode(channel.makefile("rb").read(), type=Report)
    return _from_files(config)


def follow_forecasts(
    config: AgentConfig, stations: Collection[str], seconds: float | None
) -> Generator[Forecast, None, None]:
    """Yield the running agent's forecasts, then each new one: of its own stations or those named.

    It waits for an agent that is not running, and goes on forever unless `seconds` is given.
    """
    deadline = time.monotonic() + (seconds or math.inf)
    before: dict[str, Forecast] = {}
    while True:
        for forecast in read_report(config).forecasts:
            wanted = forecast.station in stations if stations else forecast.role == "own"
            if wanted and before.get(forecast.station) != forecast:
                before[forecast.station] = forecast
                yield forecast
        if time.monotonic() >= deadline:
            return
        time.sleep(POLL_S)


@contextmanager
def serving(state_dir: Path, report: Callable[[], Report | None]) -> Iterator[None]:
    """Answer `read_report` from another thread. Off Linux there is no such socket."""

    def serve() -> None:
        with suppress(OSError):  # closed
            while True:
                with server.accept()[0] as caller, suppress(OSError):
                    caller.settimeout(PATIENCE_S)
                    caller.sendall(msgspec.json.encode(report()))

    with socket.socket(socket.AF_UNIX) as server:
        with suppress(OSError):
            server.bind(_address(state_dir))
            server.listen()
            threading.Thread(target=serve, name="report", daemon=True).start()
        yield
        with suppress(OSError):
            server.shutdown(socket.SHUT_RDWR)


def _address(state_dir: Path) -> str:
    folder = state_dir.stat()
    return f"\0edgefc-agent-{folder.st_dev}-{folder.st_ino}"


def _from_files(config: AgentConfig) -> Report:
    record, problems = Registry(config.state_dir).record, []
    try:
        state = stored_state(config.state_dir) or State()
    except EdgefcError as error:
        state, problems = State(), [str(error)]
    return Report(
        device=config.device,
        online=False,
        running=is_locked(config.state_dir),
        model=record.current.model if record.current else "cold",
        model_version=record.version,
        on_trial=record.on_trial,
        refused=record.refused,
        backlog=state.backlog,
        lost=state.lost,
        last_slot=None if state.last_slot is None else to_time(state.last_slot),
        problems=problems,
    )
