"""SNMP GET of whole numbers, and nothing else.

Versions 1 and 2c need only pysnmp's message types. Its engine, which takes ten times the memory,
is loaded for version 3 alone.
"""

import socket
import time
from collections.abc import Sequence, Set
from contextlib import closing
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from firmware_bridge.ports import host_and_port, unreachable
from firmware_bridge.source import LiveSettings, Seconds, SourceError, read_secret

PORT = 161
MAX_OBJECTS = 12  # keeps an answer within the 484 bytes that every agent must be able to send
TRIES = 3
TOO_BIG = 1
NO_SUCH_NAME = 2  # version 1 fails a whole request with this if one object is absent
MIN_PASSWORD = 8  # characters, by RFC 3414

AUTHENTICATION = {
    "md5": "USM_AUTH_HMAC96_MD5",
    "sha": "USM_AUTH_HMAC96_SHA",
    "sha224": "USM_AUTH_HMAC128_SHA224",
    "sha256": "USM_AUTH_HMAC192_SHA256",
    "sha384": "USM_AUTH_HMAC256_SHA384",
    "sha512": "USM_AUTH_HMAC384_SHA512",
}
PRIVACY = {
    "des": "USM_PRIV_CBC56_DES",
    "aes": "USM_PRIV_CFB128_AES",
    "aes256": "USM_PRIV_CFB256_AES_BLUMENTHAL",
}


class SnmpSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys that reach an SNMP agent and log in to it."""

    address: str
    version: Literal["1", "2c", "3", "v1", "v2c", "v3", 1, 2, 3] = "2c"
    community_file: Path | None = None  # without it, "public"
    user: str | None = None
    auth: Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"] = "sha"
    auth_password_file: Path | None = None
    privacy: Literal["des", "aes", "aes256"] = "aes"
    privacy_password_file: Path | None = None
    timeout_s: Seconds = 1.5

    def __post_init__(self) -> None:
        host_and_port(self.address, PORT)
        if (self.major == 3) != bool(self.user):
            raise ValueError('version = "3" and user go together. Set both or neither')
        if self.privacy_password_file and not self.auth_password_file:
            raise ValueError("privacy needs authentication. Add auth_password_file")

    @property
    def major(self) -> int:
        """The SNMP version as 1, 2 or 3."""
        return int(str(self.version).strip("vc"))


class NoAnswer(SourceError):
    """The agent is silent, as it is to a wrong version or community."""


class Answer(NamedTuple):
    """An agent's response to one request."""

    status: Any
    culprit: int  # the object that failed, from 1
    values: list[Any]


class Snmp:
    """Reads objects from one SNMP agent."""

    def __init__(self, settings: SnmpSettings) -> None:
        self._address = settings.address
        self._most = MAX_OBJECTS  # in one request; halved whenever the agent says "tooBig"
        try:
            family, *_, peer = socket.getaddrinfo(
                *host_and_port(settings.address, PORT), type=socket.SOCK_DGRAM
            )[0]
            session = _UserSession if settings.major == 3 else _CommunitySession
            self._session = session(settings, family, peer)
        except OSError as error:
            raise unreachable(settings.address, error) from None

    def get(self, oids: Sequence[str]) -> dict[str, int]:
        """The objects that the device has."""
        from pyasn1.type.univ import Integer

        found: dict[str, int] = {}
        left = list(oids)
        while asked := left[: self._most]:
            try:
                status, culprit, values = self._session.ask(asked)
            except OSError as error:
                raise unreachable(self._address, error) from None
            if not status and len(values) == len(asked):
                pairs = zip(asked, values, strict=True)
                found |= {oid: int(value) for oid, value in pairs if isinstance(value, Integer)}
                del left[: len(asked)]
            elif status == NO_SUCH_NAME and 0 < culprit <= len(asked):
                del left[culprit - 1]
            elif status == TOO_BIG and len(asked) > 1:
                self._most = len(asked) // 2
            else:
                fix = "Check what this community or user may read."
                if status == TOO_BIG:
                    fix = "It does so even for one object; restart its SNMP agent."
                raise SourceError(f"{self._address}: it answers {status.prettyPrint()}. {fix}")
        return found

    def close(self) -> None:
        self._session.close()


def find_version_and_port(
    settings: SnmpSettings, given: Set[str], ports: Sequence[int], oid: str
) -> dict[str, Any]:
    """The `version` and `address` at which an agent answers for `oid`, where they are left open.

    An agent that lacks the object counts only if no other has it: the system under a controller
    may run one of its own.
    """
    host, first_port = host_and_port(settings.address, ports[0])
    addresses = [settings.address]
    if host_and_port(settings.address, ports[-1])[1] != first_port:  # it names none
        addresses = [f"{settings.address}:{port}" for port in ports]
    versions = [settings.version] if "version" in given else ["2c", "1"]
    choices = [{"address": one, "version": version} for one in addresses for version in versions]
    if settings.major == 3 or len(choices) == 1:
        return {}
    answering = []
    for keys in choices:
        with closing(Snmp(replace(settings, **keys))) as snmp:
            try:
                if snmp.get([oid]):
                    return keys
            except NoAnswer:
                continue
            except SourceError:
                pass  # opening the source will tell it
            answering.append(keys)
    if answering:
        return answering[0]
    raise NoAnswer(
        f"{host}: no answer to SNMP version {' or '.join(map(str, versions))} at "
        f"{' or '.join(addresses)}. Check the cable, the port and the community; a wrong one gets "
        "no answer either. Give it with --set community=TEXT."
    )


class _CommunitySession:
    def __init__(self, settings: SnmpSettings, family: int, peer: Any) -> None:
        from pysnmp.proto.api import v1, v2c

        self._settings = settings
        self._api = v1 if settings.major == 1 else v2c
        file = settings.community_file
        self._community = (read_secret(file) if file else "public").encode()
        self._peer = peer
        self._socket = socket.socket(family, socket.SOCK_DGRAM)

    def ask(self, oids: Sequence[str]) -> Answer:
        from pyasn1.codec.ber.encoder import encode

        api = self._api
        request, message = api.GetRequestPDU(), api.Message()
        api.apiPDU.set_defaults(request)
        api.apiPDU.set_varbinds(request, [(oid, api.null) for oid in oids])
        api.apiMessage.set_defaults(message)
        api.apiMessage.set_community(message, self._community)
        api.apiMessage.set_pdu(message, request)
        for _ in range(TRIES):
            self._socket.sendto(encode(message), self._peer)
            if answer := self._receive(api.apiPDU.get_request_id(request)):
                return answer
        raise NoAnswer(
            f"{self._settings.address}: no answer. Check the cable, the port, the version and "
            "the community; a wrong one gets no answer either. `edgefc probe` finds the version."
        )

    def close(self) -> None:
        self._socket.close()

    def _receive(self, request_id: int) -> Answer | None:
        from pyasn1.codec.ber.decoder import decode
        from pyasn1.error import PyAsn1Error

        api = self._api
        deadline = time.monotonic() + self._settings.timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            self._socket.settimeout(left_s)
            try:
                message, _ = decode(self._socket.recv(65535), asn1Spec=api.Message())
            except (TimeoutError, PyAsn1Error):
                continue
            pdu = api.apiMessage.get_pdu(message)
            if isinstance(pdu, api.GetResponsePDU) and api.apiPDU.get_request_id(pdu) == request_id:
                return Answer(
                    api.apiPDU.get_error_status(pdu),
                    int(api.apiPDU.get_error_index(pdu, muteErrors=True)),
                    [value for _, value in api.apiPDU.get_varbinds(pdu)],
                )
        return None


class _UserSession:
    def __init__(self, settings: SnmpSettings, family: int, peer: Any) -> None:
        import asyncio

        from pysnmp.hlapi.v3arch import asyncio as hlapi

        self._address, self._hlapi = settings.address, hlapi
        auth, privacy = map(
            _password, [settings.auth_password_file, settings.privacy_password_file]
        )
        self._user = hlapi.UsmUserData(
            settings.user,
            auth,
            privacy,
            getattr(hlapi, AUTHENTICATION[settings.auth]) if auth else None,
            getattr(hlapi, PRIVACY[settings.privacy]) if privacy else None,
        )
        self._runner = asyncio.Runner()
        self._engine = hlapi.SnmpEngine()
        udp = hlapi.Udp6TransportTarget if family == socket.AF_INET6 else hlapi.UdpTransportTarget
        self._target = self._runner.run(udp.create(peer[:2], settings.timeout_s, TRIES - 1))

    def ask(self, oids: Sequence[str]) -> Answer:
        hlapi = self._hlapi
        objects = [hlapi.ObjectType(hlapi.ObjectIdentity(oid)) for oid in oids]
        failure, status, index, pairs = self._runner.run(
            hlapi.get_cmd(
                self._engine,
                self._user,
                self._target,
                hlapi.ContextData(),
                *objects,
                lookupMib=False,
            )
        )
        if failure:
            raise SourceError(
                f"{self._address}: {failure}. Check the cable, the user, and its passwords and "
                "their protocols."
            )
        return Answer(status, int(index), [value for _, value in pairs])

    def close(self) -> None:
        self._engine.close_dispatcher()
        self._runner.close()


def _password(path: Path | None) -> bytes | None:
    if path is None:
        return None
    if len(password := read_secret(path).encode()) < MIN_PASSWORD:
        raise SourceError(f"{path}: SNMP wants {MIN_PASSWORD} characters or more. Check the file.")
    return password
