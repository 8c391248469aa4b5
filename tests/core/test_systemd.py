"""The notify protocol, on a real socket."""

import os
import socket
import uuid
from contextlib import suppress
from itertools import pairwise

import pytest

from edgefc.core import systemd
from edgefc.core.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def heard(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    address = "notify" if request.param == "path" else f"@edgefc-{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "120000000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address.replace("@", "\0"))
        manager.setblocking(False)

        def heard():
            messages = []
            with suppress(BlockingIOError):
                while True:
                    messages.append(manager.recv(4096).decode())
            return messages

        yield heard


def test_it_says_ready_status_and_stopping(heard):
    notifier = Notifier()
    notifier.ready()
    notifier.status("station\nSTOPPING=1")
    notifier.status("station\nSTOPPING=1")
    notifier.stopping()
    assert heard() == ["READY=1", "STATUS=station STOPPING=1", "STOPPING=1"]


def test_it_pings_within_half_the_period_and_only_on_progress(heard, monkeypatch):
    notifier, now, pings = Notifier(), 0.0, []
    monkeypatch.setattr(systemd.time, "monotonic", lambda: now)
    while now < 600:
        notifier.progress()
        pings += [now for message in heard() if message == "WATCHDOG=1"]
        now += notifier.longest_wait_s
    assert {later - earlier for earlier, later in pairwise(pings)} == {60}
    now += 1000
    assert heard() == []


def test_another_processes_watchdog_is_left_alone(heard, monkeypatch):
    monkeypatch.setenv("WATCHDOG_PID", "1")
    Notifier().progress()
    assert heard() == []


def test_a_manager_that_is_gone_is_no_error(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    monkeypatch.delenv("WATCHDOG_USEC", raising=False)
    notifier = Notifier()
    notifier.ready()
    assert notifier.longest_wait_s == systemd.LONGEST_WAIT_S
