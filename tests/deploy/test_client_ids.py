"""Nobody can throw a daemon off the shipped broker by connecting with its client id."""

import re
from contextlib import contextmanager

import paho.mqtt.client as mqtt
import pytest

from tests.deploy.test_mosquitto import identity, pki, secure  # noqa: F401
from tests.support.messages import TOPICS, Party
from tests.support.waiting import wait_until

# ruff: noqa: F811


@contextmanager
def connected(broker, folder, user, client_id):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
    client.tls_set(*identity(folder, user).values())
    client.connect("127.0.0.1", broker.port)
    wait_until(lambda: client.loop(0.05) == 0 and client.is_connected(), f"{user} to connect")
    yield client
    client.disconnect()


def takeovers(broker):
    return broker.log.count("already connected")


@pytest.mark.parametrize("user", ["reader", "cabinet-2"])
@pytest.mark.parametrize(
    ("party", "login"),
    [("center", "certificate"), ("cabinet-1", "certificate"), ("cabinet-1", "password")],
)
def test_the_ids_that_others_know_displace_nobody(secure, pki, user, party, login):
    url, keys = secure.url, identity(pki.folder, party)
    if login == "password":
        url = secure.password_url
        keys = {"ca_file": keys["ca_file"], "password_file": pki.folder / "right"}
    before = takeovers(secure)
    with Party(url, party, **keys) as daemon:
        daemon.joined()
        for client_id in (party, f"edgefc:test:{party}"):
            with connected(secure, pki.folder, user, client_id):
                pass
        # Our own code, told to be the daemon but given another's certificate.
        with Party(secure.url, party, **identity(pki.folder, user)) as other:
            other.joined()
        assert daemon.connected and takeovers(secure) == before


def test_a_daemon_keeps_its_id_so_that_it_replaces_its_own_dead_connection(secure, pki):
    before, keys = takeovers(secure), identity(pki.folder, "cabinet-1")
    with Party(secure.url, **keys) as daemon:
        daemon.joined()
        with Party(secure.url, command=True, **keys) as command:
            command.joined()
        assert takeovers(secure) == before
        with Party(secure.url, **keys):
            wait_until(lambda: takeovers(secure) > before)
    assert re.search(r"Client edgefc:test:cabinet-1:\w{24} already connected", secure.log)


def test_the_first_releases_agent_and_its_commands_are_still_let_in_together(secure, pki):
    before, heard = takeovers(secure), []
    topic = TOPICS.device("event", "cabinet-1")
    with (
        connected(secure, pki.folder, "cabinet-1", "edgefc:test:cabinet-1") as agent,
        connected(secure, pki.folder, "cabinet-1", "edgefc:test:cabinet-1:0a1b2c3d"),
    ):
        agent.on_message = lambda _client, _data, message: heard.append(message.topic)
        agent.subscribe([("$SYS/#", 0), (topic, 0)])  # the first could give ids away
        agent.publish(topic, "x")
        wait_until(lambda: agent.loop(0.05) == 0 and heard)
    assert heard == [topic] and takeovers(secure) == before
