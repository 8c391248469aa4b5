"""The Ed25519 keys that sign bundles, as PEM files."""

import base64
import re
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from edgefc.core.durable import make_folder, write_file
from edgefc.core.errors import EdgefcError

SigningKey = Ed25519PrivateKey
TrustedKey = Ed25519PublicKey

# Without its white space. All Ed25519 public keys begin with the same 12 bytes (RFC 8410).
PUBLIC_PEM = re.compile(rb"-BEGINPUBLICKEY-+MCowBQYDK2VwAyEA([A-Za-z0-9+/]{43}=)-+ENDPUBLICKEY-")

_NO_SIGNING_KEY = "Check the path, or restore it. For a new center, `edgefc keygen` makes one."
_NO_TRUSTED_KEY = "Use the center.pub that `edgefc keygen` made at the center."


def generate_keys(folder: Path) -> tuple[Path, Path]:
    """Write `center.key` and `center.pub`. A key that is there already is never replaced."""
    from cryptography.hazmat.primitives import serialization as pem

    private, public = folder / "center.key", folder / "center.pub"
    for path in (private, public):
        if path.exists():
            raise EdgefcError(f"{path} exists, and devices may trust it. Choose another folder.")
    key = SigningKey.generate()
    make_folder(folder)
    secret = key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption())
    write_file(private, secret, mode=0o600)
    shown = key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo)
    write_file(public, shown)
    return private, public


def read_signing_key(path: Path) -> SigningKey:
    """Read the center's private key from its PEM file."""
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    try:
        key = load_pem_private_key(_read(path, _NO_SIGNING_KEY), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, SigningKey):
        raise EdgefcError(f"{path}: not a signing key. Use the center.key from `edgefc keygen`.")
    return key


def read_trusted_key(path: Path) -> TrustedKey:
    """Read a public key. The library's PEM reader would cost a device over a megabyte."""
    found = PUBLIC_PEM.search(b"".join(_read(path, _NO_TRUSTED_KEY).split()))
    if not found:
        raise EdgefcError(f"{path}: not a public key. {_NO_TRUSTED_KEY}")
    return TrustedKey.from_public_bytes(base64.b64decode(found[1]))


def _read(path: Path, cure: str) -> bytes:
    try:
        return path.read_bytes()
    except PermissionError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check who may read it.") from None
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. {cure}") from None
