"""Agents as real processes, on real brokers, watched by a plain MQTT client."""

import csv
import io
import json
import os
import re
import resource
import shutil
import socket
import sqlite3
import subprocess
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby

import numpy as np
import pytest

from edgefc.agent.config import read_config
from edgefc.agent.status.report import read_report
from edgefc.agent.store.reader import stored_readings
from edgefc.core.times import format_time, parse_time
from tests.support.brokers import Listener
from tests.support.cabinet import PANEL, START, STEP, install, make_bundle, signed, write_cabinet
from tests.support.commands import EDGEFC, edgefc
from tests.support.daemons import Daemon
from tests.support.messages import TOPICS
from tests.support.traffic import write_counts
from tests.support.waiting import wait_until

FAST = {"speed": 100 * STEP}
STEADY = {"speed": 4 * STEP}

needs_strace = pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")


def agent(config, **options):
    return Daemon("agent", "run", "--config", config, log=config.with_suffix(".log"), **options)


def report(config):
    return read_report(read_config(config))


def origins(slots):
    return [format_time(START + slot * STEP) for slot in range(slots)]


def forecasts(listener, station=None, device="+"):
    return listener.json(TOPICS.station("forecast", station, device))


def test_two_agents_forecast_every_slot_as_the_office_does(tmp_path, broker):
    slots, owners = 40, {"s0": "a", "s1": "a", "s2": "b", "s3": "b"}
    bundle = make_bundle(model="linear", owners=owners)
    assert len(set(bundle.inputs()["s0"]) & {"s2", "s3"}) > 0
    (tmp_path / "bundle").write_bytes(signed(bundle))
    # Both are behind from the start, so each must wait for the other to keep in step.
    replay = {**FAST, "begin_at": datetime.now(UTC) - timedelta(minutes=1)}
    keys = {"broker": broker.url, "publish_neighbors": "always", "neighbor_wait": "60s"}
    with Listener(broker) as listener, ExitStack() as running:
        for device in "ab":
            own = [station for station, owner in owners.items() if owner == device]
            config = write_cabinet(
                tmp_path / device, own, slots=slots, replay=replay, device=device, **keys
            )
            install(config, bundle)
            running.enter_context(agent(config))
        wait_until(lambda: len(forecasts(listener)) >= 2 * 4 * slots, "every forecast")

    counts = write_counts(PANEL.between(START, START + slots * STEP), tmp_path / "counts.csv")
    for origin in origins(slots)[1::19]:
        office = edgefc("forecast", tmp_path / "bundle", counts, "--origin", origin).stdout
        rows = list(csv.DictReader(io.StringIO(office)))
        for forecast in (one for one in forecasts(listener) if one["origin"] == origin):
            for column in ("value", "lower", "upper"):
                expected = [float(r[column]) for r in rows if r["station"] == forecast["station"]]
                assert forecast[column] == pytest.approx(expected, abs=0.02)
    for station, owner in owners.items():
        for device in "ab":
            published = forecasts(listener, station, device)
            assert list(dict.fromkeys(one["origin"] for one in published)) == origins(slots)
            role = "own" if device == owner else "neighbor"
            assert {(one["role"], one["basis"]) for one in published} == {(role, "live")}


def test_basis_goes_to_the_calendar_and_back_with_the_source(tmp_path, mosquitto):
    values = PANEL.values.copy()
    values[(START - PANEL.start) // STEP :][5:15] = np.nan
    panel = replace(PANEL, values=values)
    config = write_cabinet(tmp_path, panel=panel, slots=20, replay=FAST, broker=mosquitto.url)
    install(config, make_bundle(model="linear"))
    with Listener(mosquitto) as listener, agent(config) as running:
        wait_until(lambda: len(forecasts(listener, "s0")) == 20, "every forecast")
        assert running.stop() == 0
        wait_until(lambda: not listener.json(TOPICS.device("status"))[-1]["online"], "a sign-off")
    bases = [basis for basis, _ in groupby(one["basis"] for one in forecasts(listener, "s0"))]
    assert bases == ["live", "partial", "calendar", "live"]


def test_every_published_reading_survives_a_kill_and_none_is_doubled(tmp_path, mosquitto):
    config = write_cabinet(tmp_path, slots=200, replay=FAST, broker=mosquitto.url)
    state = tmp_path / "state"
    with Listener(mosquitto) as listener, agent(config) as running:
        for messages in (30, 170, 410):
            wait_until(
                lambda n=messages: len(listener.json(TOPICS.station("counts"))) > n, "counts"
            )
            running.kill()
            stored = {(one.station, one.slot): one.value for one in stored_readings(state)}
            for counts in listener.json(TOPICS.station("counts")):
                slot = parse_time(counts["slot"], "UTC")
                assert stored[counts["station"], slot] == counts["value"][-1]
            running.start()
        wait_until(lambda: report(config).backlog == 800, "the end of the replay")
        running.kill()
        wait_until(lambda: not listener.json(TOPICS.device("status"))[-1]["online"], "its will")
    exported = edgefc("agent", "export", "--config", config).stdout.splitlines()
    played = (tmp_path / "counts.csv").read_text().splitlines()
    assert exported[1:] == [f"{row},ok" for row in played[1:]]
    with closing(sqlite3.connect(state / "store.db")) as store:
        assert store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@needs_strace
def test_a_slot_is_synced_in_one_commit_before_it_is_shared(tmp_path, mosquitto):
    config = write_cabinet(tmp_path, ["s0"], slots=8, replay=STEADY, broker=mosquitto.url)
    trace = tmp_path / "trace"
    strace = ["strace", "-fy", "-s", "60", "-e", "trace=fsync,fdatasync,sendto", "-o", trace]
    command = [*strace, "--seccomp-bpf", *EDGEFC, "agent", "run", "--config", config]
    with Listener(mosquitto) as listener, subprocess.Popen(command, process_group=0) as traced:
        try:
            wait_until(lambda: len(forecasts(listener)) == 8, "every forecast")
            wait_until(lambda: trace.read_text().count("/forecast/s0") == 8, "the trace")
        finally:
            os.killpg(traced.pid, 9)
    steps = re.findall(r"sync\(\d+<[^>]*store\.db-wal|/counts/s0", trace.read_text())
    order = "".join("c" if "counts" in step else "S" for step in steps)
    assert order.count("c") == 8
    first, _, rest = order.partition("c")
    assert first  # the schema's commits, and the first slot's
    assert rest.count("S") <= 8  # seven slots, and the note that a forecast is retained
    assert all(order[:end].count("S") > order[:end].count("c") for end in range(1, len(order)))


@needs_strace
def test_a_bundle_is_synced_renamed_and_its_folder_synced_before_it_is_named(tmp_path):
    config, trace = write_cabinet(tmp_path), tmp_path / "trace"
    (tmp_path / "bundle").write_bytes(signed())
    strace = ["strace", "-fy", "--seccomp-bpf", "-e", "trace=/sync,/rename", "-o", trace]
    command = [*EDGEFC, "model", "install", tmp_path / "bundle", "--config", config]
    subprocess.run([*strace, *command], check=True)
    calls = re.findall(
        r"(fsync|rename)\w*\(.*/state/bundles/?\.?([\w.]*?)(?:\.\d+\.draft)?[>\"]",
        trace.read_text(),
    )
    assert calls == [
        (call, name)
        for file in ("1.bundle", "shelf.json")
        for call, name in [("fsync", file), ("rename", file), ("fsync", "")]
    ]


def test_on_a_full_disk_forecasts_go_on_and_status_says_so_until_it_recovers(tmp_path, mosquitto):
    config = write_cabinet(tmp_path, slots=250, replay=STEADY, broker=mosquitto.url)
    with Listener(mosquitto) as listener, agent(config) as running:
        wait_until(lambda: forecasts(listener), "a forecast")
        limits = resource.prlimit(running.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, (4096, limits[1]))
        wait_until(lambda: listener.json(TOPICS.device("status"))[-1]["problems"], "a problem")
        assert "only in memory" in edgefc("status", "--config", config).stdout
        so_far = len(forecasts(listener, "s0"))
        wait_until(lambda: len(forecasts(listener, "s0")) > so_far + 1, "more forecasts")
        resource.prlimit(running.pid, resource.RLIMIT_FSIZE, limits)
        wait_until(lambda: not report(config).problems, "the recovery")
        running.kill()
    slots = [one.slot for one in stored_readings(tmp_path / "state") if one.station == "s0"]
    assert len(slots) > so_far + 1
    assert list(map(format_time, slots)) == origins(len(slots))


def test_commands_change_the_bundle_under_a_running_agent(tmp_path, mosquitto):
    config = write_cabinet(tmp_path, slots=280, replay={"speed": 2 * STEP}, broker=mosquitto.url)
    install(config)
    content = signed(make_bundle(2, "last"))
    (tmp_path / "good").write_bytes(content)
    (tmp_path / "altered").write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])

    def serves(version):
        return [one["model_version"] for one in forecasts(listener)][-1:] == [version]

    with Listener(mosquitto) as listener, agent(config):
        wait_until(lambda: serves(1), "the first bundle")
        refused = edgefc("model", "install", tmp_path / "altered", "--config", config, status=1)
        assert "altered" in refused.stderr
        edgefc("model", "install", tmp_path / "good", "--config", config)
        wait_until(lambda: serves(2), "the second bundle")
        edgefc("model", "rollback", "--config", config)
        wait_until(lambda: serves(1), "the first bundle again")
    published = [one["origin"] for one in forecasts(listener, "s0")]
    assert published == origins(len(published))
    events = [event["kind"] for event in listener.json(TOPICS.device("event"))]
    assert [kind for kind in events if "model" in kind] == ["model_installed", "model_rolled_back"]


def test_a_bundle_that_passes_its_self_test_and_then_kills_the_process_is_gone_back_from(tmp_path):
    config = write_cabinet(tmp_path, replay=FAST)
    install(config)
    install(config, make_bundle(2, "last"))
    (tmp_path / "sitecustomize.py").write_text(
        "import os\n"
        "from edgefc.forecast.models import last\n"
        "sound = last.predict\n"
        "last.predict = lambda m, v: os.kill(os.getpid(), 9) if v.learning else sound(m, v)"
    )
    with agent(config, env={"PYTHONPATH": str(tmp_path)}) as running:
        for _ in range(3):
            assert running.process.wait(90) == -9
            running.start()
        wait_until(lambda: report(config).backlog > 20, "more slots")
        after = report(config)
    assert (after.model_version, after.refused.model_version) == (1, 2)
    assert "brought the agent down" in running.log


def test_systemd_hears_ready_with_no_broker_and_no_ping_while_the_loop_hangs(tmp_path):
    config = write_cabinet(tmp_path)
    address = f"edgefc-test-{os.getpid()}-{time.time_ns()}"
    env = {"NOTIFY_SOCKET": f"@{address}", "WATCHDOG_USEC": "400000"}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")

        def hear(text, timeout=90):
            systemd.settimeout(timeout)
            while systemd.recv(1000) != text:
                pass

        with agent(config, env=env) as running:
            hear(b"READY=1")
            hear(b"WATCHDOG=1")
            # Reading a pipe blocks, as reading a dead disk does.
            (record := tmp_path / "state/bundles/shelf.json").parent.mkdir()
            os.mkfifo(record)
            with record.open("w") as pipe:
                with pytest.raises(TimeoutError):
                    for _ in range(20):  # more than can have been waiting
                        hear(b"WATCHDOG=1", timeout=1)
                record.unlink()
                pipe.write("{}")
            hear(b"WATCHDOG=1")
            running.process.terminate()
            hear(b"STOPPING=1")
            assert running.process.wait(60) == 0


def test_a_clone_is_named_in_the_log(tmp_path, mosquitto):
    configs = [write_cabinet(tmp_path / name, broker=mosquitto.url) for name in ("one", "two")]
    with agent(configs[0]) as one, agent(configs[1]) as two:
        wait_until(lambda: '"cabinet-1" running twice' in one.log + two.log, "the warning")


def test_a_running_agent_loads_nothing_of_the_office(tmp_path):
    config = write_cabinet(tmp_path, replay=FAST)
    install(config, make_bundle(model="linear"))
    with agent(config, env={"PYTHONPROFILEIMPORTTIME": "1"}) as running:
        wait_until(lambda: report(config).backlog > 8, "some slots")
        assert json.loads(edgefc("status", "--config", config, "--json").stdout)["running"]
    loaded = set(re.findall(r"\| +(\w+)$", running.log, re.MULTILINE))
    assert "numpy" in loaded
    assert not loaded & {"onnxruntime", "polars", "scipy", "sklearn", "rich", "pymodbus", "pysnmp"}
