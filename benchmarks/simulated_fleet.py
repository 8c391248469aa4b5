"""Devices that speak the center's protocol, each on its own connection, all in one thread.

They forecast nothing and check no signature, but fetch each blob that they lack and check its hash.
"""

import selectors
import time
from collections.abc import Callable, Sequence

import paho.mqtt.client as mqtt
from msgspec import Struct

from edgefc.core.readings import Reading
from edgefc.forecast.bundles import container
from edgefc.protocol import codec
from edgefc.protocol.exchange import MAX_BATCH, MAX_WANTED, Ack, Chunk, Fetch, Hello, Offer, Upload
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Forecast, Status
from edgefc.protocol.topics import Topics

RETRY_S = 30


class SimulatedDevice:
    def __init__(self, name: str, hello: Hello, topics: Topics, port: int) -> None:
        self.name, self.hello, self.topics = name, hello, topics
        self.version = self.held = self.fetched_bytes = 0
        self.screens = True  # as today's agents do; the center judges the readings of older ones
        self.backlog: list[Reading] = []
        self._offer = Offer(model_version=0)
        self._sizes: dict[str, int] = {}  # of the blobs being fetched
        self._parts: dict[str, bytes] = {}
        self._whole: set[str] = set()
        self._spoke_at = time.monotonic()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name)
        self.client.on_message = lambda _, __, message: self._take(message)
        self.client.connect("127.0.0.1", port, keepalive=0)
        self.client.subscribe(f"{topics.root}+/{name}/center", qos=1)
        self._send("request", hello)
        self._report()

    def close_slot(self, readings: Sequence[Reading]) -> None:
        """What an agent sends the center's way in each slot."""
        for station, slot, value, _ in readings:
            steps = [value + 0.25] * 12
            forecast = Forecast(
                station=station,
                device=self.name,
                role="own",
                measure="count",
                origin=to_time(slot),
                interval_s=self.hello.interval_s,
                model="simulated",
                model_version=self.version,
                basis="live",
                value=steps,
                level=0.9,
                lower=steps,
                upper=steps,
            )
            topic = self.topics.station("forecast", station, self.name)
            self.client.publish(topic, codec.encode(forecast), qos=1, retain=True)
        self._report()
        self.store(readings)

    def store(self, readings: Sequence[Reading]) -> None:
        self.backlog += readings
        self._upload()

    def retry_if_due(self) -> None:
        waiting = self.backlog or self._sizes or not self.version
        if waiting and time.monotonic() - self._spoke_at > RETRY_S:
            self._send("request", self.hello)
            self._upload()
            self._fetch()

    def _take(self, letter: mqtt.MQTTMessage) -> None:
        match codec.decode(self.topics.parse(letter.topic).kind, letter.payload):
            case Ack(hello_wanted=True):  # else the center takes it for offline
                self._send("request", self.hello)
            case Ack(held=held) if held > self.held:
                self.backlog, self.held = self.backlog[held - self.held :], held
                self._upload()
            case Offer() as offer if offer.model_version > self._offer.model_version:
                self._offer, self._sizes = offer, {offer.head: offer.head_bytes}
                self._fetch()
            case Chunk(pieces=pieces) if self._sizes:
                for piece in pieces:
                    if piece.offset == len(part := self._parts.get(piece.blob, b"")):
                        self._parts[piece.blob] = part + piece.content
                        self.fetched_bytes += len(piece.content)
                self._keep_whole_blobs()
                self._fetch()

    def _keep_whole_blobs(self) -> None:
        for blob in [b for b, part in self._parts.items() if len(part) == self._sizes.get(b)]:
            content = self._parts.pop(blob)
            if container.digest(content) != blob:
                raise ValueError(f"{self.name} was sent a damaged blob")
            del self._sizes[blob]
            self._whole.add(blob)
            if blob == self._offer.head:
                named = container.read_manifest(content).blobs
                self._sizes = {b.sha256: b.stored for b in named if b.sha256 not in self._whole}
        if not self._sizes:
            self.version = self._offer.model_version
            self._report()

    def _fetch(self) -> None:
        if wanted := [(blob, len(self._parts.get(blob, b""))) for blob in self._sizes]:
            self._send("request", Fetch(wanted[:MAX_WANTED]))

    def _upload(self) -> None:
        if batch := self.backlog[: MAX_BATCH * 3 // 4]:  # as many as fit in a message
            numbers = {"after": self.held, "through": self.held + len(batch), "floor": 0}
            known = {"store": self.hello.store, "interval_s": self.hello.interval_s}
            self._send("upload", Upload(readings=batch, screened=self.screens, **known, **numbers))

    def _report(self) -> None:
        known = {"stations": self.hello.stations, "model_version": self.version}
        self._send("status", Status(device=self.name, online=True, replay=True, **known))

    def _send(self, kind: str, message: Struct) -> None:
        self._spoke_at = time.monotonic()
        topic = self.topics.device(kind, self.name)
        self.client.publish(topic, codec.encode(message), qos=1, retain=kind == "status")


class SimulatedFleet:
    def __init__(self, devices: Sequence[SimulatedDevice]) -> None:
        self.devices = devices
        self._selector = selectors.DefaultSelector()
        for device in devices:
            self._selector.register(device.client.socket(), selectors.EVENT_READ, device.client)

    def run_until(self, done: Callable[[], object], timeout_s: float = 3600) -> None:
        deadline = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() > deadline:
                raise TimeoutError("the center did not get there")
            look_up_at = time.monotonic() + 0.1
            while time.monotonic() < look_up_at:
                for key, _ in self._selector.select(0.05):
                    key.data.loop_read()
            for device in self.devices:
                device.retry_if_due()
                if device.client.want_write():
                    device.client.loop_write()
