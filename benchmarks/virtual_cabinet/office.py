"""The office of the virtual cabinet, set up as the field guide says, and a software controller."""

import shlex
import subprocess
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import paho.mqtt.client as mqtt

from edgefc.center.archive.reader import ArchiveReader
from edgefc.commissioning.mosquitto import PORT
from edgefc.commissioning.office import CA_FILE, IDENTITY
from tests.support.brokers import MOSQUITTO, Listener, is_listening
from tests.support.commands import edgefc
from tests.support.controllers import Controller
from tests.support.daemons import Daemon
from tests.support.field_guide import guide_lines
from tests.support.waiting import wait_until

PERIOD_S = 10
VEHICLES = {1: 2, 2: 3, 3: 1, 4: 1}  # in each period, by detector


class Office:
    """A center and Mosquitto with the shipped configuration, in a folder."""

    port = PORT

    def __init__(self, folder: Path, interval: str, device: str) -> None:
        folder.mkdir()
        self.folder, self.config = folder, folder / "center.toml"
        _, setup, enroll, _ = (shlex.split(line)[1:] for line in guide_lines("In the office"))
        # The certificate is for 127.0.0.1 too, so the office's own clients need no DNS.
        edgefc(*setup, "--interval", interval, "--config", self.config)
        edgefc(*enroll[:-1], device, "--config", self.config, cwd=folder)
        self.join_file = folder / f"{device}.join"
        self.archive = ArchiveReader(folder / "center")

    def center(self) -> Daemon:
        """Return the center's daemon, for a `with` block."""
        return Daemon("center", "run", "--config", self.config, log=self.folder / "center.log")

    @contextmanager
    def broker(self) -> Iterator[Listener]:
        """Run Mosquitto, and hear all that passes through it."""

        def log_in(client: mqtt.Client) -> None:
            client.tls_set(self.folder / CA_FILE, self.folder / IDENTITY)

        with (self.folder / "mosquitto.log").open("ab") as log:
            command = [MOSQUITTO, "-c", self.folder / "mosquitto/edgefc.conf"]
            process = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            wait_until(lambda: is_listening(PORT), "Mosquitto")
            with Listener(self, "edgefc/#", log_in) as listener:
                yield listener
        finally:
            process.kill()
            process.wait()


def counting_controller(folder: Path) -> AbstractContextManager[None]:
    """Run an NTCIP controller on the standard port, with steady traffic."""
    controller = Controller(folder, PERIOD_S, tuple(VEHICLES))
    controller.address = "127.0.0.1:161"
    return controller.counting(VEHICLES)
