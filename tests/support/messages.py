"""Sound messages to send, and a connection whose news is kept for a test to look at."""

import threading

from edgefc.protocol import exchange, messages
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import Connected, Connection
from edgefc.protocol.fields import to_time
from edgefc.protocol.topics import Topics
from tests.support.daemons import NETWORK
from tests.support.waiting import wait_until

TOPICS = Topics(NETWORK)


def make_forecast(slot=0, station="s0", device="cabinet-1", role="own"):
    """`slot` counts five-minute slots from the start of 2024."""
    return messages.Forecast(
        station=station,
        device=device,
        role=role,
        measure="count",
        origin=to_time(1_704_067_200 + 300 * slot),
        interval_s=300,
        model="blend",
        model_version=4,
        basis="live",
        value=[100.0 + step for step in range(12)],
        level=0.9,
        lower=[80.0] * 12,
        upper=[130.0] * 12,
    )


def topic_of(forecast):
    return TOPICS.station("forecast", forecast.station, forecast.device)


class Party(Connection):
    def __init__(self, url, party="cabinet-1", filters=(), will=None, command=False, **keys):
        self.woken = threading.Event()
        self._news = []
        settings = BrokerSettings(network=NETWORK, broker=url, **keys)
        super().__init__(settings, party, self.woken.set, will=will, command=command)
        self.subscribe(filters)

    def joined(self, times=1):
        wait_until(lambda: self._all_news().count(Connected()) >= times, "a connection")
        return self

    def heard(self):
        return [news for news in self._all_news() if news != Connected()]

    def send(self, forecast, retain=False):
        return self.publish(topic_of(forecast), forecast, retain)

    def _all_news(self):
        self._news += self.receive(limit=10**6)
        return self._news


def one_of_each():
    """A sound message of every type, each with the kind of topic that carries it."""
    time, slot, blob = make_forecast().origin, 1_704_067_200, "0a" * 32
    readings = [("s0", slot, 12.0, "ok"), ("s1", slot, 0.0, "suspect")]
    counts = {"value": [12.0, None], "quality": ["partial", None]}
    health = {"detectors": {"s0": "ok"}, "refused": messages.Refusal(5, "it is cut short")}
    numbers = {"after": 0, "through": 2, "floor": 0}
    versions = {"model_version": 4, "highest_version": 5}
    cabinet = {"store": "a1", "stations": ["s0"], "interval_s": 300, "timezone": "UTC"}
    return [
        ("forecast", make_forecast()),
        ("counts", messages.Counts(station="s0", slot=time, interval_s=300, **counts)),
        ("status", messages.Status(device="cabinet-1", online=True, time=time, **health)),
        ("event", messages.Event(device="cabinet-1", time=time, kind="clock", text="it stepped")),
        ("upload", exchange.Upload(store="a1", interval_s=300, readings=readings, **numbers)),
        ("request", exchange.Hello(**cabinet, **versions)),
        ("request", exchange.Fetch([(blob, 0)])),
        ("request", exchange.Recall(["s0"], slot, slot + 300)),
        ("ack", exchange.Ack(store="a1", held=2, held_slot=slot)),
        ("offer", exchange.Offer(model_version=5, head=blob, head_bytes=900)),
        ("chunk", exchange.Chunk([exchange.Piece(blob, 0, b"\x00\xff")])),
        ("history", exchange.Recalled(slot, slot + 300, readings)),
    ]
