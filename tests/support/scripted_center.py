"""The center's side of the exchange, small enough for a test to make it misbehave."""

import numpy as np

from edgefc.forecast.bundles import container
from edgefc.protocol.connection import Received
from edgefc.protocol.exchange import (
    Ack,
    Chunk,
    Fetch,
    Hello,
    Offer,
    Piece,
    Recall,
    Recalled,
    Upload,
)
from tests.support.messages import TOPICS, Party


class Ledger:
    """What a center holds of uploads."""

    def __init__(self):
        self.readings = {}
        self.stores = {}

    def ack(self, store):
        held, held_slot = self.stores.get(store, (0, None))
        return Ack(store=store, held=held, held_slot=held_slot)

    def take(self, upload):
        for station, slot, value, quality in upload.readings:
            self.readings.setdefault((station, slot), (value, quality))
        held = self.ack(upload.store).held
        if upload.after <= max(held, upload.floor) and upload.through > held:
            last_slot = upload.readings[-1][1] if upload.readings else None
            self.stores[upload.store] = upload.through, last_slot
        return self.ack(upload.store)


class ScriptedCenter(Party):
    """It answers when given a `turn`. `tamper` may change a reply, or drop it with None."""

    def __init__(self, broker, history=None, chunk_bytes=4096):
        super().__init__(broker.url, "center", [TOPICS.device("upload"), TOPICS.device("request")])
        self.ledger, self.history, self.chunk_bytes = Ledger(), history, chunk_bytes
        self.offered, self.blobs = Offer(model_version=0), {}
        self.requests, self.bytes_served = [], 0
        self.tamper = lambda reply: reply

    def __enter__(self):
        return super().__enter__().joined()

    def offer(self, content, device=None):
        """With a `device`, tell it at once."""
        manifest, head = container.read_manifest(content), container.head_of(content)
        self.blobs = {container.digest(head): head, **container.split_blobs(content, manifest)}
        version = manifest.info.model_version
        self.offered = Offer(
            model_version=version, head=container.digest(head), head_bytes=len(head)
        )
        if device:
            self.publish(TOPICS.reply("offer", device), self.offered)

    def asked(self, kind):
        return [request for request in self.requests if isinstance(request, kind)]

    def turn(self):
        for news in self.receive():
            if isinstance(news, Received):
                self.requests.append(news.message)
                for kind, reply in self._answer(news.message).items():
                    if (reply := self.tamper(reply)) is not None:
                        self.publish(TOPICS.reply(kind, news.address.sender), reply)

    def _answer(self, request):
        match request:
            case Hello(store=None):
                return {"offer": self.offered}
            case Hello(store=store):
                return {"ack": self.ledger.ack(store), "offer": self.offered}
            case Upload():
                return {"ack": self.ledger.take(request)}
            case Fetch(wanted=wanted):
                return {"chunk": self._chunk(wanted)}
            case Recall():
                return {"history": self._recalled(request)}

    def _chunk(self, wanted):
        pieces, room = [], self.chunk_bytes
        for blob, offset in wanted:
            if content := self.blobs.get(blob, b"")[offset : offset + room]:
                pieces.append(Piece(blob, offset, content))
                room -= len(content)
        self.bytes_served += self.chunk_bytes - room
        return Chunk(pieces)

    def _recalled(self, recall):
        if self.history is None:
            return Recalled(recall.start, recall.end, [])
        end = min(recall.end, recall.start + 50 * self.history.interval_s)
        panel = self.history.between(recall.start, end).select(recall.stations)
        readings = [
            (station, int(slot), float(value), "ok")
            for slot, values in zip(panel.slots, panel.values, strict=True)
            for station, value in zip(panel.stations, values, strict=True)
            if not np.isnan(value)
        ]
        return Recalled(recall.start, end, readings)
