"""Polls the ring of events that a MaxTime controller serves over HTTP."""

import base64
import http.client
import ssl
import time
from collections.abc import Iterator
from urllib.parse import quote

from firmware_bridge.controller_logs.cursor import MINUTE_MS, Mark, Step, ends_at, new_steps
from firmware_bridge.controller_logs.formats import (
    DEVICE_LIMIT,
    HEAD_BYTES,
    ControllerLog,
    LogError,
    decode_log,
    maker_of,
    to_moment,
)
from firmware_bridge.controller_logs.reader import FetchSettings, LogReader, parse_url
from firmware_bridge.ports import unreachable
from firmware_bridge.source import Clock, SourceError

LOG_PATH = "/v1/asclog/xml/full"
PREFIX = "/maxtime"  # some builds serve the log only behind it
WHOLE_RING_S = 30  # while nothing is new; `since` hides the events of a clock that was set back
LAG_S = 20  # an event may take this long to show in the ring


class MaxTimeReader(LogReader):
    """Asks for the events since a little before the last one, and tells them apart by their ID."""

    def __init__(self, settings: FetchSettings, mark: Mark | None, clock: Clock) -> None:
        super().__init__(mark)
        self._settings, self._clock = settings, clock
        self._place = str(settings.url)
        self._url = url = parse_url(self._place)
        path = quote(url.path.rstrip("/"))
        self._paths = [path if "/asclog/" in path else path + LOG_PATH]
        if not path:
            self._paths.append(PREFIX + LOG_PATH)
        self._headers = {}
        user, password = settings.login()
        if user:
            login = base64.b64encode(f"{user}:{password or ''}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
        self._tls = _tls(settings) if url.scheme == "https" else None
        self._news_at = self._whole_at = clock.monotonic()
        self._polled, self._asked_for = False, mark

    def close(self) -> None:
        pass

    def _look(self) -> Iterator[Step] | None:
        at, mark = self._clock.monotonic(), self.mark
        if mark != self._asked_for:
            self._news_at, self._asked_for, self.caution = at, mark, None
        self._polled = not self._polled
        if not self._polled:  # one request for each poll
            return None
        if mark and at - max(self._news_at, self._whole_at) < WHOLE_RING_S:
            since = f"{to_moment(mark.time - MINUTE_MS):%m-%d-%Y %H:%M:%S}.0"
            return new_steps(self._get(f"?since={quote(since, ':')}"), mark, self._place)
        ring, self._whole_at = self._get(""), at
        if mark and ends_at(ring, mark):
            self.quiet_s = max(at - self._news_at - LAG_S, 0)
        elif not ring:
            self.caution = f"{self._place}: its log is empty. Turn on high-resolution logging."
        elif mark and ring.times[-1] < mark.time:
            self.caution = (
                f"{self._place}: its events are older than those already counted, and are left "
                f"out until its clock passes {to_moment(mark.time):%Y-%m-%d %H:%M}. Check it."
            )
        return new_steps(ring, mark, self._place)

    def _get(self, query: str) -> ControllerLog:
        for path in self._paths:
            status, body = self._request(path + query)
            if status == http.HTTPStatus.OK and maker_of(body[:HEAD_BYTES]) == "MaxTime":
                self._paths = [path]
                try:
                    return decode_log(body)
                except LogError as error:
                    cause = str(error).partition(". ")[0]
                    raise SourceError(f"{self._place}: its log was refused: {cause}.") from None
            if status in (http.HTTPStatus.UNAUTHORIZED, http.HTTPStatus.FORBIDDEN):
                cause = "it refuses this login" if self._headers else "it wants a login"
                raise SourceError(f"{self._place}: {cause}. Check user and password_file.")
        answer = "something else" if status == http.HTTPStatus.OK else f"HTTP {status}"
        raise SourceError(
            f"{self._place}: asked for MaxTime's log at {' and '.join(self._paths)}, it answers "
            f"{answer}. Check the port and the path, and whether it wants https or a login."
        )

    def _request(self, target: str) -> tuple[int, bytes]:
        """One GET. It follows no redirect and uses no proxy, so the password goes nowhere else."""
        host, port, timeout_s = self._url.host, self._url.port, self._settings.timeout_s
        connection = (
            http.client.HTTPSConnection(host, port, timeout=timeout_s, context=self._tls)
            if self._tls
            else http.client.HTTPConnection(host, port, timeout=timeout_s)
        )
        deadline, body = time.monotonic() + timeout_s, bytearray()
        try:
            connection.request("GET", target, headers=self._headers)
            with connection.getresponse() as answer:
                while len(body) <= DEVICE_LIMIT and (chunk := answer.read1(2**16)):
                    body += chunk
                    if time.monotonic() > deadline:
                        raise TimeoutError("timed out")
                return answer.status, bytes(body)
        except ssl.SSLCertVerificationError as error:
            raise SourceError(
                f"{self._place}: its certificate is not trusted ({error.verify_message}). "
                "Give its CA as ca_file."
            ) from None
        except OSError as error:
            raise unreachable(self._place, error) from None
        except http.client.HTTPException:
            raise SourceError(
                f"{self._place}: its answer is not HTTP, or broke off. Check the port."
            ) from None
        finally:
            connection.close()


def _tls(settings: FetchSettings) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise SourceError(f"{settings.ca_file}: {error.strerror}. Check ca_file.") from None
