"""Who may see the page, and what a browser may do with it."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

OPEN_PATH = "/healthz"  # for probes that have no password; it tells nothing else

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Guard:
    """Wraps the app: asks for the password, and adds the security headers."""

    def __init__(self, app: ASGIApp, password: str | None) -> None:
        self._app, self._password = app, password

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        refusal = None if scope["path"] == OPEN_PATH else self._refusal(Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, headers: Headers) -> Response | None:
        if self._password is None:
            # Another site could point a name of its own at loopback, and read the page through it.
            if _is_local(headers.get("host", "localhost")):
                return None
            return PlainTextResponse("Set page_password_file to use the page by this name.\n", 403)
        if hmac.compare_digest(_password_in(headers), self._password.encode()):
            return None
        challenge = {"WWW-Authenticate": 'Basic realm="edgefc", charset="UTF-8"'}
        return PlainTextResponse("Give any user name, and the page's password.\n", 401, challenge)


def _password_in(headers: Headers) -> bytes:
    scheme, _, secret = headers.get("authorization", "").partition(" ")
    try:
        return base64.b64decode(secret).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _is_local(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
