"""How soon the agent forecasts, and the commands answer. Each takes turns with its peer."""

import resource
import subprocess
from collections.abc import Callable, Mapping
from functools import partial
from statistics import median

from benchmarks.device.bench import Bench, add_cabinet, configure
from benchmarks.device.install import imports
from benchmarks.device.usage import usage_after, usage_of
from benchmarks.field.site import FLAT_OUT, Cabinet, Outcome, Site, origins_heard, patiently
from edgefc.agent.bundles import checkpoint
from edgefc.agent.bundles.registry import Registry
from edgefc.agent.bundles.trial import TRIAL_SLOTS
from edgefc.core.times import format_time
from tests.support.brokers import Listener
from tests.support.messages import TOPICS

ROUNDS = 5
MOST_TO_FORECAST = 1.5  # times the imports
MOST_TO_ANSWER = 5  # times a bare start with click


def first_forecast(bench: Bench) -> Outcome:
    """Of 16 stations with `blend`, from the start of the process until a subscriber has them."""
    install = bench.installs.whole
    with bench.site("blend") as site:
        panel = bench.live(slice(16), days=1)
        # Reading a long file is a replay's own cost, which a cabinet does not have.
        panel = panel.between(end=panel.start + (TRIAL_SLOTS + 2 * ROUNDS) * panel.interval_s)
        cabinet = add_cabinet(site, install, panel)
        _start_and_forecast(site, cabinet, TRIAL_SLOTS)
        peer = partial(usage_after, install.python, imports(onnx=False))

        def from_the_bundle() -> float:
            (Registry(cabinet.config.state_dir).folder / checkpoint.FILE_NAME).unlink(
                missing_ok=True
            )
            return _start_and_forecast(site, cabinet)

        timers = {
            "import the dependencies": lambda: peer().cpu_s,
            "first forecast": from_the_bundle,
            "first forecast from a checkpoint": partial(_start_and_forecast, site, cabinet),
        }
        return _compare(timers, MOST_TO_FORECAST)


def commands(bench: Bench) -> Outcome:
    install = bench.installs.whole
    with bench.site("sfr") as site:
        cabinet = add_cabinet(site, install, bench.live(slice(16), days=1))
        status = [
            *install.edgefc,
            "status",
            "--config",
            site.folder / cabinet.device / "agent.toml",
        ]

        def status_while_running() -> float:
            with cabinet:
                patiently(lambda: cabinet.report.online, "the agent")
                return _cpu_s(status)

        timers = {
            "import click": partial(_cpu_s, [*install.python, "-c", "import click"]),
            "--help": partial(_cpu_s, [*install.edgefc, "--help"]),
            "status, stopped": partial(_cpu_s, status),
            "status, running": status_while_running,
        }
        return _compare(timers, MOST_TO_ANSWER)


def _compare(timers: Mapping[str, Callable[[], float]], most: float) -> Outcome:
    """The first timer is the peer."""
    rounds = [[timer() for timer in timers.values()] for _ in range(ROUNDS)]
    seconds = dict(zip(timers, map(median, zip(*rounds, strict=True)), strict=True))
    peer, *ours = timers
    outcome = Outcome({f"CPU ms: {name}": 1000 * value for name, value in seconds.items()})
    for name in ours:
        outcome.figures[f"times the peer: {name}"] = ratio = seconds[name] / seconds[peer]
        outcome.expect(ratio <= most, f"{name} within {most} times its peer")
    return outcome


def _start_and_forecast(site: Site, cabinet: Cabinet, slots: int = 1) -> float:
    """The replay ends with these slots, so the agent is idle when it is measured."""
    slot = cabinet.played_until + (slots - 1) * cabinet.panel.interval_s
    configure(cabinet, speed=FLAT_OUT, end=format_time(slot + cabinet.panel.interval_s))
    with Listener(site.broker, TOPICS.station("forecast")) as listener, cabinet:
        origins_heard(listener, cabinet.panel.stations, slot)
        used = usage_of(cabinet.pid)
        cabinet.stop()
    return used.cpu_s


def _cpu_s(command: list[object]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
