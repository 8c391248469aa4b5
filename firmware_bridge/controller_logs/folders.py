"""Folders of log files, here or on a controller's FTP server. They are only ever read."""

import ftplib
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from firmware_bridge.controller_logs.formats import DEVICE_LIMIT
from firmware_bridge.controller_logs.reader import FetchSettings, parse_url
from firmware_bridge.ports import unreachable
from firmware_bridge.source import SourceError

SUFFIXES = (".dat", ".datz", ".xml")
MAX_NAMES = 100_000  # in a controller's folder


class Folder(ABC):
    """Files by name. One that has gone since it was listed gives None."""

    def __init__(self, place: str) -> None:
        self.place = place

    def logs(self) -> list[str]:
        """The names that may be logs. One that could pass for a path or a command is none."""
        plain = (name for name in self.names() if name.isprintable() and "/" not in name)
        return [name for name in plain if name.lower().endswith(SUFFIXES) and name[0] != "."]

    @abstractmethod
    def names(self) -> list[str]:
        """What the folder holds."""

    @abstractmethod
    def stamp(self, name: str) -> Hashable | None:
        """Something that changes when the file does, or None if there is no telling."""

    @abstractmethod
    def fetch(self, name: str) -> bytes | None:
        """The file, or enough of it to show that it is over the limit."""

    @abstractmethod
    def close(self) -> None:
        """Hang up until the next call."""


class LocalFolder(Folder):
    """A folder on this machine, or one file."""

    def __init__(self, path: Path) -> None:
        self._only = None if path.is_dir() else path.name
        self._path = path.parent if self._only else path
        super().__init__(str(self._path))

    def logs(self) -> list[str]:
        return self.names() if self._only else super().logs()

    def names(self) -> list[str]:
        try:
            names = [path.name for path in self._path.iterdir()]
        except OSError as error:
            raise SourceError(f"{self._path}: {error.strerror}. Check the path.") from None
        return [name for name in names if self._only in (None, name)]

    def stamp(self, name: str) -> Hashable | None:
        with suppress(OSError):
            stat = (self._path / name).stat()
            return stat.st_size, stat.st_mtime_ns
        return None

    def fetch(self, name: str, size: int = DEVICE_LIMIT + 1) -> bytes | None:
        path = self._path / name
        try:
            if path.is_file():
                with path.open("rb") as file:
                    return file.read(size)
        except FileNotFoundError:
            pass
        except OSError as error:
            raise SourceError(f"{path}: {error.strerror}. Let the agent's user read it.") from None
        return None

    def close(self) -> None:
        pass


class _Enough(Exception):
    """Ends a transfer that is over its limit."""


class FtpFolder(Folder):
    """A folder over FTP. Beyond the login it sends only CWD, TYPE, NLST, SIZE and RETR."""

    def __init__(self, settings: FetchSettings) -> None:
        super().__init__(str(settings.url).rstrip("/"))
        self._settings, self._url = settings, parse_url(self.place)
        self._ftp: ftplib.FTP | None = None

    def names(self) -> list[str]:
        names: list[str] = []

        def take(line: str) -> None:
            names.append(posixpath.basename(line.strip()))
            if len(names) > MAX_NAMES:
                raise SourceError(f"{self.place}: over {MAX_NAMES:,} files. Check the path.")

        # Some servers call an empty folder an error.
        with self._session() as ftp, suppress(ftplib.error_perm):
            ftp.retrlines("NLST", take)
        return names

    def stamp(self, name: str) -> Hashable | None:
        with self._session() as ftp, suppress(ftplib.error_perm, ValueError):  # old ones lack SIZE
            ftp.voidcmd("TYPE I")
            return ftp.size(name)
        return None

    def fetch(self, name: str) -> bytes | None:
        content = bytearray()

        def take(chunk: bytes) -> None:
            content.extend(chunk)
            if len(content) > DEVICE_LIMIT:
                raise _Enough

        with self._session() as ftp:
            try:
                ftp.retrbinary(f"RETR {name}", take)
            except _Enough:
                self.close()
            except ftplib.error_perm:
                if name not in self.names():
                    return None
                raise
        return bytes(content)

    def close(self) -> None:
        if self._ftp and self._ftp.sock:
            with suppress(*ftplib.all_errors):
                self._ftp.putcmd("QUIT")
            self._ftp.close()
        self._ftp = None

    @contextmanager
    def _session(self) -> Iterator[ftplib.FTP]:
        try:
            yield self._ftp or self._log_in()
        except TimeoutError:
            raise SourceError(
                f"{self.place}: it did not answer in time. Check the cable and the address, or try "
                f"active = {str(not self._settings.active).lower()}."
            ) from None
        except OSError as error:
            raise unreachable(self.place, error) from None
        except (ftplib.Error, EOFError) as error:
            answer = f"answers {str(error)[:80]!r}" if str(error) else "hung up"
            raise SourceError(
                f"{self.place}: it {answer}. Check the port, the folder and its permissions."
            ) from None

    def _log_in(self) -> ftplib.FTP:
        user, password = self._settings.login()
        self._ftp = ftp = ftplib.FTP(timeout=self._settings.timeout_s, encoding="latin-1")
        ftp.connect(self._url.host, self._url.port)
        try:
            ftp.login(_as_sent(user or ""), _as_sent(password or ""))
        except (ftplib.Error, ValueError):  # its answer may repeat the password
            raise SourceError(
                f"{self.place}: it refuses this login. Check user and password_file."
            ) from None
        ftp.set_pasv(not self._settings.active)
        if self._url.path:
            ftp.cwd(_as_sent(self._url.path))
        return ftp


def _as_sent(text: str) -> str:
    """UTF-8 on a connection that takes any byte in a name."""
    return text.encode().decode("latin-1")
