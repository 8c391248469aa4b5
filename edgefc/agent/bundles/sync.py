"""`edgefc model sync`: one talk with the center, beside a running agent or without one."""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec import Struct

from edgefc.agent.bundles.download import Download
from edgefc.agent.bundles.installer import Installed, Installer
from edgefc.agent.config import AgentConfig
from edgefc.agent.uplink.center_link import make_hello
from edgefc.agent.uplink.retry import Retry
from edgefc.core.errors import EdgefcError
from edgefc.forecast.bundles.container import BundleError
from edgefc.protocol.connection import Connection, Received
from edgefc.protocol.exchange import Chunk, Offer
from edgefc.protocol.topics import Topics

LONGEST_RETRY_S = 8


def sync(
    config: AgentConfig, stations: Sequence[str], installer: Installer, patience_s: float
) -> tuple[Offer, Installed | None]:
    """The center's offer, and what was installed unless the device has had it already."""
    topics, woken = Topics(config.network), threading.Event()
    connection = Connection(config, config.device, woken.set, command=True)
    connection.subscribe(topics.reply(kind, config.device) for kind in ("offer", "chunk"))

    def answers(request: Callable[[], Struct]) -> Iterator[Struct | None]:
        """All that arrives, asking again and again, until patience runs out.

        What the broker has retained is no answer: the center may have moved on, or be down.
        """
        retry, deadline = Retry(LONGEST_RETRY_S), time.monotonic() + patience_s
        while time.monotonic() < deadline:
            if retry.due and connection.publish(topics.device("request", config.device), request()):
                retry.sent()
            woken.wait(0.5)
            woken.clear()
            for news in connection.receive():
                if isinstance(news, Received) and not news.retained:
                    yield news.message
        raise EdgefcError(
            connection.problem
            or f"the center did not answer in {patience_s:g} seconds. Check that it is running, "
            f'on this broker and with network = "{config.network}".'
        )

    with connection, tempfile.TemporaryDirectory(prefix="edgefc-") as folder:
        connection.wait_connected(patience_s)
        hello = make_hello(config, stations, installer.shelf.record, store=None)
        offer = next(one for one in answers(lambda: hello) if isinstance(one, Offer))
        try:
            if not _is_new(offer, installer):
                return offer, None
            download = Download(offer, installer, Path(folder))
            while not download.complete:
                answered = answers(lambda: download.request(connection.limit.largest_payload))
                chunks = (one for one in answered if isinstance(one, Chunk))
                next(filter(download.take, chunks))
            return offer, installer.install(download.content())
        except BundleError as error:
            if not _is_new(offer, installer):  # the agent heard the offer too, and was quicker
                return offer, None
            raise EdgefcError(f"the center's bundle {offer.model_version} {error}.") from None


def _is_new(offer: Offer, installer: Installer) -> bool:
    installer.shelf.refresh()
    return offer.model_version > installer.shelf.record.highest
