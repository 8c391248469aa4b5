"""Forecasts as an integrator wants them: for each station the best one, whoever made it."""

import threading
import time
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import NamedTuple

from edgefc.core.settings import to_settings
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import Connection, Received
from edgefc.protocol.messages import Forecast
from edgefc.protocol.topics import Topics

READER = "reader"  # the user that the shipped access rules let read, and nothing else
CONNECT_S = 20
CLOCK_SLACK_S = 3600  # an origin further ahead, or further back than its sender's last, is a jump
MAX_STATIONS = 100_000  # remembered at once, so that invented ones cannot fill the memory


class _Rank(NamedTuple):
    plausible: bool  # a cabinet whose clock ran ahead must not shut out its stand-ins
    origin: float
    own: bool


class Chooser:
    """Picks each station's forecast: the newest origin, and among equals its own device's."""

    def __init__(self) -> None:
        self._ranks: dict[str, dict[str, _Rank]] = {}  # by station, then device

    def accepts(self, forecast: Forecast, now: float) -> bool:
        """Whether this forecast replaces the one in use for its station."""
        origin = forecast.origin.timestamp()
        rank = _Rank(origin < now + CLOCK_SLACK_S, origin, forecast.role == "own")
        ranks = self._ranks.setdefault(forecast.station, {})
        if len(self._ranks) > MAX_STATIONS:
            del self._ranks[next(iter(self._ranks))]
        if origin < ranks.get(forecast.device, rank).origin - CLOCK_SLACK_S:
            del ranks[forecast.device]  # its clock was set back, or a replay began again
        best = all(rank > other for other in ranks.values())
        ranks[forecast.device] = max(rank, ranks.get(forecast.device, rank))
        return best

    def withdraw(self, station: str, device: str) -> None:
        """Forget a device's forecast for a station, once its retained message is cleared."""
        self._ranks.get(station, {}).pop(device, None)


def subscribe(
    broker: str,
    network: str,
    stations: str | Iterable[str] = (),
    *,
    user: str = READER,
    password_file: str | Path | None = None,
    ca_file: str | Path | None = None,
    cert_file: str | Path | None = None,
    key_file: str | Path | None = None,
    seconds: float | None = None,
) -> Generator[Forecast, None, None]:
    """Yield each forecast that is better than the last for its station, starting with the current.

    It follows all stations unless some are named, and goes on forever unless `seconds` is given.
    It raises `EdgefcError` if it cannot connect at first; later it reconnects by itself.

        for forecast in subscribe("mqtt://127.0.0.1", "i105", ["716414"]):
            print(forecast.origin, forecast.value[0])
    """
    keys = {
        "broker": broker,
        "network": network,
        "password_file": password_file,
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
    }
    table = {key: str(value) for key, value in keys.items() if value is not None}
    settings = to_settings(table, BrokerSettings, "subscribe")
    return follow(settings, user, [stations] if isinstance(stations, str) else stations, seconds)


def follow(
    settings: BrokerSettings, user: str, stations: Iterable[str], seconds: float | None
) -> Generator[Forecast, None, None]:
    """Yield forecasts as `subscribe` does, for settings that are already read."""
    topics, chooser, woken = Topics(settings.network), Chooser(), threading.Event()
    connection = Connection(settings, user, woken.set, command=True)
    named = [topics.station("forecast", station) for station in stations]
    connection.subscribe(named or [topics.station("forecast")])
    with connection:
        connection.wait_connected(CONNECT_S)
        deadline = time.monotonic() + (float("inf") if seconds is None else seconds)
        while (left := deadline - time.monotonic()) > 0:
            woken.wait(min(left, threading.TIMEOUT_MAX))
            woken.clear()
            for news in connection.receive():
                match news:
                    case Received(message=Forecast() as forecast):
                        if chooser.accepts(forecast, time.time()):
                            yield forecast
                    case Received(address=address, message=None) if address.subject:
                        chooser.withdraw(address.subject, address.sender)
