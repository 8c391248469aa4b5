"""Fetching an offered bundle: its head, and then only the blobs that the device lacks."""

import shutil
from contextlib import suppress
from pathlib import Path

from edgefc.agent.bundles.installer import Installer
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.container import BundleError, Manifest
from edgefc.forecast.bundles.verify import check_head
from edgefc.protocol.exchange import CHUNK_BYTES, MAX_WANTED, Chunk, Fetch, Offer
from edgefc.protocol.fields import MAX_MESSAGE_BYTES

NAME_BYTES = 80  # of a blob's name and offset in a fetch, at most
MAX_HEAD_BYTES = 16 * 2**20
MAX_SPOILED = 3  # transfers that do not match their hash, before the fault is taken to be lasting


class Spoiled(BundleError):
    """Parts keep arriving damaged. Unlike other refusals, this one may pass."""


class Download:
    """One bundle on its way. It resumes after a cut or a restart, and raises `BundleError`.

    Parts wait in `folder`, named by their hash. They are not synced: the hashes tell what a power
    cut has spoiled.
    """

    def __init__(self, offer: Offer, installer: Installer, folder: Path) -> None:
        if offer.head is None or not 0 < offer.head_bytes <= MAX_HEAD_BYTES:
            raise BundleError(f"has a head of {offer.head_bytes:,} bytes. Push it again")
        self.offer = offer
        self._installer, self._folder, self._head = installer, folder, offer.head
        self._manifest: Manifest | None = None
        self._blobs: dict[str, bytes] = {}
        self._lacking = {offer.head: offer.head_bytes}  # with their sizes
        self._spoiled = 0
        folder.mkdir(parents=True, exist_ok=True)
        self._collect(offer.head)

    @property
    def complete(self) -> bool:
        return not self._lacking

    def request(self, most_bytes: int = MAX_MESSAGE_BYTES) -> Fetch:
        """The next fetch. It names no more than a chunk holds, since names cost data too."""
        wanted, size = [], 0
        for name, stored in self._lacking.items():
            wanted.append((name, self._offset(name)))
            size += stored - wanted[-1][1]
            if size >= CHUNK_BYTES or len(wanted) >= min(MAX_WANTED, most_bytes // NAME_BYTES):
                break
        return Fetch(wanted)

    def take(self, chunk: Chunk) -> bool:
        """Store a chunk's pieces, and return whether any was of use."""
        useful = False
        for piece in chunk.pieces:
            name = piece.blob
            if name in self._lacking and piece.content and piece.offset == self._offset(name):
                with (self._folder / name).open("ab") as part:
                    part.write(piece.content)
                self._collect(name)
                useful = True
        return useful

    def content(self) -> bytes:
        assert self._manifest
        return container.join_blobs(self._blobs[self._head], self._manifest, self._blobs)

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _offset(self, name: str) -> int:
        try:
            return (self._folder / name).stat().st_size
        except FileNotFoundError:
            return 0

    def _collect(self, name: str) -> None:
        """Take a part that is whole, or start it again if it is spoiled."""
        if self._offset(name) < max(self._lacking[name], 1):
            return
        content = (self._folder / name).read_bytes()
        if container.digest(content) != name:
            (self._folder / name).unlink()
            self._spoiled += 1
            if self._spoiled >= MAX_SPOILED:
                raise Spoiled("is altered or damaged: its parts do not match their hashes")
            return
        self._blobs[name] = content
        del self._lacking[name]
        if self._manifest is None:
            self._plan(check_head(content, self._installer.policy))

    def _plan(self, manifest: Manifest) -> None:
        self._manifest = manifest
        sizes = {blob.sha256: blob.stored for blob in manifest.blobs}
        self._blobs |= {
            name: blob for name, blob in self._installed_blobs().items() if name in sizes
        }
        self._lacking = {name: size for name, size in sizes.items() if name not in self._blobs}
        for part in list(self._folder.iterdir()):
            if part.name in self._lacking:
                self._collect(part.name)
            elif part.name != self._head:
                part.unlink()

    def _installed_blobs(self) -> dict[str, bytes]:
        registry = self._installer.shelf
        blobs: dict[str, bytes] = {}
        for entry in filter(None, (registry.record.previous, registry.record.current)):
            with suppress(OSError, BundleError):
                content = registry.path(entry).read_bytes()
                blobs |= container.split_blobs(content, container.read_manifest(content))
        return blobs
