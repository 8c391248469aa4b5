"""The device's side of uploads: one batch in flight, and only the center's word moves it on."""

import logging

import msgspec

from edgefc.agent.store.store import Store
from edgefc.protocol.exchange import MAX_BATCH, Ack, Upload
from edgefc.protocol.fields import MAX_MESSAGE_BYTES

log = logging.getLogger(__name__)


class Outbox:
    """Cuts the backlog into uploads, once an `Ack` has said where the center stands."""

    def __init__(self, store: Store, interval_s: int) -> None:
        self.problem: str | None = None  # as the center words it
        self.in_flight: Upload | None = None
        self._store, self._interval_s = store, interval_s
        self._acknowledged_id: str | None = None

    @property
    def in_touch(self) -> bool:
        return self._acknowledged_id == self._store.state.id

    def lose_touch(self) -> None:
        """Give up on the batch in flight. A hello is cheaper to repeat than a batch is."""
        self._acknowledged_id = self.in_flight = None

    def next_upload(self, most_bytes: int = MAX_MESSAGE_BYTES) -> Upload | None:
        """The next batch that fits in a message, unless one is in flight or there is none."""
        state = self._store.state
        if not self.in_touch or self.in_flight or not state.backlog:
            return None
        if (batch := self._store.outbox(state.held, MAX_BATCH)) is None:
            return None
        through = batch[-1][0] if len(batch) == MAX_BATCH else state.last_number
        while True:
            upload = Upload(
                store=state.id,
                interval_s=self._interval_s,
                after=max(state.held, state.floor),
                through=through,
                floor=state.floor,
                readings=[reading for _, reading in batch],
                screened=True,
            )
            if len(msgspec.json.encode(upload)) <= most_bytes or len(batch) <= 1:
                self.in_flight = upload
                return upload
            batch = batch[: len(batch) * 3 // 4]
            through = batch[-1][0]

    def take(self, ack: Ack) -> bool:
        """Note an acknowledgment, and return whether the center has more than before, or all."""
        state = self._store.state
        if ack.store != state.id:
            return False
        if ack.problem and ack.problem != self.problem:
            log.warning("The center says: %s", ack.problem)
        self.problem = ack.problem
        if self._is_of_another_past(ack):
            log.warning("The store is older than what the center has of it; sending all again.")
            self._store.renew()
            self.lose_touch()
            return True
        before, state.held = state.held, ack.held
        if ack.held != before or not self.in_touch:
            self.in_flight = None
        self._acknowledged_id = state.id
        return ack.held > before or not state.backlog

    def _is_of_another_past(self, ack: Ack) -> bool:
        """A store put back from a copy gives old numbers to new readings."""
        if ack.held > self._store.state.last_number:
            return True
        ours = self._store.slot_of(ack.held)
        return ours is not None and ack.held_slot is not None and ours != ack.held_slot
