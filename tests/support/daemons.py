"""Agents and centers as real processes, and their configurations."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from datetime import datetime

from tests.support.brokers import free_port
from tests.support.commands import EDGEFC
from tests.support.traffic import ZONE

NETWORK = "test"


class Daemon:
    """`with` starts it, and kills whatever is left of it. Each start adds to the same log."""

    def __init__(self, *arguments, log, env=None):
        self.edgefc = EDGEFC  # another install's may be put here
        self._arguments = list(map(str, arguments))
        self._log = log
        self._env = {**os.environ, **(env or {})}
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(f"{self._log} ends:\n{self.log[-4000:]}")

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def start(self):
        assert not self.running
        command = [*self.edgefc, *self._arguments]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=self._env, process_group=0
            )

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """Its children too, as a power cut would."""
        if self.running:
            with suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.process.wait()


def write_agent_config(folder, **keys):
    """`source` is a list of tables. A key set to None is left out."""
    return _write_config(folder / "agent.toml", {"device": "cabinet-1", **keys})


def write_center_config(folder, **keys):
    """Give it a `broker` and a `signing_key`."""
    return _write_config(folder / "center.toml", {"listen": f"127.0.0.1:{free_port()}", **keys})


def _write_config(path, keys):
    """The interval and zone are those of `make_panel`."""
    keys = {"network": NETWORK, "state_dir": "state", "interval": "15min", "timezone": ZONE, **keys}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{pair}\n" for pair in _pairs(keys)))
    return path


def _pairs(table):
    return [f"{_toml(key)} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value):
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, datetime):
        return value.isoformat()
    return json.dumps(value, default=str, ensure_ascii=False)
