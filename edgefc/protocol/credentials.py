"""Passwords and certificates. They are read at each attempt, so renewing them needs no restart."""

import codecs
import hashlib
import os
import ssl
from pathlib import Path

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerSettings

CREDENTIAL = "mqtt-password"
MAX_PASSWORD_BYTES = 2**16 - 1  # all that MQTT can carry
ID_ROUNDS = 10_000


def read_password(settings: BrokerSettings) -> str | None:
    """Return the password from `password_file` or the systemd credential, if there is one."""
    path = settings.password_file or _systemd_credential()
    return None if path is None else read_password_file(path, "password_file")


def read_password_file(path: Path, key: str) -> str:
    """Return a file's first line. `key` is the setting that named the file, for errors."""
    first_line = _read(path, key).partition(b"\n")[0]
    password = first_line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r")
    if not password:
        raise EdgefcError(f"{path}: the password is empty. Put it on the first line.")
    try:
        return password.decode()
    except UnicodeDecodeError:
        raise EdgefcError(f"{path}: this is not UTF-8. Save it as UTF-8.") from None


def tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    """Return a TLS context that trusts `ca_file`, and presents `cert_file` if that is set."""
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(settings, key):
            _read(path, key)  # OpenSSL would not say which file it cannot open
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except ssl.SSLError:
        raise EdgefcError(f"{settings.ca_file}: not a PEM certificate. Check ca_file.") from None
    if settings.cert_file:
        try:
            # With no password given, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except ssl.SSLError:
            raise EdgefcError(
                f"{settings.cert_file}: cert_file and key_file are not a PEM certificate and "
                "its unencrypted key. Copy both again."
            ) from None
    return context


def private_client_id(settings: BrokerSettings, name: str) -> str:
    """Return `name` with an ending that only the holder of our key or password can work out.

    A broker drops a client when another connects with its id, whoever that other is. The id is
    the same at each start, so we replace our own dead connection, and a cloned SD card shows.
    """
    if key_file := settings.key_file or settings.cert_file:
        secret = _read(key_file, "key_file" if settings.key_file else "cert_file")
    elif password := read_password(settings):
        secret = password.encode()
    else:
        return name
    # Stretched, since the broker logs the id and a password may be weak.
    return f"{name}:{hashlib.pbkdf2_hmac('sha256', secret, name.encode(), ID_ROUNDS, 12).hex()}"


def _systemd_credential() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return path if folder and (path := Path(folder, CREDENTIAL)).exists() else None


def _read(path: Path, key: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_PASSWORD_BYTES)
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check {key}, and who may read it.") from None
