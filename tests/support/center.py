"""A center with history in it, its loop to turn by hand, and devices that follow a script."""

import io
from contextlib import ExitStack, contextmanager

import numpy as np
import polars as pl
from click.testing import CliRunner

from edgefc.center.archive.days import SCHEMA
from edgefc.center.archive.filing import import_readings
from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.config import read_config
from edgefc.center.daemon import Center
from edgefc.center.database import open_database
from edgefc.center.models.publish import publish
from edgefc.center.status.overview import read_overview
from edgefc.cli.main import cli
from edgefc.core.daemon import lock_folder
from edgefc.core.readings import Reading
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.keys import generate_keys
from edgefc.protocol.connection import Connection
from edgefc.protocol.exchange import Ack, Chunk, Fetch, Hello, Offer, Upload
from edgefc.protocol.messages import Status
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.daemons import write_center_config
from tests.support.messages import TOPICS, Party
from tests.support.traffic import ZONE
from tests.support.waiting import wait_until

INTERVAL_S = 900


def readings_of(panel):
    """By slot, then station."""
    return [
        Reading(station, int(slot), float(value))
        for slot, values in zip(panel.slots, panel.values, strict=True)
        for station, value in sorted(zip(panel.stations, values, strict=True))
        if not np.isnan(value)
    ]


def frame_of(readings):
    rows = [(slot, station, value, quality) for station, slot, value, quality in readings]
    return pl.DataFrame(rows, SCHEMA, orient="row")


def make_upload(readings, after=0, floor=0, store="first", interval_s=INTERVAL_S):
    numbers = {"after": after, "through": after + len(readings), "floor": floor}
    return Upload(store=store, interval_s=interval_s, readings=list(readings), **numbers)


def make_bundle(panel, model="profile"):
    return train(panel, load_recipe(model), Surroundings(ZONE)).bundle


class Office:
    """A center.toml with its keys and state folder."""

    def __init__(self, folder, broker="mqtt://127.0.0.1:1", **keys):
        self.folder = folder
        self.public_key = generate_keys(folder / "keys")[1]
        self._keys = {"broker": broker, "model": "profile"}
        self.configure(**keys)
        self.archive = ArchiveReader(self.config.state_dir)

    def configure(self, **keys):
        self._keys |= keys
        self.path = write_center_config(self.folder, **self._keys)
        self.config = read_config(self.path)

    def database(self):
        return open_database(self.config)

    def add_history(self, readings, replace=False):
        with self.database() as database:
            return import_readings(database, frame_of(readings), replace)

    def publish(self, bundle):
        with self.database() as database:
            return publish(self.config, database, bundle, "push")

    def readings(self):
        return list(self.archive.readings())

    def overview(self):
        return read_overview(self.config)

    def command(self, *arguments):
        """In this process. Its errors are raised."""
        arguments = [*map(str, arguments), "--config", str(self.path)]
        result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    @contextmanager
    def running(self):
        """The daemon's loop in this process, with real jobs and a real broker. `until` turns it."""
        with ExitStack() as stack:
            stack.enter_context(lock_folder(self.config.state_dir))
            link = Connection(self.config, "center", lambda: None)
            self.center = Center(self.config, stack.enter_context(self.database()), link)
            stack.enter_context(link)
            stack.callback(self.center.stop)
            self.until(lambda: link.connected, "the center to connect")
            yield self

    def until(self, condition, what="the condition"):
        return wait_until(lambda: self.center.turn() or condition(), what)


class Cabinet(Party):
    """The protocol's other side, which says only what a test has it say."""

    def __init__(self, office, device, stations):
        replies = [TOPICS.reply(kind, device) for kind in ("ack", "offer", "chunk", "history")]
        super().__init__(office.config.broker, device, replies)
        self.office, self.device, self.stations = office, device, list(stations)

    def __enter__(self):
        self.start()
        return self.joined()

    def got(self, kind):
        return [news.message for news in self.heard() if isinstance(news.message, kind)]

    def ask(self, message, answer):
        seen = len(self.got(answer))
        kind = "upload" if isinstance(message, Upload) else "request"
        assert self.publish(TOPICS.device(kind, self.device), message)
        return self.office.until(lambda: self.got(answer)[seen:], f"a {answer.__name__}")[-1]

    def hello(self, **changes):
        fields = {"store": "first", "stations": self.stations, "interval_s": INTERVAL_S}
        fields |= {"timezone": ZONE, "model_version": 0, "highest_version": 0}
        return self.ask(Hello(**fields | changes), Ack)

    def upload(self, readings, **numbers):
        return self.ask(make_upload(readings, **numbers), Ack)

    def report(self, **fields):
        status = Status(**{"device": self.device, "online": True} | fields)
        assert self.publish(TOPICS.device("status", self.device), status, retain=True)

    @property
    def offered(self):
        return max((offer.model_version for offer in self.got(Offer)), default=0)

    def offer_above(self, version):
        self.office.until(lambda: self.offered > version, f"an offer to {self.device}")
        return self.got(Offer)[-1]

    def download(self, offer):
        head = self._fetch(offer.head, offer.head_bytes)
        blobs = container.read_manifest(head).blobs
        return head + b"".join(self._fetch(blob.sha256, blob.stored) for blob in blobs)

    def _fetch(self, blob, size):
        content = io.BytesIO()
        while content.tell() < size:
            (piece,) = self.ask(Fetch([(blob, content.tell())]), Chunk).pieces
            content.write(piece.content)
        return content.getvalue()
