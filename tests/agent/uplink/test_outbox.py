import copy
import shutil
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

from hypothesis import given
from hypothesis import strategies as st

from edgefc.agent.store.store import Store
from edgefc.agent.uplink.outbox import Outbox
from edgefc.core.readings import MAX_STATION_ID, Reading
from edgefc.protocol import codec
from tests.support.scripted_center import Ledger

MOVES = [
    *["read", "send", "deliver", "answer", "hello"] * 3,
    *["lose upload", "lose ack", "repeat", "time out", "restart"],
    *["back up center", "restore center", "copy card", "put card back", "wipe"],
]


def open_store(folder):
    return Store(folder, 10**9, 10**6, print)


class World:
    """A device, a center and the messages between them. Time never goes back."""

    def __init__(self, folder):
        self.folder, self.card, self.slot = folder / "state", folder / "card", 0
        self.folder.mkdir()
        self.center, self.backup = Ledger(), Ledger()
        self.uploads, self.acks = [], []
        self.start()

    def start(self):
        self.store = open_store(self.folder)
        self.outbox = Outbox(self.store, 300)

    def move(self, move):
        match move:
            case "read":
                self.slot += 300
                self.store.add([Reading(name, self.slot, self.slot / 300) for name in "ab"])
                self.store.save()
            case "send":
                self.uploads += filter(None, [self.outbox.next_upload()])
            case "hello":
                self.acks.append(self.center.ack(self.store.state.id))
            case "deliver" if self.uploads:
                self.acks.append(self.center.take(self.uploads.pop()))
            case "answer" if self.acks:
                self.outbox.take(self.acks.pop())
            case "lose upload" if self.uploads:
                self.uploads.pop()
            case "lose ack" if self.acks:
                self.acks.pop()
            case "repeat":
                self.uploads, self.acks = self.uploads[-3:] * 2, self.acks[-3:] * 2
            case "time out":
                self.outbox.lose_touch()
            case "back up center":
                self.backup = copy.deepcopy(self.center)
            case "restore center":
                self.center = copy.deepcopy(self.backup)
            case "restart" | "copy card" | "put card back" | "wipe":
                self.power_cycle(move)

    def power_cycle(self, move):
        self.store.close()
        self.uploads, self.acks = [], []  # the session is not kept
        if move == "copy card":
            shutil.copy(self.folder / "store.db", self.card)
        elif move == "put card back" and self.card.exists():
            shutil.copy(self.card, self.folder / "store.db")
        elif move == "wipe":
            (self.folder / "store.db").unlink()
        self.start()

    def settle(self):
        self.uploads, self.acks = [], []
        self.outbox.lose_touch()
        for _ in range(100):
            for move in ("hello", "answer", "send", "deliver", "answer"):
                self.move(move)
            if self.outbox.in_touch and not self.store.state.backlog:
                return
        raise AssertionError("the backlog never drains")


@given(st.lists(st.sampled_from(MOVES), min_size=30, max_size=120))
def test_whatever_happens_on_the_way_the_center_ends_up_with_all_that_the_store_has(moves):
    with tempfile.TemporaryDirectory() as folder, patch("edgefc.agent.uplink.outbox.MAX_BATCH", 3):
        world = World(Path(folder))
        for move in moves:
            world.move(move)
        world.settle()
        for station, slot, value, quality in world.store.own(0, 2**40):
            assert world.center.readings[station, slot] == (value, quality)
        world.store.close()


def test_a_store_put_back_from_a_copy_takes_a_new_id(tmp_path):
    world = World(tmp_path)
    for move in ("read", "copy card", "read"):
        world.move(move)
    world.settle()
    first_id = world.store.state.id
    for move in ("put card back", "read", "read"):  # past the number that the center holds
        world.move(move)
    world.settle()
    world.store.close()
    assert world.store.state.id != first_id
    assert {slot for _, slot in world.center.readings} == {300, 600, 900, 1200}


def test_one_batch_is_in_flight_and_the_longest_names_still_fit(tmp_path):
    center = Ledger()
    with closing(open_store(tmp_path)) as store:
        store.add(Reading("路" * MAX_STATION_ID, 300 * slot, 1.0) for slot in range(400))
        outbox = Outbox(store, 300)
        assert outbox.next_upload() is None  # until the center has said where it stands
        outbox.take(center.ack(store.state.id))
        while upload := outbox.next_upload():
            assert outbox.next_upload() is None
            outbox.take(center.take(codec.decode("upload", codec.encode(upload))))
    assert len(center.readings) == 400
