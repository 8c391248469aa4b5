"""An agent's parts, opened and joined up."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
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
from edgefc.agent.store.store import Store
from edgefc.agent.uplink.center_link import CenterLink, make_hello
from edgefc.agent.uplink.no_broker import Link, NoBroker
from edgefc.agent.uplink.outbox import Outbox
from edgefc.agent.uplink.publisher import Publisher
from edgefc.core.daemon import lock_folder
from edgefc.core.errors import EdgefcError
from edgefc.core.systemd import Notifier
from edgefc.protocol.connection import Connection
from edgefc.protocol.exchange import Hello
from edgefc.protocol.fields import MAX_DEVICE_STATIONS
from edgefc.protocol.messages import Status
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
        registers = None
        if setup.modbus_output:
            order_file = config.state_dir / "registers.json"
            registers = RegisterServer(setup.modbus_output, intake.stations, intake.now, order_file)
            stack.enter_context(closing(registers)).start()
        forecaster = Forecaster(config, intake.stations, store.known, registry, events)
        neighbors = Neighbors(config.interval_s, setup.is_replay)
        connection = stack.enter_context(closing(_open_link(config, instance, wake)))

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
            publisher=Publisher(config, connection, store, neighbors),
            center=CenterLink(config, connection, outbox, updates, hello, setup.is_replay),
            registers=registers,
            events=events,
            notifier=Notifier(),
        )


def _open_store(config: AgentConfig, events: Events) -> Store:
    keep_slots = max(int(config.retention // config.interval_s), 1)
    max_bytes = int(config.max_store_mb * 1e6)
    return Store(config.state_dir, max_bytes, keep_slots, partial(events.add, "storage"))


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
    topic = Topics(config.network).device("status", config.device)
    will = Status(device=config.device, online=False, instance=instance)
    return Connection(config, config.device, wake, will=(topic, will))
