"""An agent's parts, opened and joined up."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from edgefc.agent.bundles.installer import Installer
from edgefc.agent.bundles.registry import Registry
from edgefc.agent.bundles.updates import Updates
from edgefc.agent.config import AgentConfig
from edgefc.agent.events import Events
from edgefc.agent.forecasting.forecaster import Forecaster
from edgefc.agent.forecasting.neighbors import Neighbors
from edgefc.agent.intake import Intake
from edgefc.agent.modbus.server import RegisterServer
from edgefc.agent.setup import Setup
from edgefc.agent.store.interval import former_interval, sum_store, take_back_store
from edgefc.agent.store.reader import State
from edgefc.agent.store.store import FAILURES, Store
from edgefc.agent.uplink.center_link import CenterLink, make_hello
from edgefc.agent.uplink.no_broker import Link, NoBroker
from edgefc.agent.uplink.outbox import Outbox
from edgefc.agent.uplink.publisher import Publisher
from edgefc.core.daemon import lock_folder
from edgefc.core.errors import EdgefcError
from edgefc.core.systemd import Notifier
from edgefc.core.times import format_duration, slot_at
from edgefc.protocol.connection import Connection
from edgefc.protocol.exchange import Hello
from edgefc.protocol.fields import MAX_DEVICE_STATIONS
from edgefc.protocol.messages import Status, clip
from edgefc.protocol.topics import Topics
from firmware_bridge import Clock

Wake = Callable[[], None]


@dataclass(frozen=True)
class Parts:
    """All that a running agent is made of."""

    config: AgentConfig
    is_replay: bool
    instance: str  # new at each start
    intake: Intake
    store: Store
    shelf: Registry
    forecaster: Forecaster
    neighbors: Neighbors
    connection: Link
    publisher: Publisher
    center: CenterLink
    registers: RegisterServer | None
    events: Events
    notifier: Notifier


@contextmanager
def open_parts(setup: Setup, wake: Wake, clock: Clock | None = None) -> Iterator[Parts]:
    """Open every part, and close them afterward. The caller starts the intake."""
    config, instance = setup.config, os.urandom(4).hex()
    events, registry = Events(config.device), Registry(config.state_dir)
    updates = Updates(Installer(config, registry), events)
    with lock_folder(config.state_dir), ExitStack() as stack:
        store = stack.enter_context(closing(_open_store(config, events)))
        intake = stack.enter_context(closing(_open_intake(setup, store, wake, clock)))
        events.now = intake.now
        read_before = {*store.state.stations, *store.state.positions.get("detectors", ())}
        store.state.stations = sorted(read_before.union(intake.stations))
        registers = None
        if setup.modbus_output:
            order_file = config.state_dir / "registers.json"
            registers = RegisterServer(setup.modbus_output, intake.stations, intake.now, order_file)
            stack.enter_context(closing(registers)).start()
        forecaster = Forecaster(config, intake.stations, store.known, registry, events)
        neighbors = Neighbors(config.interval_s, setup.is_replay)
        connection = stack.enter_context(closing(_open_link(config, instance, wake)))
        stack.push(partial(_sign_off_on_failure, config, instance, connection))

        def hello() -> Hello:
            return make_hello(config, intake.stations, registry.record, store.state.id)

        outbox = Outbox(store, config.interval_s)
        yield Parts(
            config=config,
            is_replay=setup.is_replay,
            instance=instance,
            intake=intake,
            store=store,
            shelf=registry,
            forecaster=forecaster,
            neighbors=neighbors,
            connection=connection,
            publisher=Publisher(config, connection, store, neighbors, intake.stations),
            center=CenterLink(config, connection, outbox, updates, hello, setup.is_replay),
            registers=registers,
            events=events,
            notifier=Notifier(),
        )


def _open_store(config: AgentConfig, events: Events) -> Store:
    keep_slots = max(int(config.retention // config.interval_s), 1)
    max_bytes = int(config.max_store_mb * 1e6)
    opened = partial(Store, config.state_dir, max_bytes, keep_slots, partial(events.add, "storage"))
    with suppress(*FAILURES):  # a failing disk, which the store reports
        if kept := take_back_store(config.state_dir, config.interval_s):
            events.add("storage", f"The interval is as it was, so {kept.name} is the store again.")
    store = opened()
    if store.problem and not store.state.interval_s:
        return store  # a failing disk, which must not keep the agent from forecasting
    try:
        former_s = former_interval(config.state_dir, store.state, config.interval_s)
    except EdgefcError:
        store.close()
        raise
    if former_s:
        store.close()
        _change_interval(config, store.state, former_s, events)
        store = opened()
    state = store.state
    state.interval_s = config.interval_s
    state.last_slot = state.last_slot and slot_at(state.last_slot, config.interval_s)
    return store


def _change_interval(config: AgentConfig, state: State, former_s: int, events: Events) -> None:
    old, new = format_duration(former_s), format_duration(config.interval_s)
    try:
        kept = sum_store(config.state_dir, state, former_s, config.interval_s)
    except (sqlite3.Error, OSError) as error:
        raise EdgefcError(
            f"{config.state_dir}: the readings of {old} cannot be summed into {new} ({error}), and "
            f'are untouched. Make room on the disk, or set interval = "{old}" again.'
        ) from None
    events.add(
        "storage",
        f"The interval is now {new}, so the stored readings were summed, and are all uploaded "
        f"again. Those of {old} are kept in {kept}.",
    )


def _open_intake(setup: Setup, store: Store, wake: Wake, clock: Clock | None) -> Intake:
    intake = Intake(
        setup.sources,
        interval_s=setup.config.interval_s,
        timezone=setup.config.timezone,
        last_slot=store.state.last_slot,
        positions=store.state.positions,
        wake=wake,
        clock=clock,
    )
    if len(intake.stations) > MAX_DEVICE_STATIONS:
        intake.close()
        raise EdgefcError(
            f"the sources have {len(intake.stations):,} stations, and a device may own "
            f"{MAX_DEVICE_STATIONS}. Split them between several agents."
        )
    return intake


def _open_link(config: AgentConfig, instance: str, wake: Wake) -> Link:
    if config.broker is None:
        return NoBroker()
    return Connection(config, config.device, wake, will=_will(config, instance))


def _will(config: AgentConfig, instance: str, *problems: str) -> tuple[str, Status]:
    status = Status(device=config.device, online=False, instance=instance, problems=[*problems])
    return Topics(config.network).device("status", config.device), status


def _sign_off_on_failure(
    config: AgentConfig,
    instance: str,
    link: Link,
    _: object,
    error: BaseException | None,
    __: object,
) -> None:
    """The link is about to close cleanly, after which the broker would not send our will."""
    if error is not None:
        link.publish(*_will(config, instance, clip(f"The agent died: {error!r}.")), retain=True)
