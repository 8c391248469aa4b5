"""The bundle file: a signed head, then the blobs that it names by hash, back to back.

    "EDGEFC\\r\\n" | format (u16) | manifest bytes (u32) | manifest | signature (64) | blobs

The manifest is JSON, deflated like each blob. The signature covers all that comes before it, and is
zeros in an unsigned bundle. So no byte is left unchecked, and there are no file names to abuse.
"""

import hashlib
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import msgspec
from cryptography.exceptions import InvalidSignature

from edgefc.core.errors import EdgefcError
from edgefc.forecast.bundles.bundle import Info
from edgefc.forecast.bundles.keys import SigningKey, TrustedKey

FORMAT = 1
MAGIC = b"EDGEFC\r\n"
PREFIX = struct.Struct(">8sHI")
UNSIGNED = bytes(64)
MAX_MANIFEST_BYTES = 128 * 2**20
MAX_UNPACKED_BYTES = 8 * 2**30

Size = Annotated[int, msgspec.Meta(ge=0, le=MAX_UNPACKED_BYTES)]


class BundleError(EdgefcError):
    """A bundle that must not be used. The message says why, and reads on from "the bundle"."""


class TooNew(BundleError):
    """A later edgefc made it. It may well be sound, so it is kept for after an upgrade."""


class Blob(msgspec.Struct, frozen=True, array_like=True):
    """One compressed part of the file: its hash, and its size in bytes stored and unpacked."""

    sha256: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]  # of the stored bytes
    stored: Size
    unpacked: Size


class Manifest(msgspec.Struct, frozen=True):
    """The signed table of contents of a bundle file."""

    info: Info
    blobs: list[Blob]
    layout: Any  # how the blobs make up a `Bundle`; see `packing`


def digest(content: bytes) -> str:
    """The SHA-256 by which a blob or a head is named."""
    return hashlib.sha256(content).hexdigest()


def make_head(manifest: Manifest, key: SigningKey | None) -> bytes:
    """The start of a bundle file: prefix, manifest and signature."""
    body = zlib.compress(msgspec.json.encode(manifest))
    signed = PREFIX.pack(MAGIC, FORMAT, len(body)) + body
    return signed + (key.sign(signed) if key else UNSIGNED)


def head_of(content: bytes) -> bytes:
    """The start of a bundle file up to the end of its signature, if it is of our format."""
    if len(content) < PREFIX.size or not content.startswith(MAGIC):
        raise BundleError("is not an edgefc bundle. `edgefc train` makes one")
    _, format_version, length = PREFIX.unpack_from(content)
    if format_version != FORMAT:
        raise (TooNew if format_version > FORMAT else BundleError)(
            f"has format {format_version}, and this edgefc reads format {FORMAT}. Upgrade edgefc"
        )
    end = PREFIX.size + length + len(UNSIGNED)
    if len(content) < end:
        raise BundleError("is cut short. Copy it again")
    return content[:end]


def read_manifest(content: bytes, trusted: Sequence[TrustedKey] | None = None) -> Manifest:
    """Parse a whole file or its head. Unless `trusted` is None, check the signature first."""
    head = head_of(content)
    signed, signature = head[: -len(UNSIGNED)], head[-len(UNSIGNED) :]
    if trusted is not None:
        _check_signature(signed, signature, trusted)
    try:
        text = inflate(signed[PREFIX.size :], MAX_MANIFEST_BYTES)
        return msgspec.json.decode(text, type=Manifest)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BundleError(f"has a damaged manifest ({error}). Copy it again") from None


def is_signed(content: bytes) -> bool:
    """Whether the file has a signature, which is not checked here."""
    return not head_of(content).endswith(UNSIGNED)


def split_blobs(content: bytes, manifest: Manifest) -> dict[str, bytes]:
    """The stored blobs by hash, each one checked."""
    offset = len(head_of(content))
    expected = offset + sum(blob.stored for blob in manifest.blobs)
    if len(content) != expected:
        raise BundleError(f"has {len(content):,} bytes and should have {expected:,}. Copy it again")
    blobs = {}
    for blob in manifest.blobs:
        blobs[blob.sha256] = content[offset : offset + blob.stored]
        offset += blob.stored
        if digest(blobs[blob.sha256]) != blob.sha256:
            raise BundleError(
                "is altered or damaged: a part does not match its hash. Copy it again"
            )
    return blobs


def join_blobs(head: bytes, manifest: Manifest, blobs: Mapping[str, bytes]) -> bytes:
    """Put a bundle file together from its head and its blobs by hash."""
    return b"".join([head, *(blobs[blob.sha256] for blob in manifest.blobs)])


def inflate(stored: bytes, limit: int) -> bytes:
    """Decompress a blob, and refuse one that is cut short or grows past `limit` bytes."""
    inflater = zlib.decompressobj()
    try:
        content = inflater.decompress(stored, limit + 1)
    except zlib.error:
        content = b""
    if len(content) > limit or not inflater.eof:
        raise BundleError("is damaged: a part does not unpack to its stated size. Copy it again")
    return content


def _check_signature(signed: bytes, signature: bytes, trusted: Sequence[TrustedKey]) -> None:
    if not trusted:
        raise BundleError("cannot be checked: no key is trusted. Add center.pub to trusted_keys")
    if signature == UNSIGNED:
        raise BundleError("has no signature. Train it with --key, or push it from the center")
    for key in trusted:
        try:
            return key.verify(signature, signed)
        except InvalidSignature:
            continue
    raise BundleError(
        "has a signature that no trusted key matches: it was altered, or signed with another key. "
        "Copy it again, or add that key to trusted_keys"
    )
