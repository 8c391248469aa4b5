"""Counts that another system already publishes, as JSON over MQTT."""

import logging
import math
import time
from collections import deque
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import msgspec

from firmware_bridge.periods import DRIFT, place
from firmware_bridge.ports import host_and_port, unreachable
from firmware_bridge.source import (
    MAX_COUNT,
    Context,
    LiveSettings,
    Sample,
    Source,
    SourceError,
    read_secret,
)
from firmware_bridge.timestamps import meanings

log = logging.getLogger(__name__)

PORTS = {"mqtt": 1883, "mqtts": 8883}
WAIT_S = 1
CONNECT_S = 10
KEEPALIVE_S = 30
MAX_PAYLOAD = 65536  # bytes
MAX_DETECTORS = 1000  # taken from a topic filter when no stations narrow it
REMEMBERED = 64  # periods of each detector, to know a message that comes twice
DELAY_S = 2  # how long a message without a time may have been on its way
MILLISECONDS_FROM = 1e11  # as seconds this would be the year 5138


class MqttSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys of an `mqtt` source."""

    broker: str
    topic: str
    period_s: Annotated[float, msgspec.Meta(ge=0.1, le=3600)] = 60
    count_field: str = "count"
    detector_field: str | None = None  # without it, the topic names the detector
    time_field: str | None = None  # without it, the period has just ended
    time_marks: Literal["start", "end"] = "start"
    occupancy_field: str | None = None
    speed_field: str | None = None
    user: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None

    def __post_init__(self) -> None:
        scheme, _, address = self.broker.partition("://")
        if scheme not in PORTS or "@" in address:
            raise ValueError('write broker like "mqtt://192.0.2.12:1883", or mqtts://')
        host_and_port(address, PORTS[scheme])
        levels = self.topic.split("/")
        mixed = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
        if not self.topic or mixed or "#" in levels[:-1]:
            raise ValueError(f'"{self.topic}" is not a topic filter. Write it like "loops/+/count"')


class MqttSource(Source[MqttSettings]):
    """Subscribes to a topic, and reads counts from its JSON messages."""

    settings_type = MqttSettings
    library = "paho"

    def __init__(self, settings: MqttSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.period_s = settings.period_s
        self._samples: list[Sample] = []
        self._ends: dict[str, deque[float]] = {}
        self._wanted = set(settings.detectors)
        self._subscribed = self._warned = False
        self._refusal: str | None = None
        self._client = self._connect()
        deadline = time.monotonic() + CONNECT_S
        try:
            while not self._subscribed:
                self._turn()
                if time.monotonic() > deadline:
                    raise SourceError(f"{settings.broker}: no answer. Is it an MQTT broker?")
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Sample]:
        if not self._samples:
            self._turn()
        samples, self._samples = self._samples, []
        return samples

    def close(self) -> None:
        self._client.disconnect()

    def _connect(self) -> Any:
        import ssl

        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        settings = self.settings
        scheme, _, address = settings.broker.partition("://")
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = self._on_message
        if settings.user:
            password = read_secret(settings.password_file) if settings.password_file else None
            client.username_pw_set(settings.user, password)
        try:
            if scheme == "mqtts":
                client.tls_set(str(settings.ca_file) if settings.ca_file else None)
        except OSError as error:
            raise SourceError(f"{settings.ca_file}: {error.strerror}. Check ca_file.") from None
        try:
            client.connect(*host_and_port(address, PORTS[scheme]), KEEPALIVE_S)
        except ssl.SSLError as error:
            cause = getattr(error, "verify_message", error.reason)
            raise SourceError(
                f"{settings.broker}: {cause}. Check ca_file, the name and the port."
            ) from None
        except OSError as error:
            raise unreachable(settings.broker, error) from None
        return client

    def _turn(self) -> None:
        failed = self._client.loop(WAIT_S)
        if failed or self._refusal:
            cause = self._refusal or "the connection was lost. Check the broker."
            raise SourceError(f"{self.settings.broker}: {cause}")

    def _on_connect(self, client: Any, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            self._refusal = f"{reason}. Check user and password_file."
        else:
            client.subscribe(self.settings.topic, qos=1)

    def _on_subscribe(self, _client: Any, _data: Any, _id: int, reasons: Any, _more: Any) -> None:
        self._subscribed = True
        if reasons[0].is_failure:
            self._refusal = "it refuses the subscription. Check its ACL for this topic."

    def _on_message(self, _client: Any, _data: Any, message: Any) -> None:
        if not message.payload or (message.retain and not self.settings.time_field):
            return  # nobody knows how old a retained count is
        try:
            if len(message.payload) > MAX_PAYLOAD:
                raise ValueError(f"it is over {MAX_PAYLOAD} bytes")
            content = msgspec.json.decode(message.payload)
            for record in content if isinstance(content, list) else [content]:
                self._take(record, message.topic)
        except (ValueError, OverflowError, RecursionError, msgspec.DecodeError) as error:
            if not self._warned:
                log.warning("A message on %r is left out: %s.", self.settings.topic, error)
            self._warned = True

    def _take(self, record: Any, topic: str) -> None:
        settings = self.settings
        detector = (
            str(_field(record, settings.detector_field)) if settings.detector_field else topic
        )
        full = len(self._ends) >= MAX_DETECTORS and detector not in self._ends
        if detector not in self._wanted if self._wanted else full:
            return
        raw = _field(record, settings.count_field) if isinstance(record, dict) else record
        if (count := _number(raw, MAX_COUNT)) is None:
            raise ValueError(f'its "{settings.count_field}" is not a count. Check count_field')
        ends = self._ends.setdefault(detector, deque(maxlen=REMEMBERED))
        start, end = self._period(record, ends[-1] if ends else None)
        dated = settings.time_field is not None
        if not (dated and end in ends):
            ends.append(end)
            occupancy = _number(_field(record, settings.occupancy_field), 100)
            speed = _number(_field(record, settings.speed_field), MAX_COUNT)
            self._samples.append(
                Sample(detector, start, end - start, count, occupancy, speed, dated=dated)
            )

    def _period(self, record: Any, previous_end: float | None) -> tuple[float, float]:
        settings, clock = self.settings, self.context.clock
        length = settings.period_s
        if settings.time_field is None:
            now = clock.monotonic()
            return place(previous_end, length, now - min(DELAY_S, DRIFT * length), now, clock)
        times = _times(_field(record, settings.time_field), ZoneInfo(self.context.timezone))
        if not times:
            raise ValueError(f'its "{settings.time_field}" is not a time. Check time_field')
        timestamp = min(times, key=lambda one: abs(one + length / 2 - clock.wall()))
        return (
            (timestamp, timestamp + length)
            if settings.time_marks == "start"
            else (timestamp - length, timestamp)
        )


def _field(record: Any, path: str | None) -> Any:
    """A dot in the path goes one object deeper."""
    if path is None or not isinstance(record, dict):
        return None
    head, _, rest = path.partition(".")
    return record[path] if path in record else _field(record.get(head), rest or None)


def _number(value: Any, highest: float) -> float | None:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 <= number <= highest else None


def _times(value: Any, zone: ZoneInfo) -> tuple[float, ...]:
    if (number := _number(value, MILLISECONDS_FROM * 1000)) is not None:
        seconds = number / 1000 if number >= MILLISECONDS_FROM else number
        return meanings(datetime.fromtimestamp(seconds, UTC), zone)
    try:
        return meanings(datetime.fromisoformat(value), zone)
    except (TypeError, ValueError):
        return ()
