"""The running agent's answer to an offer: fetch, verify and install it, or say why not."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from msgspec.structs import replace

from edgefc.agent.bundles.crash_guard import crash_guard
from edgefc.agent.bundles.download import Download, Spoiled
from edgefc.agent.bundles.installer import Installer
from edgefc.agent.events import Events
from edgefc.agent.memory import release_memory
from edgefc.core.daemon import RateLimitedLog
from edgefc.forecast.bundles.container import BundleError
from edgefc.protocol.exchange import Chunk, Fetch, Offer
from edgefc.protocol.fields import MAX_MESSAGE_BYTES
from edgefc.protocol.messages import Refusal, clip

log = RateLimitedLog(logging.getLogger(__name__))


class Updates:
    """Follows the center's offers, one download at a time."""

    def __init__(self, installer: Installer, events: Events) -> None:
        self.problem: str | None = None
        self._installer, self._registry, self._events = installer, installer.shelf, events
        self._download: Download | None = None
        self._refused: Offer | None = None  # not fetched again until a restart brings new keys

    @property
    def busy(self) -> bool:
        return self._download is not None

    def request(self, most_bytes: int = MAX_MESSAGE_BYTES) -> Fetch | None:
        """The next fetch, while a bundle is on its way."""
        if self._download and self._download.offer.model_version <= self._registry.record.highest:
            self._download.discard()  # a command got there first
            self._download = None
        return self._download.request(most_bytes) if self._download else None

    def consider(self, offer: Offer) -> bool:
        """Begin to download an offer if it is new, and return whether it was."""
        if 0 < offer.model_version < self._registry.record.version:
            log.info("older", f"Ignored bundle {offer.model_version}, which is older than ours.")
        in_hand = self._download and self._download.offer
        if (
            offer in (self._refused, in_hand)
            or offer.model_version <= self._registry.record.highest
        ):
            return False
        with self._minding(offer):
            self._download = Download(offer, self._installer, self._registry.folder / "incoming")
            self._install_if_complete(self._download)
        return True

    def take(self, chunk: Chunk) -> bool:
        """Add a chunk to the download, and return whether it was of use."""
        if download := self._download:
            with self._minding(download.offer):
                if not download.take(chunk):
                    return False
                self._install_if_complete(download)
        return download is not None

    def _install_if_complete(self, download: Download) -> None:
        if download.complete:
            release_memory()  # checking a bundle beside the one in service is the agent's peak
            with crash_guard(self._registry.folder, download.offer.model_version, "checking"):
                self._installer.install(download.content())
            download.discard()
            self._download = self.problem = None
            release_memory()

    @contextmanager
    def _minding(self, offer: Offer) -> Iterator[None]:
        """After a fault that may pass, the next offer tries again."""
        try:
            yield
        except OSError as error:
            self._download = None
            problem = f"Bundle {offer.model_version} cannot be stored: {error.strerror}."
            if problem != self.problem:
                self._events.add("storage", problem)
            self.problem = problem
        except Exception as error:  # whatever a bundle does wrong, the one in service must live on
            self._download = None
            self._refused = None if isinstance(error, Spoiled) else offer
            reason = str(error) if isinstance(error, BundleError) else f"crashed ({error!r})"
            self._refuse(Refusal(offer.model_version, clip(reason)))

    def _refuse(self, refusal: Refusal) -> None:
        record = self._registry.record
        if refusal.model_version > record.highest and refusal != record.refused:
            with suppress(OSError):
                self._registry.change(lambda record: replace(record, refused=refusal))
            text = f"Refused bundle {refusal.model_version}, which {refusal.reason}."
            self._events.add("model_refused", text)
