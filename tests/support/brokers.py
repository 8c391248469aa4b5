"""Real brokers on loopback, and a plain client to watch them with."""

import json
import os
import pwd
import re
import resource
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as mqtt
import pytest

from tests.support.waiting import wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
OPEN = "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
# With the shipped queue. The default drops messages for a subscriber that falls 1,000 behind.
QUEUING = f"{OPEN}max_queued_messages 100000\n"
LIMITS = Path(__file__).parents[2] / "deploy/mosquitto/edgefc-limits.conf"
SHIPPED_OPEN_FILES = int(re.search(r"^LimitNOFILE=(\d+)$", LIMITS.read_text(), re.MULTILINE)[1])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Broker:
    """It keeps its port through a restart, and nothing else."""

    def __init__(self):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._running = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._running.enter_context(self._run())

    def stop(self):
        self._running.close()

    def restart(self):
        self.stop()
        self.start()


class Embedded(Broker):
    def _run(self):
        from edgefc.protocol.embedded import embedded_broker

        return embedded_broker("127.0.0.1", self.port)


class Mosquitto(Broker):
    """`config` may hold `{port}`. Stopping it is a kill.

    It may open as many files as under the shipped unit, whatever this process may.
    """

    open_files = SHIPPED_OPEN_FILES

    def __init__(self, folder, config=QUEUING):
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        self._config = folder / "mosquitto.conf"
        self._log = folder / "mosquitto.log"
        # Run by root, it would become another user, who cannot read the test's files.
        user = pwd.getpwuid(os.getuid()).pw_name
        self._config.write_text(f"user {user}\n{config.format(port=self.port)}")

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    @contextmanager
    def _run(self):
        with self._log.open("ab") as log:
            process = subprocess.Popen([MOSQUITTO, "-c", self._config], stdout=log, stderr=log)
        try:
            most = min(self.open_files, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
            if hasattr(resource, "prlimit"):  # Linux
                resource.prlimit(process.pid, resource.RLIMIT_NOFILE, (most, most))
            wait_until(lambda: process.poll() is not None or is_listening(self.port), "Mosquitto")
            assert process.poll() is None, self.log
            yield
        finally:
            process.kill()
            process.wait()


def on_loopback(shipped_config, password_port=None):
    """The shipped configuration as `Mosquitto` takes it, on free ports of loopback."""
    config = shipped_config.replace("listener 8883", "listener {port} 127.0.0.1")
    config = config.replace("listener 8884", f"listener {password_port or free_port()} 127.0.0.1")
    return re.sub(r"(?m)^user .*", "", config)


def need_mosquitto():
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")


@pytest.fixture
def mosquitto(tmp_path):
    need_mosquitto()
    with Mosquitto(tmp_path / "mosquitto") as broker:
        yield broker


@pytest.fixture
def embedded():
    with Embedded() as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    return request.getfixturevalue(request.param)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class Listener:
    """A plain paho client. It is subscribed once made, and subscribes again after a restart.

    Close it, or use it in a `with` block. `prepare(client)` may add a password or TLS.
    """

    def __init__(self, broker, topic_filter="edgefc/#", prepare=None):
        self.messages = []
        self.subscribed = threading.Event()
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(topic_filter, qos=1)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _, __, m: self.messages.append(
            Message(m.topic, m.payload, m.retain)
        )
        client.on_socket_open = lambda _, __, link: link.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        client.reconnect_delay_set(0.1, 0.1)
        if prepare:
            prepare(client)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        wait_until(self.subscribed.is_set, "the listener to subscribe")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def json(self, topic_filter="#"):
        """The payloads so far on matching topics, less the empty ones."""
        return [
            json.loads(payload)
            for topic, payload, _ in list(self.messages)
            if payload and mqtt.topic_matches_sub(topic_filter, topic)
        ]

    def publish(self, topic, payload=b"", retain=False, wait=True):
        """Bytes and text go as they are, anything else as JSON. It waits for the broker."""
        if not isinstance(payload, bytes | str):
            payload = json.dumps(payload)
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        if wait:
            sent.wait_for_publish(60)
