"""Messages to payloads and back."""

from functools import cache
from typing import Any

import msgspec

from edgefc.core.errors import EdgefcError
from edgefc.protocol import exchange, messages
from edgefc.protocol.fields import MAX_MESSAGE_BYTES
from edgefc.protocol.topics import CENTER, Address, Kind

MESSAGES: dict[Kind, Any] = {
    "forecast": messages.Forecast,
    "counts": messages.Counts,
    "status": messages.Status,
    "event": messages.Event,
    "upload": exchange.Upload,
    "request": exchange.Request,
    "ack": exchange.Ack,
    "offer": exchange.Offer,
    "chunk": exchange.Chunk,
    "history": exchange.Recalled,
}


class MessageError(EdgefcError):
    """A payload that is not what its topic carries, or a message too large to send."""


def encode(message: msgspec.Struct) -> bytes:
    form = msgspec.msgpack if isinstance(message, exchange.Chunk) else msgspec.json
    payload: bytes = form.encode(message, enc_hook=_plain)
    _check_size(payload)
    return payload


def decode(kind: Kind, payload: bytes) -> msgspec.Struct:
    _check_size(payload)
    try:
        message: msgspec.Struct = _decoder(kind).decode(payload)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MessageError(f"not a valid {kind} message: {error}") from None
    return message


def decode_at(address: Address, payload: bytes) -> msgspec.Struct | None:
    """None for the empty payload. A message must name the station and device that its topic does.

    Brokers confine a device by topic, so the payload must not be able to say otherwise. Only
    the center's events name another: the device that they are about.
    """
    if not payload:
        return None
    message = decode(address.kind, payload)
    is_centers_event = (address.kind, address.sender) == ("event", CENTER)
    if getattr(message, "device", address.sender) != address.sender and not is_centers_event:
        raise MessageError("it names another device than its topic does")
    if address.subject and getattr(message, "station", address.subject) != address.subject:
        raise MessageError("it names another station than its topic does")
    return message


@cache
def _decoder(kind: Kind) -> msgspec.json.Decoder[Any] | msgspec.msgpack.Decoder[Any]:
    if kind == "chunk":
        return msgspec.msgpack.Decoder(MESSAGES[kind])
    return msgspec.json.Decoder(MESSAGES[kind])


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(payload):,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}")


def _plain(setting: object) -> object:
    """A configuration's values are of subclasses, such as `Interval`, which msgspec refuses."""
    for base in (int, float, str):
        if isinstance(setting, base):
            return base(setting)
    raise NotImplementedError(f"a message cannot hold {type(setting).__name__}")
