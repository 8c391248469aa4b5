"""The fleet's time, and the one definition of a stale forecast.

Live devices go by the wall clock. A replay has a time of its own, which the center knows only from
the slots that it closes. This module is light, so that `edgefc status` can use it.
"""

from collections.abc import Iterable, Mapping

from edgefc.center.fleet.devices import QUIET_SLOTS, Device
from edgefc.core.times import slot_at
from edgefc.protocol.messages import Forecast

STALE_SLOTS = QUIET_SLOTS  # a neighbor stands in after two, so a failover is never called stale


def fleet_origin(devices: Iterable[Device], interval_s: int, now: float) -> int | None:
    """The newest closed slot by the fleet's clock, or None while a replay has closed none.

    Subscribers take the newest origin, so beside a replay the wall clock would outrank every agent.
    """
    if replays := _present_replays(devices):
        return max((d.origin for d in replays if d.origin is not None), default=None)
    return slot_at(now, interval_s) - interval_s


class FleetClock:
    """What time it is for the traffic at one moment `now` of the wall clock, and so what is old.

    Make one for each request or turn. Times are seconds since 1970. A center that is `cut_off`
    from the broker cannot know that a device is still online.
    """

    def __init__(
        self, devices: Mapping[str, Device], interval_s: int, now: float, cut_off: bool = False
    ) -> None:
        self._devices, self._interval_s, self._now = devices, interval_s, now
        self._cut_off = cut_off
        replays = [d for d in devices.values() if d.replay and d.origin is not None]
        playing = [device for device in replays if self.is_playing(device)]
        # Of those that still play, the furthest; else the one that stopped last.
        leader = max(playing, key=lambda d: d.origin or 0, default=None) or max(
            replays, key=lambda d: d.origin_at, default=None
        )
        self.replay_origin = leader.origin if leader else None  # the newest slot that it closed
        self._replay_time = self._time_of_replay(leader) if leader else now
        self.is_replay = bool(leader and _present_replays(devices.values()))
        self.time = self._replay_time if self.is_replay else now  # "now", for a view

    def is_playing(self, device: Device) -> bool:
        """Whether it is a replay that is still closing slots."""
        if not (device.replay and device.is_online) or device.origin is None:
            return False
        slowest_s = QUIET_SLOTS * self._interval_s  # until a second slot shows its pace
        patience_s = device.patience_s(self._interval_s) if device.pace_s else slowest_s
        return self._now - device.origin_at <= patience_s

    def time_for(self, device_id: str) -> float:
        """The time that this device should have reached. Replays need not keep level."""
        if (device := self._devices.get(device_id)) is None:
            return self.time
        if self.is_playing(device):
            return self._time_of_replay(device)
        return self._replay_time if device.replay else self._now

    def age_s(self, origin: float, device_id: str) -> float:
        """How long ago the slot ended that a device, or the center, made a forecast from."""
        end = origin + self._interval_s
        if device_id in self._devices:
            return self.time_for(device_id) - end
        return min(self._now - end, self._replay_time - end, key=abs)

    def forecast_age_s(self, forecast: Forecast) -> float:
        """How long ago it was due to be issued. Below zero, its device's clock is ahead."""
        return self.age_s(forecast.origin.timestamp(), forecast.device)

    def is_stale(self, forecast: Forecast | None) -> bool:
        """Whether there is none, or it is dated three intervals or more from the present."""
        return forecast is None or self.is_old(forecast.origin.timestamp(), forecast.device)

    def is_old(self, origin: float | None, device_id: str) -> bool:
        """`is_stale`, for a forecast of which only the origin and the sender are at hand."""
        limit_s = STALE_SLOTS * self._interval_s
        return origin is None or abs(self.age_s(origin, device_id)) >= limit_s

    def _time_of_replay(self, device: Device) -> float:
        """It stands still at a replay's end. If the device is lost it runs on: forecasts age."""
        end = (device.origin or 0) + self._interval_s
        if device.is_online and not self._cut_off:
            return end
        waited = max(self._now - device.origin_at, 0) / device.patience_s(self._interval_s)
        return end + waited * QUIET_SLOTS * self._interval_s


def _present_replays(devices: Iterable[Device]) -> list[Device]:
    heard = [device for device in devices if device.status]
    return [d for d in [device for device in heard if device.is_online] or heard if d.replay]
