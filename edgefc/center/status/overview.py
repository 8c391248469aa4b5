"""How the center and its fleet are doing, read from the database alone.

This module is light, so that `edgefc status` answers at once.
"""

import json
import shlex
import time
from collections import Counter
from collections.abc import Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from edgefc.center.archive.owners import describe_conflict
from edgefc.center.config import CenterConfig
from edgefc.center.database import Database, open_database
from edgefc.center.fleet.devices import Device, read_devices
from edgefc.center.fleet.freshness import FleetClock
from edgefc.center.models.catalog import HIGHEST_BELIEVED, Model, Refit, last_refit, read_models
from edgefc.center.rollout.device_bundles import Plan
from edgefc.center.status.heartbeat import Counters, Heartbeat, is_cut_off, read_heartbeat
from edgefc.core.daemon import is_locked
from edgefc.core.times import MINUTE

CLOCK_TOLERANCE_S = MINUTE
STALE_PULSE_S = MINUTE


class DeviceRow(Struct, frozen=True, kw_only=True):
    """How one device is doing.

    Times are seconds since 1970. `problems` says in words all that needs attention.
    """

    device: str
    online: bool
    heard_at: float | None
    stations: tuple[str, ...]  # that it claims
    software: str
    backlog: int
    lost: int
    replay: bool
    clock_ahead_s: float | None  # of the center's; None in a replay, or while it is not set
    detectors: dict[str, str]  # each is "unknown" while the device is not online
    model: str
    model_version: int
    offered_version: int
    on_trial: bool
    clone: bool
    problems: list[str]
    offline_since: float | None = None  # when the center reported it
    owned: int = 0  # stations
    last_slot: int | None = None  # the newest that it was heard to forecast from


class ModelRow(Struct, frozen=True, kw_only=True):
    """A model, and how far it has got in the fleet."""

    model: Model
    offered: int  # devices that it was cut for
    running: int  # those of them that run it
    refused: int


class Overview(Struct, frozen=True, kw_only=True):
    """All that `edgefc status` says of a center."""

    network: str
    running: bool
    connected: bool
    collecting: bool  # connected, and still writing to its database
    refitting: bool
    started_at: float | None
    stations: int
    owned: int
    serving: ModelRow | None
    trial: ModelRow | None
    last_refit: Refit | None
    problems: list[str]  # the center's own
    counters: Counters
    devices: list[DeviceRow]
    time: float = 0  # by the fleet's clock, which is a replay's while one drives it
    stale: int = 0  # of the stations that devices own, those with no current forecast


def read_overview(config: CenterConfig) -> Overview:
    """Gather the overview, with the daemon up or down."""
    now, running = time.time(), is_locked(config.state_dir)
    with open_database(config) as database:
        plan, devices = Plan.read(database), read_devices(database)
        heartbeat, refit = read_heartbeat(database) if running else None, last_refit(database)
        stations = database.value("SELECT count(*) FROM stations")
        newest = read_models(database, limit=1)
        clock = FleetClock(devices, config.interval, now, is_cut_off(database))
        stale = _stale_stations(database, clock)
        renaming = _unfinished_renaming(database)
    connected, owned = bool(heartbeat and heartbeat.connected), Counter(plan.owners.values())
    return Overview(
        network=config.network,
        running=running,
        connected=connected,
        collecting=bool(heartbeat and connected and now - heartbeat.at <= STALE_PULSE_S),
        refitting=bool(heartbeat and heartbeat.refitting),
        started_at=heartbeat.started_at if heartbeat else None,
        stations=stations,
        owned=len(plan.owners),
        serving=model_row(plan.serving, plan, devices) if plan.serving else None,
        trial=model_row(plan.trial, plan, devices) if plan.trial else None,
        last_refit=refit,
        problems=_center_problems(heartbeat, refit, newest, now) + renaming,
        counters=heartbeat.counters if heartbeat else Counters(),
        devices=[
            replace(_device_row(device, plan, config, connected, now), owned=owned[name])
            for name, device in devices.items()
        ],
        time=clock.time,
        stale=len(stale),
    )


def is_cutting(config: CenterConfig) -> bool:
    """Whether any device still waits for its bundle to be made."""
    with Database(config.state_dir) as database:
        return any(map(Plan.read(database).needs_cut, read_devices(database).values()))


def model_row(model: Model, plan: Plan, devices: Mapping[str, Device]) -> ModelRow:
    """Count the devices that were offered a model, run it and refused it."""
    cuts = [
        (cut, devices[name])
        for name, cut in plan.cuts.items()
        if cut.model == model.version and cut.version and name in devices
    ]
    return ModelRow(
        model=model,
        offered=len(cuts),
        running=sum(cut.runs_on(device) for cut, device in cuts),
        refused=sum(cut.refusal_by(device) is not None for cut, device in cuts),
    )


def _stale_stations(database: Database, clock: FleetClock) -> list[str]:
    rows = database.execute(
        "SELECT station, origin, device FROM stations LEFT JOIN forecasts USING (station) "
        "WHERE owner IS NOT NULL"
    )
    return [station for station, origin, device in rows if clock.is_old(origin, device)]


def _unfinished_renaming(database: Database) -> list[str]:
    if not (begun := database.fact("renaming")):
        return []
    command = shlex.join(["edgefc", "center", "rename", *json.loads(begun)])
    return [
        f"a station's history is only partly renamed. Unless it still runs, repeat `{command}`."
    ]


def _center_problems(
    heartbeat: Heartbeat | None, refit: Refit | None, newest: Sequence[Model], now: float
) -> list[str]:
    problems = list(heartbeat.problems) if heartbeat else []
    if heartbeat and now - heartbeat.at > STALE_PULSE_S:
        problems.append(
            "the center has stopped writing to its database. See its log, and the disk."
        )
    if refit and refit.outcome == "failed":
        problems.append(f"the last refit failed: {refit.text}.")
    is_last_word = refit and all(model.published_at < refit.started_at for model in newest)
    if refit and refit.outcome == "held back" and is_last_word:
        problems.append(
            f"the last refit was held back: {refit.text}. If it is right all the same, as after a "
            "lasting change, run `edgefc model push --force`."
        )
    for model in newest:
        if model.state == "halted":
            problems.append(f"the rollout of version {model.version} is halted: {model.note}.")
    return problems


def _device_row(
    device: Device, plan: Plan, config: CenterConfig, connected: bool, now: float
) -> DeviceRow:
    status, online = device.status, connected and device.is_online
    detectors = status.detectors if status else {}
    return DeviceRow(
        device=device.id,
        online=online,
        heard_at=device.heard_at,
        stations=device.claims,
        software=status.software if status else "",
        backlog=status.backlog if status else 0,
        lost=status.lost if status else 0,
        replay=device.replay,
        clock_ahead_s=device.clock_ahead_s,
        detectors=detectors if online else dict.fromkeys(detectors, "unknown"),
        model=status.model if status else "",
        model_version=device.model_version,
        offered_version=plan.offer_for(device).model_version,
        on_trial=bool(status and status.on_trial),
        clone=device.is_clone(now),
        problems=[
            *(["it is offline."] if connected and not online else []),
            # A device repeats what the center has told it.
            *dict.fromkeys(_noticed(device, plan, config, now) + _reported(device, plan)),
        ],
        offline_since=None if online else device.offline_since,
        last_slot=device.origin,
    )


def _noticed(device: Device, plan: Plan, config: CenterConfig, now: float) -> list[str]:
    """What only the center can tell."""
    foreign = {
        s: plan.owners[s] for s in device.claims if plan.owners.get(s, device.id) != device.id
    }
    ahead_s = device.clock_ahead_s or 0
    way = "ahead of" if ahead_s > 0 else "behind"
    checks = [
        (device.problem, device.problem),
        (foreign, describe_conflict(device.id, foreign)),
        (True, plan.retired.describe_claims(device.claims)),
        (device.is_clone(now), "two agents use this id, as from a cloned card. Give each its own."),
        (
            abs(ahead_s) > CLOCK_TOLERANCE_S,
            f"its clock is {abs(ahead_s):,.0f} s {way} the center's. Check NTP on both.",
        ),
        (
            device.timezone not in (None, config.timezone),
            f'its timezone is "{device.timezone}", and the center\'s is "{config.timezone}".',
        ),
        (
            device.highest_version > HIGHEST_BELIEVED,
            f"it reports model version {device.highest_version}, too high to follow, so it takes "
            "no bundle. Give it a new state_dir once its backlog is 0.",
        ),
    ]
    return [text for found, text in checks if found and text]


def _reported(device: Device, plan: Plan) -> list[str]:
    if not (status := device.status):
        return []
    problems = [f"{name}: {fault}" for name, fault in status.detectors.items() if fault != "ok"]
    if (cut := plan.cuts.get(device.id)) and (reason := cut.refusal_by(device)) is not None:
        problems.append(f"it refused version {cut.version}: {reason}")
    return problems + status.problems
