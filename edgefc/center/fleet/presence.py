"""Deciding that a device is offline, or back, and raising the event that says so.

A device is offline once the broker has said that its connection ended, or once it has been silent
for three intervals. A silent one is first asked for a hello, which agents of every release answer,
so one that merely has nothing to say stays online.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from edgefc.center.fleet.devices import QUIET_SLOTS, Device
from edgefc.center.fleet.freshness import FleetClock
from edgefc.core.times import format_duration
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Event, EventKind

RETURN_S = 5.0  # for a device to reconnect before it is reported, as across its own restart
REJOIN_S = 90.0  # after the center connects; devices try a broker that was down once a minute
SHORTEST_ANSWER_S = 8.0  # for a hello, in a fast replay


class Review(NamedTuple):
    """What the center is to do after a look at its devices."""

    changes: list[tuple[Device, Event]]  # each device as it now is, with the event to raise
    to_ask: list[Device]  # for a hello


class Presence:
    """Watches the devices' silences. It does no I/O, and reads no clock."""

    def __init__(self, interval_s: int) -> None:
        self._interval_s = interval_s
        self._listening_since = math.inf
        self._doubted_at: dict[str, float] = {}  # when each was found gone, or was asked

    def reconnected(self, now: float) -> None:
        """Start afresh, since silence while the center was not listening says nothing."""
        self._listening_since = now
        self._doubted_at.clear()

    def review(self, devices: Mapping[str, Device], now: float) -> Review:
        """Call it only while connected. A change is found again until its device is saved."""
        review, clock = Review([], []), FleetClock(devices, self._interval_s, now)

        def report(device: Device, kind: EventKind, text: str, since: float | None) -> None:
            moment = to_time(clock.time_for(device.id))
            event = Event(device=device.id, time=moment, kind=kind, text=text)
            review.changes.append((replace(device, offline_since=since), event))

        doubted_at, self._doubted_at = self._doubted_at, {}
        for device in devices.values():
            heard_at = device.heard_at or 0
            if device.offline_since is not None:
                if device.online and heard_at > device.offline_since:
                    away = _rounded(now - device.offline_since)
                    report(device, "device_online", f"{device.id} is back after {away}.", None)
            elif device.status and (wait_s := self._wait_s(device, now)) is not None:
                since = doubted_at.get(device.id)
                if since is None or since < heard_at:
                    since = now
                    review.to_ask.extend([device] if device.online else [])
                self._doubted_at[device.id] = since
                if now - since >= wait_s:
                    report(device, "device_offline", _describe(device, now), now)
        return review

    def _wait_s(self, device: Device, now: float) -> float | None:
        """How long a device that is in doubt gets to speak; None for one that is not in doubt."""
        heard_at, patience_s = device.heard_at or 0, device.patience_s(self._interval_s)
        if not device.online:
            return RETURN_S if heard_at >= self._listening_since else min(REJOIN_S, patience_s)
        slot_s = patience_s / QUIET_SLOTS
        quiet = now - heard_at > patience_s - slot_s
        return max(slot_s, SHORTEST_ANSWER_S) if quiet else None


def _describe(device: Device, now: float) -> str:
    if not device.online:
        return f"{device.id} is offline: it is no longer connected to the broker."
    silence = f" for {_rounded(now - device.heard_at)}" if device.heard_at else ""
    return f"{device.id} is offline: it has sent nothing{silence}, and does not answer."


def _rounded(seconds: float) -> str:
    unit = next((unit for unit in (86400, 3600, 60) if seconds >= 2 * unit), 1)
    return format_duration(max(round(seconds / unit), 1) * unit)
