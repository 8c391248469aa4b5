"""A folder of log files on a controller's SFTP server."""

import asyncio
import logging
import warnings
from collections.abc import Coroutine, Hashable
from contextlib import suppress
from typing import Any, TypeVar, cast

from firmware_bridge.controller_logs.folders import MAX_NAMES, Folder
from firmware_bridge.controller_logs.formats import DEVICE_LIMIT
from firmware_bridge.controller_logs.reader import FetchSettings, parse_url
from firmware_bridge.ports import unreachable
from firmware_bridge.source import SourceError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it names ciphers that cryptography has deprecated
    import asyncssh

T = TypeVar("T")

# Controllers stay in service for decades. These are offered last, after all the usual ones.
OLD_KEX = "+diffie-hellman-group-exchange-sha1,diffie-hellman-group1-sha1"
OLD_CIPHERS = "+aes256-cbc,aes128-cbc"
READ_BYTES = 2**15

asyncssh.set_log_level(logging.WARNING)  # or each poll would write a dozen lines


class _HostKeyCheck(asyncssh.SSHClient):
    """Accepts one fingerprint, before anything of the login is sent."""

    def __init__(self, trusted: str | None) -> None:
        self._trusted = trusted
        self.shown: str | None = None

    def validate_host_public_key(
        self, host: str, addr: str, port: int, key: asyncssh.SSHKey
    ) -> bool:
        self.shown = key.get_fingerprint("sha256")
        return self.shown == self._trusted


class SftpFolder(Folder):
    """A folder over SFTP. It uses nothing of the user's own SSH keys, agent or configuration."""

    def __init__(self, settings: FetchSettings) -> None:
        super().__init__(str(settings.url).rstrip("/"))
        self._settings, self._url = settings, parse_url(self.place)
        self._path = (self._url.path or ".").encode()
        self._runner: asyncio.Runner | None = None
        self._connection: asyncssh.SSHClientConnection | None = None
        self._sftp: asyncssh.SFTPClient | None = None
        self._stamps: dict[str, Hashable] = {}

    def names(self) -> list[str]:
        self._stamps = self._run(self._list())
        return list(self._stamps)

    def stamp(self, name: str) -> Hashable | None:
        return self._stamps.get(name)

    def fetch(self, name: str) -> bytes | None:
        return self._run(self._read(name))

    def close(self) -> None:
        if self._runner:
            if self._connection:
                self._connection.close()
                with suppress(TimeoutError):
                    self._runner.run(asyncio.wait_for(self._connection.wait_closed(), 1))
            self._runner.close()
        self._runner = self._connection = self._sftp = None

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        self._runner = self._runner or asyncio.Runner()
        try:
            return self._runner.run(asyncio.wait_for(work, self._settings.timeout_s))
        except asyncssh.PermissionDenied:
            cause = "it refuses this login. Check user, and password_file or key_file"
        except asyncssh.SFTPError as error:
            cause = f"{error.reason[:80]!r}. Check the folder and what this user may read"
        except asyncssh.Error as error:
            cause = f"{error.reason[:80]!r}. Check the port, and that it serves SFTP"
        except TimeoutError:
            cause = "it did not answer in time. Check the cable and the address, or raise timeout_s"
        except OSError as error:
            raise unreachable(self.place, error) from None
        raise SourceError(f"{self.place}: {cause}.")

    async def _list(self) -> dict[str, Hashable]:
        stamps: dict[str, Hashable] = {}
        async for entry in (await self._session()).scandir(self._path):
            assert isinstance(entry.filename, bytes)
            stamps[entry.filename.decode("latin-1")] = entry.attrs.size, entry.attrs.mtime
            if len(stamps) > MAX_NAMES:
                raise SourceError(f"{self.place}: over {MAX_NAMES:,} files. Check the path.")
        return stamps

    async def _read(self, name: str) -> bytes | None:
        content, path = bytearray(), self._path + b"/" + name.encode("latin-1")
        with suppress(asyncssh.SFTPNoSuchFile):
            async with (await self._session()).open(path, "rb") as file:
                while len(content) <= DEVICE_LIMIT and (chunk := await file.read(READ_BYTES)):
                    content += cast(bytes, chunk)  # the file is open for bytes
            return bytes(content)
        return None

    async def _session(self) -> asyncssh.SFTPClient:
        if self._sftp:
            return self._sftp
        trusted = self._settings.host_key
        check, (user, password) = _HostKeyCheck(trusted), self._settings.login()
        try:
            self._connection = await asyncssh.connect(
                self._url.host,
                self._url.port,
                config=None,
                client_factory=lambda: check,
                known_hosts=([], [], []),  # None would turn the check off
                x509_trusted_certs=None,
                username=user,
                password=password,
                client_keys=self._own_keys(),
                agent_path=None,
                gss_host=None,
                kex_algs=OLD_KEX,
                encryption_algs=OLD_CIPHERS,
            )
        except asyncssh.HostKeyNotVerifiable:
            cause = "has changed to" if trusted else "is"
            raise SourceError(
                f"{self.place}: its host key {cause} {check.shown}, so no login was sent. "
                "If that is the controller's, give it as host_key."
            ) from None
        self._sftp = await self._connection.start_sftp_client()
        return self._sftp

    def _own_keys(self) -> list[asyncssh.SSHKey] | None:
        if (path := self._settings.key_file) is None:
            return None
        try:
            return [asyncssh.read_private_key(path)]
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else "no key can be read from it"
            raise SourceError(f"{path}: {cause}. Give a private key with no passphrase.") from None
