"""What `edgefc doctor` checks. Nothing here changes anything.

A check returns what it found, or raises `EdgefcError` with the cause and the cure.
"""

import os
import shutil
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple

from edgefc.agent.bundles.registry import Registry
from edgefc.agent.config import AgentConfig
from edgefc.agent.intake import SourceConfig, is_trusted
from edgefc.agent.intake.closed import NOT_JUDGED
from edgefc.agent.intake.listen import CHECK_LOOP, listen
from edgefc.agent.setup import Setup
from edgefc.agent.status.report import read_report
from edgefc.agent.store.interval import former_interval
from edgefc.agent.store.reader import check_store, stored_state
from edgefc.core.errors import EdgefcError
from edgefc.core.times import format_duration, format_time
from edgefc.forecast.bundles.container import BundleError
from edgefc.forecast.bundles.keys import read_trusted_key
from edgefc.forecast.bundles.packing import unpack
from edgefc.forecast.bundles.self_test import run_self_test
from edgefc.protocol.broker_settings import BrokerSettings
from edgefc.protocol.connection import check_broker

LEAST_FREE_BYTES = 20e6  # a bundle, its checkpoint and the WAL
BROKER_PATIENCE_S = 10

Check = Callable[[], str]


class Caution(EdgefcError):
    """Worth knowing, but no reason to fail."""


class Finding(NamedTuple):
    """One check's result."""

    check: str
    result: Literal["ok", "warning", "failed"]
    text: str


def run_check(name: str, check: Check) -> Finding:
    """Run a check, and turn whatever it raises into a finding."""
    try:
        return Finding(name, "ok", check())
    except EdgefcError as error:
        return Finding(name, "warning" if isinstance(error, Caution) else "failed", str(error))
    except OSError as error:
        return Finding(
            name, "failed", f"{error.filename}: {error.strerror}. Check its permissions."
        )


def agent_checks(setup: Setup, listen_s: float) -> Iterator[tuple[str, Check]]:
    """The checks of a cabinet, by name."""
    config = setup.config
    yield "clock", check_clock
    yield "disk", partial(check_disk, config.state_dir)
    yield "store", partial(_check_store, config)
    yield "keys", partial(_check_keys, config)
    yield "broker", partial(check_link, config, config.device)
    for source in setup.sources:
        yield f"source {source.name}", partial(_check_source, source, config, listen_s)
    yield "bundle", partial(_check_bundle, setup)


def check_clock() -> str:
    """Fail if the clock was never set."""
    if not is_trusted(now := time.time()):
        raise EdgefcError(
            f"it says {format_time(now)}. Set it: sudo date --set 'YYYY-MM-DD HH:MM'. "
            "With no battery, it also needs an NTP server that it can reach."
        )
    return format_time(now)


def check_disk(state_dir: Path) -> str:
    """Fail if the state folder cannot be written, or is nearly full."""
    folder = next(path for path in (state_dir, *state_dir.parents) if path.exists())
    if not folder.is_dir():
        raise EdgefcError(f"{folder} is not a folder. Set state_dir to one.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise EdgefcError(
            f"{folder} cannot be written. Check its owner and mode, and that the disk is not "
            "mounted read-only."
        )
    free = shutil.disk_usage(folder).free
    text = f"{free / 1e6:,.0f} MB free for {state_dir}"
    if free < LEAST_FREE_BYTES:
        raise EdgefcError(f"only {text}. Make room on the disk.")
    return text


def check_link(settings: BrokerSettings, party: str) -> str:
    """Fail if the broker does not let this party in, or take our largest messages."""
    if settings.broker is None:
        raise Caution("none is set, so forecasts stay in this cabinet.")
    check_broker(settings, party, BROKER_PATIENCE_S, whole=True)
    return f'{settings.address} lets "{party}" in'


def _check_store(config: AgentConfig) -> str:
    check_store(config.state_dir)
    state = stored_state(config.state_dir)
    if state and (former_s := former_interval(config.state_dir, state, config.interval_s)):
        old, new = format_duration(former_s), format_duration(config.interval_s)
        raise EdgefcError(
            f"it holds readings of {old}, and the interval is {new}. If that is meant, restart the "
            f'agent, which sums them. If not, set interval = "{old}".'
        )
    report = read_report(config)
    if report.lost:
        raise Caution(f"{report.lost:,} readings were lost before the center had them.")
    if config.broker is None:
        return "it is sound; `edgefc agent export` prints its readings"
    return f"{report.backlog:,} readings wait for the center"


def _check_keys(config: AgentConfig) -> str:
    if not (keys := [read_trusted_key(path) for path in config.trusted_keys]):
        raise Caution("none is trusted, so no bundle can be installed. Set trusted_keys.")
    return f"{len(keys)} trusted"


def _check_source(source: SourceConfig, config: AgentConfig, listen_s: float) -> str:
    """A running agent is asked instead, since a second reader would take a port's data from it."""
    detectors = read_report(config).detectors
    if (health := detectors.get(f"source {source.name}")) is None:
        heard = listen(source, config.timezone, listen_s)
        if not heard.ok:
            raise EdgefcError(heard.text)
        if heard.caution:
            raise Caution(f"{heard.text}; {heard.caution}")
        return heard.text
    if health == NOT_JUDGED:
        return "the running agent has opened it, and waits for its first counts"
    if health != "ok":
        raise EdgefcError(f"the running agent says: {health}")
    states = {station: detectors.get(station, NOT_JUDGED) for station in source.stations}
    if faults := [
        f"{name}: {one}" for name, one in states.items() if one not in ("ok", NOT_JUDGED)
    ]:
        raise Caution(
            f"the running agent is reading it, but says {'; '.join(faults)}. {CHECK_LOOP}"
        )
    return "the running agent is reading it"


def _check_bundle(setup: Setup) -> str:
    registry = Registry(setup.config.state_dir)
    entry, refused = registry.record.current, registry.record.refused
    refusal = refused and f"bundle {refused.model_version} {refused.reason}."
    cure = (
        "The center sends one by itself, once it has fitted on two days of their readings."
        if setup.config.broker
        else f"Fit one in the office with `edgefc train --key KEY --network {setup.config.network} "
        f"--model-version {registry.record.highest + 1}`, where KEY signs for one of "
        "trusted_keys, and bring it to `edgefc model install`."
    )
    if entry is None:
        raise Caution(refusal or f"none yet, so the stations' forecasts are cold. {cure}")
    try:
        bundle, left_out = run_self_test(*unpack(registry.path(entry).read_bytes()))
    except BundleError as error:
        raise EdgefcError(f"{registry.path(entry)} {error}.") from None
    text = f"{entry.model}, version {entry.version}"
    if refusal or left_out:
        raise Caution(f"{text}; {refusal or f'it runs without its ONNX graphs: {left_out}.'}")
    named = [station for source in setup.sources for station in source.stations]
    if cold := [s for s in named if s not in bundle.info.targets]:
        raise Caution(f"{text}; it lacks {', '.join(cold)}, which stay cold. {cure}")
    return f"{text}, passes its self-test"
