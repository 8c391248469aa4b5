"""The demo's center and cabinets: ordinary configuration files, and the ordinary commands."""

import json
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from edgefc.core.errors import EdgefcError
from edgefc.core.times import format_time
from edgefc.demo import SAMPLE, SAMPLE_ZONE

NETWORK = "demo"
USUAL_PAGE_PORT = 8080
STOP_S = 10

SHARED_KEYS = f"""\
network = "{NETWORK}"
interval = "15min"
timezone = "{SAMPLE_ZONE}"
"""


class Play(NamedTuple):
    """The keys that keep the cabinets' replays in step."""

    start: int
    end: int
    speed: float
    begin_at: float


class Network:
    """Whatever it starts is stopped when `stack` closes."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder = folder
        self.broker_port, self.page_port = _free_port(), _free_port(USUAL_PAGE_PORT)
        self.center_config = folder / "center.toml"
        self.center_config.write_text(
            f'{SHARED_KEYS}broker = "embedded://127.0.0.1:{self.broker_port}"\n'
            f'listen = "127.0.0.1:{self.page_port}"\nstations = "stations.csv"\n'
        )
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        stack.callback(self._stop)

    def write_cabinet(self, device: str, stations: Sequence[str], port: int, play: Play) -> Path:
        config = self.folder / f"{device}.toml"
        config.write_text(
            f'{SHARED_KEYS}device = "{device}"\nbroker = "mqtt://127.0.0.1:{port}"\n'
            f'state_dir = "{device}"\ntrusted_keys = ["keys/center.pub"]\n\n'
            f'[[source]]\nkind = "replay"\npath = {json.dumps(str(SAMPLE), ensure_ascii=False)}\n'
            f"stations = {json.dumps(stations)}\nspeed = {play.speed}\n"
            f'start = "{format_time(play.start)}"\nend = "{format_time(play.end)}"\n'
            f"begin_at = {format_time(play.begin_at)}\n",
            encoding="utf-8",
        )
        return config

    def start(self, name: str, *arguments: str | Path) -> subprocess.Popen[bytes]:
        with (self.folder / f"{name}.log").open("wb") as log:
            command = [sys.executable, "-m", "edgefc", *map(str, arguments)]
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self._processes[name]

    def run(self, name: str, *arguments: str | Path) -> None:
        self.start(name, *arguments).wait()
        self.check()

    def is_running(self, name: str) -> bool:
        return self._processes[name].poll() is None

    def check(self) -> None:
        for name, process in self._processes.items():
            if process.poll():
                said = (self.folder / f"{name}.log").read_text(errors="replace").splitlines()
                raise EdgefcError(f"the demo's {name} failed: {said[-1] if said else 'killed'}")

    def _stop(self) -> None:
        """The center goes last, since it holds the broker."""
        center = [process for name, process in self._processes.items() if name == "center"]
        for group in ([p for p in self._processes.values() if p not in center], center):
            for process in group:
                process.terminate()
            for process in group:
                with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
                    process.wait(STOP_S)
                process.kill()
                process.wait()


def _free_port(wanted: int = 0) -> int:
    try:
        with socket.create_server(("127.0.0.1", wanted)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        return _free_port()
