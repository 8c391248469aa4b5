import logging
import socket
import threading
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import MQTTMessage

from edgefc.core.errors import EdgefcError
from edgefc.protocol import codec, connection, session
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import Connection, check_broker, retry_delay
from edgefc.protocol.messages import Status
from tests.support.brokers import Listener, free_port
from tests.support.messages import TOPICS, Party, make_forecast, topic_of
from tests.support.proxy import Proxy
from tests.support.waiting import wait_until

FORECASTS = TOPICS.station("forecast")


def check(url):
    check_broker(BrokerSettings(network="test", broker=url), "cabinet-1")


def test_it_subscribes_again_when_the_broker_has_forgotten(broker):
    with Party(broker.url, filters=[FORECASTS]) as party:
        party.joined()
        broker.stop()
        wait_until(lambda: party.problem)
        assert not party.send(make_forecast(0))
        broker.start()
        assert party.joined(times=2).problem is None
        party.send(make_forecast(1))
        assert [news.message for news in wait_until(party.heard)] == [make_forecast(1)]


def test_retained_messages_never_come_before_the_notice_of_their_connection(mosquitto, monkeypatch):
    asked, answer = threading.Event(), threading.Event()
    status = Status(device="cabinet-1", online=True)

    def ask_late(link, _login):
        link._deliver(retained)  # as when it is read together with the subscription's answer
        asked.set()
        answer.wait(60)

    retained = MQTTMessage(topic=TOPICS.device("status", "cabinet-1").encode())
    retained.payload, retained.retain = codec.encode(status), True
    monkeypatch.setattr(Connection, "_ask_limit", ask_late)
    with Party(mosquitto.url, "center", [TOPICS.device("status")]) as center:
        assert asked.wait(60)
        early = center.receive()
        answer.set()
        assert early == []
        assert [news.message for news in center.joined().heard()] == [status]


def test_a_change_of_subscriptions_takes_effect(mosquitto):
    with Party(mosquitto.url, filters=[TOPICS.station("forecast", "old")]) as party:
        party.joined().subscribe(TOPICS.station("forecast", f"s{n}") for n in range(3000))
        party.send(make_forecast(station="old"))
        party.send(make_forecast(station="s2999"))
        assert [news.address.subject for news in wait_until(party.heard)] == ["s2999"]


def test_a_half_open_link_is_noticed_and_nothing_stale_follows(mosquitto, monkeypatch):
    monkeypatch.setattr(session, "KEEPALIVE_S", 1)
    with Listener(mosquitto) as listener, Proxy(mosquitto) as proxy, Party(proxy.url) as party:
        party.joined()
        proxy.stall()
        assert party.send(make_forecast(0))
        assert "does not answer" in wait_until(lambda: party.problem)
        monkeypatch.undo()
        proxy.cut()
        proxy.resume()
        party.joined(times=2).send(make_forecast(1))
        wait_until(lambda: listener.messages)
        assert listener.messages[0].payload == codec.encode(make_forecast(1))


def test_a_stalled_link_holds_only_so_much_and_says_when_it_clears(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "DEVICE_QUEUE_BYTES", 2**19)
    with Listener(mosquitto) as listener, Proxy(mosquitto) as proxy, Party(proxy.url) as party:
        party.joined()
        proxy.stall()
        taken = sum(party.send(make_forecast(slot)) for slot in range(2000))
        assert 100 < taken < 500 and party.congested
        party.woken.clear()
        proxy.resume()
        assert party.woken.wait(60) and not party.congested
        wait_until(lambda: len(listener.messages) == taken)


def test_a_message_over_the_limit_is_never_sent(mosquitto, caplog):
    huge = Status(device="cabinet-1", online=True, problems=["x" * 1000] * 70)
    with Listener(mosquitto) as listener, Party(mosquitto.url) as party:
        assert not party.joined().publish(TOPICS.device("status", "cabinet-1"), huge)
        party.send(make_forecast())
        assert wait_until(lambda: listener.messages)[0].topic == topic_of(make_forecast())
    assert "over the limit" in caplog.text


def test_garbage_is_counted_and_logged_once(broker, caplog):
    sound = make_forecast()
    text = codec.encode(sound)
    garbage = [
        b"\xff\xfe",
        b'{"extra":' + b"[" * 60_000,
        text.replace(b"100.0", b"NaN"),
        text.replace(b"100.0", b"1e999"),
        text.replace(b"100.0", b"-1"),
        text.replace(b"cabinet-1", b"cabinet-2"),
        text.replace(b"s0", b"s1"),
        text + b" " * 70_000,
    ]
    with Listener(broker, "none") as sender, Party(broker.url, "center", ["edgefc/#"]) as party:
        party.joined()
        sender.publish(TOPICS.root + "gossip/cabinet-1", text)
        for payload in [*garbage, text]:
            sender.publish(topic_of(sound), payload)
        assert [news.message for news in wait_until(party.heard)] == [sound]
        assert party.refused == len(garbage) + 1
    assert caplog.text.count("refused a message") == 1


def test_a_huge_packet_is_not_held_in_memory(mosquitto):
    with Listener(mosquitto, "none") as sender:
        sender.publish(topic_of(make_forecast(station="huge")), bytes(20 * 2**20), retain=True)
    tracemalloc.start()
    try:
        with Party(mosquitto.url, filters=[FORECASTS]) as party:
            party.joined().send(make_forecast())
            assert wait_until(party.heard)[0].message == make_forecast()
        assert party.refused == 1
        assert tracemalloc.get_traced_memory()[1] < 4 * 2**20
    finally:
        tracemalloc.stop()


def test_a_flood_costs_only_its_own_messages(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "CENTER_QUEUE_BYTES", 2**17)
    quiet = make_forecast(station="quiet")
    with Party(mosquitto.url, "center", [FORECASTS]) as center, Party(mosquitto.url) as sender:
        center.joined()
        sender.joined().send(quiet)
        for slot in range(500):
            sender.send(make_forecast(slot))
        wait_until(lambda: center.dropped > 300)
        assert quiet in [news.message for news in center.heard()[:2]]


def test_a_callback_that_raises_does_not_end_the_connection(mosquitto, caplog):
    settings = BrokerSettings(network="test", broker=mosquitto.url)
    with Connection(settings, "cabinet-1", wake=lambda: 1 / 0) as link:
        link.subscribe([FORECASTS])
        link.wait_connected(60)
        wait_until(link.receive)
        link.publish(topic_of(make_forecast()), make_forecast())
        assert wait_until(link.receive)[0].message == make_forecast()
    assert "ZeroDivisionError" in caplog.text


def test_a_command_runs_beside_the_daemon_but_a_clone_is_named(broker, caplog, monkeypatch):
    monkeypatch.setattr(connection, "SHORTEST_RETRY_S", 0.1)
    caplog.set_level(logging.WARNING)
    with Party(broker.url, filters=[FORECASTS]) as daemon:
        daemon.joined()
        with Party(broker.url, command=True) as command:
            command.joined().send(make_forecast())
            wait_until(daemon.heard)
        assert not caplog.text
        with Party(broker.url):
            wait_until(lambda: '"cabinet-1" running twice' in caplog.text)


def test_a_name_that_does_not_resolve_is_named(monkeypatch):
    def resolve(*_):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    with pytest.raises(EdgefcError, match=r"broker\.invalid:1883 has a name that does not resolve"):
        check("mqtt://broker.invalid")


def test_a_closed_port_is_named():
    with pytest.raises(EdgefcError, match="refused the connection"):
        check(f"mqtt://127.0.0.1:{free_port()}")


def test_closing_does_not_wait_for_a_hung_resolver(monkeypatch):
    asked, released = threading.Event(), threading.Event()

    def resolve(*_):
        asked.set()
        released.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    with Party("mqtt://broker.invalid") as party:
        assert asked.wait(60)
    assert not party.connected
    released.set()


@given(st.floats(0, 1e8))
def test_retries_are_spread_and_never_far_apart(outage_s):
    soonest, latest = retry_delay(outage_s, 1), retry_delay(outage_s, 0)
    assert 0.25 <= soonest < latest <= min(60, max(0.5, outage_s / 10))
