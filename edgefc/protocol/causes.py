"""Why there is no connection, as one line with the fix."""

import socket
import ssl
from contextlib import suppress

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerAddress

SILENCE_S = 3  # longer than a round trip on a poor cellular link

_FULL = (
    "hangs up before we say anything: it is full, or a proxy cannot reach it. Raise its limit of "
    "open files (LimitNOFILE), or max_connections."
)
_OTHER_NAME = "has a certificate for another name. Use that name in broker, or issue a new one."
_UNVERIFIED = {  # by OpenSSL's X509_V_ERR code
    9: "has a certificate that is not valid yet. Check this machine's clock.",
    10: "has a certificate that has expired. Renew it, or check this machine's clock.",
    62: _OTHER_NAME,
    64: _OTHER_NAME,
}
_ALERTS = {
    "CERTIFICATE_EXPIRED": "says that our certificate has expired. Renew cert_file.",
    "CERTIFICATE_REVOKED": "says that our certificate is revoked. Enroll this device again.",
    "CERTIFICATE_REQUIRED": "wants a client certificate. Set cert_file and key_file.",
    "UNKNOWN_CA": "does not know who signed our certificate. Issue cert_file from its CA.",
    "BAD_CERTIFICATE": "refused our certificate. Check cert_file, and the broker's clock.",
}


class LoginRefused(Exception):
    """The broker refused the user name or password. The text follows its address."""

    def __init__(self, party: str, *, with_password: bool) -> None:
        self.with_password = with_password
        super().__init__(
            f'refused the user "{party}" with this password. Check password_file and its users.'
            if with_password
            else f'wants a password or a certificate for "{party}". Set password_file or cert_file.'
        )


class Dropped(Exception):
    """The broker ended a connection or would not begin one. The text follows its address."""


def look_closer(error: Exception, address: BrokerAddress) -> Exception:
    """Return a more exact cause for a hang-up, if there is one; or else the error itself.

    A broker that dislikes our TLS waits to hear it. One that is full hangs up on a silent caller.
    """
    if isinstance(error, ConnectionError | ssl.SSLEOFError | ssl.SSLZeroReturnError):
        with suppress(OSError), socket.create_connection(address[1:], SILENCE_S) as link:
            with suppress(ConnectionResetError):
                if link.recv(1):
                    return error
            return Dropped(_FULL)
    return error


def explain(error: Exception, address: BrokerAddress) -> str:
    """Return one line that names why the connection failed, and the fix."""
    if isinstance(error, EdgefcError):
        return str(error)
    return f"the broker at {address} {_predicate(error, address)}"


def _predicate(error: Exception, address: BrokerAddress) -> str:
    match error:
        case LoginRefused() | Dropped():
            return str(error)
        case socket.gaierror() | UnicodeError():
            return "has a name that does not resolve. Check its spelling, and this machine's DNS."
        case ssl.SSLCertVerificationError():
            untrusted = f"is not trusted ({error.verify_message}). Set ca_file to its CA."
            return _UNVERIFIED.get(error.verify_code, untrusted)
        case ssl.SSLError() if alert := next((a for a in _ALERTS if a in str(error)), None):
            return _ALERTS[alert]
        case ConnectionRefusedError():
            return "refused the connection. Check that it is running, and the port."
        case TimeoutError():
            return "does not answer. Check the link, the address and any firewall."
        case ssl.SSLError() | ConnectionError() if address.scheme == "mqtts":
            return (
                "hung up during TLS. Check that this port has TLS, and cert_file if it wants one."
            )
        case ConnectionError():
            return 'hung up at once. Check its log; if it wants TLS, begin broker with "mqtts://".'
        case OSError():
            return f"cannot be reached: {error.strerror or error}. Check the link."
        case _:
            return f"could not be understood ({error!r}). Check that this port speaks MQTT."
