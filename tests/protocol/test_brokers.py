"""What edgefc needs of a broker. The embedded one must do as Mosquitto does."""

import pytest

from edgefc.core.errors import EdgefcError
from edgefc.protocol import session
from edgefc.protocol.embedded import embedded_broker
from edgefc.protocol.messages import Status
from tests.support.brokers import Listener
from tests.support.messages import TOPICS, Party, make_forecast, topic_of
from tests.support.proxy import Proxy
from tests.support.waiting import wait_until

FORECASTS = TOPICS.station("forecast")
STATUS = TOPICS.device("status", "cabinet-1")
WILL = (STATUS, Status(device="cabinet-1", online=False))


def test_a_retained_message_is_marked_and_an_empty_one_clears_it(broker):
    kept, cleared = make_forecast(station="I-5 N/B #2"), make_forecast(station="s1")
    with Party(broker.url, filters=[FORECASTS]) as sender:
        sender.joined().send(cleared, retain=True)
        sender.send(kept, retain=True)
        sender.publish(topic_of(cleared), None, retain=True)
        wait_until(lambda: len(sender.heard()) == 3)
        assert [news.message for news in sender.heard() if not news.retained][-1] is None
        with Party(broker.url, "late", [FORECASTS]) as late:
            late.joined().send(make_forecast(slot=1))
            wait_until(lambda: any(not news.retained for news in late.heard()))
            assert [news.message for news in late.heard() if news.retained] == [kept]


def test_a_client_hears_only_what_it_subscribed_to(broker):
    with Party(broker.url, filters=[FORECASTS]) as other:
        other.joined().send(make_forecast(), retain=True)
        wait_until(other.heard)
        with Party(broker.url, "late", [STATUS]) as late:
            late.joined().publish(*WILL)
            assert [news.message for news in wait_until(late.heard)] == [WILL[1]]


def test_closing_delivers_what_was_published_and_no_will(broker):
    with Listener(broker) as listener:
        with Party(broker.url, will=WILL) as sender:
            sender.joined()
            assert all(sender.send(make_forecast(slot)) for slot in range(150))
        wait_until(lambda: len(listener.messages) >= 150)
        listener.publish(TOPICS.root + "end", "0")
        wait_until(lambda: listener.json(TOPICS.root + "end"))
        assert listener.json(STATUS) == []


def test_a_silent_link_ends_in_a_retained_will(broker, monkeypatch):
    monkeypatch.setattr(session, "KEEPALIVE_S", 2)
    with Listener(broker) as listener, Proxy(broker) as proxy, Party(proxy.url, will=WILL) as party:
        party.joined()
        proxy.stall()
        assert wait_until(lambda: listener.json(STATUS))[0]["online"] is False
        with Listener(broker) as late:
            assert wait_until(lambda: late.messages)[0].retain


def test_a_fast_replay_loses_nothing_and_keeps_its_order(broker):
    sent = [make_forecast(slot) for slot in range(2500)]
    with Party(broker.url, "center", [FORECASTS]) as center, Party(broker.url) as sender:
        center.joined()
        sender.joined()
        for forecast in sent:
            while sender.congested:
                assert sender.woken.wait(60)
                sender.woken.clear()
            assert sender.send(forecast, retain=True)
        wait_until(lambda: len(center.heard()) >= len(sent))
        assert [news.message for news in center.heard()] == sent


def test_stopping_frees_the_port_though_a_client_is_stuck(embedded):
    with Proxy(embedded) as proxy, Party(proxy.url, filters=[FORECASTS]) as stuck:
        stuck.joined()
        proxy.stall()
        with Party(embedded.url, "other") as sender:
            sender.joined().send(make_forecast())
        embedded.restart()
        proxy.resume()
        stuck.joined(times=2)


def test_a_port_that_is_taken_is_named(embedded):
    with (
        pytest.raises(EdgefcError, match=f"{embedded.port}: Address already in use"),
        embedded_broker("127.0.0.1", embedded.port),
    ):
        pass
