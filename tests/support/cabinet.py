"""An agent in the test's own process, on a clock that the test moves, and bundles to give it."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cache

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from edgefc.agent.agent import Agent
from edgefc.agent.bundles.installer import Installer
from edgefc.agent.bundles.registry import Registry
from edgefc.agent.config import read_config
from edgefc.agent.parts import open_parts
from edgefc.agent.setup import read_setup
from edgefc.core.times import DAY, format_time
from edgefc.forecast.bundles.keys import SigningKey
from edgefc.forecast.bundles.packing import pack
from edgefc.training.data import Surroundings
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from firmware_bridge import Clock
from tests.support.daemons import NETWORK, write_agent_config
from tests.support.traffic import ZONE, make_panel, write_counts
from tests.support.waiting import wait_until

PANEL = make_panel(days=18, stations=4)
STEP = PANEL.interval_s
START = PANEL.start + 15 * DAY + 28 * STEP  # a Tuesday at eight
KEY = SigningKey.from_private_bytes(bytes(range(32)))


@cache
def _trained(model, until):
    return train(PANEL.between(end=until), load_recipe(model), Surroundings(ZONE)).bundle


def make_bundle(version=1, model="profile", until=START, **info):
    return _trained(model, until).stamped(**{"network": NETWORK, "model_version": version, **info})


def signed(bundle=None, key=KEY):
    return pack(bundle or make_bundle(), key)


def scaled(bundle, factor):
    """It passes every check, and expects `factor` times the traffic."""
    return replace(bundle, profile=replace(bundle.profile, means=bundle.profile.means * factor))


def write_cabinet(folder, stations=PANEL.stations, panel=PANEL, slots=96, replay=None, **keys):
    """The configuration of an agent that trusts KEY, and replays these stations from START."""
    folder.mkdir(parents=True, exist_ok=True)
    public = KEY.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    (folder / "center.pub").write_bytes(public)
    write_counts(panel.between(START, START + slots * STEP), folder / "counts.csv")
    source = {
        "kind": "replay",
        "path": "counts.csv",
        "stations": list(stations),
        "start": format_time(START),
        "end": format_time(START + slots * STEP),
        "speed": 1,
        **(replay or {}),
    }
    return write_agent_config(
        folder, **{"trusted_keys": ["center.pub"], "source": [source], **keys}
    )


def install(config_path, bundle=None):
    config = read_config(config_path)
    return Installer(config, Registry(config.state_dir)).install(signed(bundle))


class StillClock(Clock):
    seconds = 0.0

    def monotonic(self):
        return self.seconds

    def wall(self):
        return 1_800_000_000 + self.seconds


class Cabinet:
    """`forecasts` and `events` hold all that it made, whether or not a broker took them.

    `beside` are others that get a `turn` whenever it does.
    """

    def __init__(self, config_path, beside=()):
        self.forecasts, self.events, self.beside = [], [], list(beside)
        self.clock = StillClock()
        self._stack = ExitStack()
        opening = open_parts(read_setup(config_path), lambda: None, self.clock)
        self.parts = parts = self._stack.enter_context(opening)
        self.events += parts.events.waiting
        add, forecast = parts.events.add, parts.forecaster.forecast

        def add_and_keep(*arguments):
            add(*arguments)
            self.events.append(parts.events.waiting[-1])

        def forecast_and_keep(slot):
            self.forecasts += (made := forecast(slot))
            self.origin = slot
            return made

        parts.events.add, parts.forecaster.forecast = add_and_keep, forecast_and_keep
        self.agent, self.origin = Agent(parts), None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self._stack:
            self.agent.finish()

    @property
    def report(self):
        self.agent.health.update()
        return self.agent.health.report

    def turn(self):
        self.agent.turn()

    def until(self, condition, what="the condition"):
        def turned():
            for _ in range(10):
                for party in (self, *self.beside):
                    party.turn()
                if result := condition():
                    return result
            return None

        return wait_until(turned, what)

    def play(self, slots=1):
        """Until the forecast from each of the next slots is out."""
        for _ in range(slots):
            slot = self.parts.intake.now()
            self.clock.seconds += STEP
            self.until(lambda slot=slot: self.origin == slot, "a forecast")
        return self

    def newest(self, station="s0"):
        return next(one for one in reversed(self.forecasts) if one.station == station)

    def told(self, kind):
        return [event.text for event in self.events if event.kind == kind]
