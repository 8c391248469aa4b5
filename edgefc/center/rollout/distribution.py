"""Keeps each device offered the bundle that it should run: rollouts, cuts and offers."""

import logging
import time
from collections.abc import Mapping

from edgefc.center.config import CenterConfig
from edgefc.center.database import Database
from edgefc.center.fleet.devices import Device
from edgefc.center.jobs import Job
from edgefc.center.models.catalog import Model, find, read_models, save_model
from edgefc.center.rollout.canary import next_step
from edgefc.center.rollout.device_bundles import Plan
from edgefc.protocol.connection import Connection
from edgefc.protocol.exchange import Offer
from edgefc.protocol.topics import Topics

GATHER_S = 0.7  # from a device's first need of a cut, so that claims that come together share one
SETTLE_S = 3  # after connecting, for devices to say that they are there before any is judged
RETRY_S = 30
CUT_TIMEOUT_S = 6 * 3600
READING_SHARE = 0.1  # of the daemon's time, at most, goes to reading a large fleet's plan

log = logging.getLogger(__name__)


class Distribution:
    """Judges the canaries, has per-device bundles made, and publishes each device's offer."""

    def __init__(self, config: CenterConfig, database: Database, link: Connection) -> None:
        self.plan = Plan.read(database)
        self.problem: str | None = None
        self._config, self._database, self._link = config, database, link
        self._topics = Topics(config.network)
        self._models: list[Model] = []  # during a trial, to tell whose turn it is
        self._plan_seen = -1
        self._listening_since = float("inf")
        self._read_at = 0.0  # monotonic, like the next
        self._cut_at: float | None = None
        self._cutter: Job | None = None
        self._uncut: set[str] = set()
        self._offered: dict[str, Offer] = {}  # on this connection
        self._due: set[str] = set()

    def reconnected(self) -> None:
        """Offer everything again, since the broker may have forgotten it."""
        self._offered.clear()
        self._plan_seen = -1
        self._listening_since = time.time()

    def tend(self, devices: Mapping[str, Device], asking: set[str]) -> None:
        """Take the next steps of a rollout, without waiting for any.

        `asking` are the devices that said hello; each is taken out once it has its answer.
        """
        self._collect_cutter()
        if (changed := self._database.fact("plan_changed")) != self._plan_seen:
            if time.monotonic() < self._read_at:
                return
            self._read_plan(devices)
            self._plan_seen = changed
        settled = self._link.connected and time.time() > self._listening_since + SETTLE_S
        if self.plan.trial and settled:
            self._judge(self.plan.trial, devices)
        self._start_cutter()
        self._offer(devices, asking)

    def stop(self) -> None:
        if self._cutter:
            self._cutter.stop()

    def _read_plan(self, devices: Mapping[str, Device]) -> None:
        began = time.thread_time()
        self.plan = plan = Plan.read(self._database)
        self._models = read_models(self._database) if plan.trial else []
        self._uncut = {name for name, device in devices.items() if plan.needs_cut(device)}
        self._due = {
            name
            for name, device in devices.items()
            if plan.offer_for(device) != self._offered.get(name)
        } | (self._offered.keys() - devices.keys())
        self._read_at = time.monotonic() + (time.thread_time() - began) / READING_SHARE

    def _judge(self, trial: Model, devices: Mapping[str, Device]) -> None:
        step = next_step(
            trial,
            self.plan,
            devices,
            self._config,
            self._listening_since,
            time.time(),
            self._models,
        )
        if step == trial:
            return
        with self._database.transaction():
            if find(read_models(self._database), "on trial") != trial:
                return  # a command got there first
            save_model(self._database, step)
        name = f"model version {step.version}"
        if step.state == "halted":
            log.warning("the rollout of %s is halted: %s.", name, step.note)
        elif step.state == "on trial":
            log.info("%s goes first to %s.", name, ", ".join(step.first_devices))
        else:
            log.info("%s goes to every device: %s.", name, step.note)

    def _start_cutter(self) -> None:
        if not self._uncut:
            self._cut_at, self.problem = None, None
        elif self._cut_at is None:
            self._cut_at = time.monotonic() + GATHER_S
        elif not self._cutter and time.monotonic() >= self._cut_at:
            function = "edgefc.center.rollout.signing:cut_for_devices"
            self._cutter = Job(function, self._config, timeout_s=CUT_TIMEOUT_S)

    def _collect_cutter(self) -> None:
        if not (self._cutter and (done := self._cutter.poll())):
            return
        self._cutter, self._cut_at, self.problem = None, None, None
        if done.failure:
            self.problem = f"cutting bundles for the devices failed: {done.failure}."
            self._cut_at = time.monotonic() + RETRY_S
            log.warning("%s", self.problem)

    def _offer(self, devices: Mapping[str, Device], asking: set[str]) -> None:
        """A device whose cut is being made waits, rather than hear that nothing is new."""
        for name in (self._due | asking) - (set() if self.problem else self._uncut):
            offer = self.plan.offer_for(devices[name]) if name in devices else None
            if not self._link.publish(self._topics.reply("offer", name), offer, retain=True):
                return
            self._due.discard(name)
            asking.discard(name)
            if offer:
                self._offered[name] = offer
            else:
                self._offered.pop(name, None)
