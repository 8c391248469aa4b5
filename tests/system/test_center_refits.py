"""Refits that die, and a center that dies under them."""

import os
import signal
from pathlib import Path

import pytest

from edgefc.center.database import exclusive
from edgefc.core.readings import Reading
from edgefc.protocol.exchange import Ack
from tests.support.center import Cabinet, Office, make_upload, readings_of
from tests.support.daemons import Daemon
from tests.support.messages import TOPICS
from tests.support.traffic import make_panel
from tests.support.waiting import wait_until

pytestmark = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux's /proc")


def refit_of(center):
    children = Path(f"/proc/{center.pid}/task/{center.pid}/children").read_text().split()
    return int(children[0]) if children else None


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def test_ingestion_outlives_a_refit_and_no_refit_outlives_the_center(tmp_path, mosquitto):
    office, panel = Office(tmp_path, mosquitto.url, refit_every="1s"), make_panel(days=3)
    office.add_history(readings_of(panel))
    center = Daemon("center", "run", "--config", office.path, log=tmp_path / "center.log")
    # Holding the lock keeps each refit waiting until the test is done with it.
    with exclusive(office.config.state_dir, "refit"), center, Cabinet(office, "a", []) as cabinet:
        os.kill(wait_until(lambda: refit_of(center), "a refit"), signal.SIGKILL)
        assert wait_until(lambda: office.overview().last_refit).outcome == "failed"
        wait_until(lambda: office.overview().connected)
        assert "want of memory" in office.overview().problems[0]

        reading = Reading("s0", panel.end, 5)
        cabinet.publish(TOPICS.device("upload", "a"), make_upload([reading]))
        wait_until(lambda: cabinet.got(Ack), "an ack")
        assert office.readings()[-1] == reading

        second = wait_until(lambda: refit_of(center), "another refit")
        os.kill(center.pid, signal.SIGKILL)
        wait_until(lambda: not is_alive(second), "the refit to end with the center")
