"""Messages that wait to be read: bounded in size, and fair to every sender and topic."""

from collections import OrderedDict, deque
from typing import NamedTuple

from edgefc.protocol.topics import Address

OVERHEAD_BYTES = 1500  # what Python spends on a message that has a queue to itself


class Letter(NamedTuple):
    """A received message that is still encoded."""

    address: Address
    payload: bytes
    retained: bool

    @property
    def size(self) -> int:
        return len(self.payload) + OVERHEAD_BYTES


class Inbox:
    """A bounded queue in which senders take turns, and so do each sender's topics.

    A topic keeps its own order. A flood delays only itself, and is what gets dropped when room
    runs out.
    """

    def __init__(self, capacity_bytes: int) -> None:
        self._capacity = capacity_bytes
        self._size = 0
        self._senders: OrderedDict[str, OrderedDict[Address, deque[Letter]]] = OrderedDict()

    def __bool__(self) -> bool:
        return bool(self._senders)

    def put(self, letter: Letter) -> int:
        """Add a message, and return how many were dropped to make room."""
        topics = self._senders.setdefault(letter.address.sender, OrderedDict())
        topics.setdefault(letter.address, deque()).append(letter)
        self._size += letter.size
        return self._shed() if self._size > self._capacity else 0

    def take(self, *, newest: bool = False) -> Letter:
        """Remove and return the oldest message of the sender and topic whose turn it is."""
        sender, topics = self._senders.popitem(last=False)
        address, letters = topics.popitem(last=False)
        letter = letters.pop() if newest else letters.popleft()
        if letters:
            topics[address] = letters
        if topics:
            self._senders[sender] = topics
        self._size -= letter.size
        return letter

    def _shed(self) -> int:
        """Keep half: everyone's newest, in turns. Freeing so much at once keeps a flood cheap."""
        kept = []
        while self._size > self._capacity // 2:
            kept.append(self.take(newest=True))
        dropped = sum(len(queue) for topics in self._senders.values() for queue in topics.values())
        self._senders.clear()
        self._size = 0
        return dropped + sum(self.put(letter) for letter in reversed(kept))
