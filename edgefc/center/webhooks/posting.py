"""One HTTP POST. A webhook's URL is its password, so no error here quotes any part of it."""

import base64
import ssl
import urllib.request
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError, URLError
from urllib.parse import unquote, urlsplit

import msgspec

from edgefc import __version__
from edgefc.center.webhooks.payloads import Payload
from edgefc.core.errors import EdgefcError

TIMEOUT_S = 10
ABOUT_THE_PAYLOAD = (400, 413, 422)  # statuses that another event need not get


class NotTaken(EdgefcError):
    """A post that the server did not answer with success."""

    def __init__(self, cause: str, status: int | None = None, wait_s: int = 0) -> None:
        super().__init__(cause)
        self.is_about_payload = status in ABOUT_THE_PAYLOAD
        self.wait_s = wait_s  # that the server asked for


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with an empty GET, and take its answer for a delivery."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def post(url: str, payload: Payload) -> None:
    """Post a JSON object, or raise `NotTaken`. A user and password in the URL are sent as Basic."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    headers = {"Content-Type": "application/json", "User-Agent": f"edgefc/{__version__}"}
    if login:
        pair = ":".join(unquote(part or "") for part in (parts.username, parts.password))
        headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    request = urllib.request.Request(
        parts._replace(netloc=host).geturl(), msgspec.json.encode(payload), headers
    )
    try:
        urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT_S).close()
    except HTTPError as answer:
        with answer:
            raise _refusal(answer.code, answer.headers.get("Retry-After", "")) from None
    except URLError as error:
        raise NotTaken(_cause(error.reason)) from None
    except (OSError, HTTPException, ValueError) as error:
        raise NotTaken(_cause(error)) from None


def _refusal(status: int, retry_after: str) -> NotTaken:
    phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
    fix = "Check its url" if status < 500 and status != 429 else "The fault is at its end"
    wait_s = int(retry_after[:6]) if retry_after.isdecimal() else 0
    return NotTaken(f"the server answered {status}{phrase}. {fix}", status, wait_s)


def _cause(error: object) -> str:
    match error:
        case TimeoutError():
            return f"the server did not answer in {TIMEOUT_S} s. Check its url, and the firewall"
        case ssl.SSLCertVerificationError():
            return (
                "the server's certificate is expired, for another name, or from an unknown CA. "
                "For a CA of your own, name its file in SSL_CERT_FILE"
            )
        case ssl.SSLError():
            return "TLS failed. Check that the server speaks https on that port"
        case OSError(strerror=str(cause)):
            return f"the server cannot be reached ({cause}). Check its url, and the network"
    return "the server gave no answer in HTTP. Check its url"
