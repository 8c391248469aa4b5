"""Passwords and certificates. They are read at each attempt, so renewing them needs no restart."""

import codecs
import os
import ssl
from pathlib import Path

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerSettings

CREDENTIAL = "mqtt-password"
MAX_PASSWORD_BYTES = 2**16 - 1  # all that MQTT can carry


def read_password(settings: BrokerSettings) -> str | None:
    """Return the password from `password_file` or the systemd credential, if there is one."""
    path = settings.password_file or _systemd_credential()
    return None if path is None else read_password_file(path, "password_file")


def read_password_file(path: Path, key: str) -> str:
    """Return a file's first line. `key` is the setting that named the file, for errors."""
    password = _first_line(path, key).removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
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
            _first_line(path, key)  # OpenSSL would not say which file it cannot open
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


def _systemd_credential() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return path if folder and (path := Path(folder, CREDENTIAL)).exists() else None


def _first_line(path: Path, key: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.readline(MAX_PASSWORD_BYTES)
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check {key}, and who may read it.") from None
