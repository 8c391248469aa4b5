"""Which stations have no current forecast from any device. It does no I/O, and reads no clock."""

from collections.abc import Mapping
from typing import NamedTuple

from edgefc.center.fleet.devices import Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.protocol.messages import Forecast

MISSED_SLOTS = 2  # as for a neighboring device, which goes first since it needs no center


class Origins(NamedTuple):
    """The slot that forecasts are now due from, by each of the fleet's two clocks."""

    live: int
    replay: int | None


class Gaps:
    """Remembers the origin of each forecast that devices have published."""

    def __init__(self, interval_s: int) -> None:
        self._missed_s = MISSED_SLOTS * interval_s
        self._heard: dict[str, dict[str, float]] = {}  # by station, then device
        self._segments: dict[str, str] = {}  # which nobody owns, with a device that forecast each
        self._awaited_since: dict[str, int] = {}  # of stations that no device has yet forecast

    def hear(self, forecast: Forecast) -> None:
        """Note a device's forecast."""
        self._heard.setdefault(forecast.station, {})[forecast.device] = forecast.origin.timestamp()
        if forecast.measure == "travel_time":
            self._segments[forecast.station] = forecast.device

    def withdraw(self, station: str, device: str) -> None:
        """Note that a device has cleared its forecast."""
        self._heard.get(station, {}).pop(device, None)

    def find(
        self,
        owners: Mapping[str, str],
        devices: Mapping[str, Device],
        clock: FleetClock,
        origins: Origins,
    ) -> dict[str, int]:
        """Return the stations that need a forecast, each with the origin to make it from."""
        makers = {s: d for s, d in self._segments.items() if d in devices} | dict(owners)
        self._heard = {s: heard for s, heard in self._heard.items() if s in makers}
        self._segments = {s: d for s, d in self._segments.items() if s in makers}
        # A replay that lags the others is still current by its own time.
        reached = {name: d.origin for name, d in devices.items() if clock.is_playing(d)}
        awaited_since, self._awaited_since, gaps = self._awaited_since, {}, {}
        for station, name in makers.items():
            device = devices.get(name)
            is_replay = device.replay if device and device.status else clock.is_replay
            if (origin := origins.replay if is_replay else origins.live) is None:
                continue
            if heard := self._heard.get(station):
                lags = (abs((reached.get(d) or origin) - last) for d, last in heard.items())
                is_due = min(lags) >= self._missed_s
            else:
                since = self._awaited_since[station] = awaited_since.get(station, origin)
                is_offline = device is not None and device.offline_since is not None
                is_due = is_offline or abs(origin - since) >= self._missed_s
            if is_due:
                gaps[station] = origin
        return gaps
