import json
import threading
import time
import tomllib

import pytest
from click.testing import CliRunner

from edgefc.agent.intake import check_sources
from edgefc.agent.intake.listen import listen
from edgefc.cli.device.probe import probe
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.core.times import HOUR, format_time
from tests.support.brokers import free_port
from tests.support.controllers import Controller, CounterModule


def run(*arguments):
    return CliRunner().invoke(probe, list(map(str, arguments)), catch_exceptions=False)


def pasted(text, folder):
    return check_sources(tomllib.loads(text)["source"], "agent.toml", folder, "UTC")[0]


def test_it_finds_a_controllers_detectors_and_its_table_can_be_pasted(tmp_path, monkeypatch):
    def keep_counting():
        while not done.wait(1):
            controller.end_period({3: 6, 7: 0}, {7: 212})

    done = threading.Event()
    monkeypatch.chdir(tmp_path)
    with Controller(tmp_path, period_s=1, detectors=(3, 7)) as controller:
        counting = threading.Thread(target=keep_counting)
        counting.start()
        try:
            keys = ["--set", "community_file=community", "--set", "version=1"]
            result = run("ntcip", controller.address, *keys, "--seconds", 5)
        finally:
            done.set()
            counting.join()
        assert "3: +6  7: +0" in result.stderr and "detector 7: open loop" in result.stderr
        source = pasted(result.stdout, tmp_path / "elsewhere")
        assert source.settings.stations == {"ntcip-3": [3], "ntcip-7": [7]}
        controller.set_period(60)
        heard = listen(source, "UTC", seconds=0.1)
        assert (heard.ok, heard.text) == (True, "it answers, and reports every 1min")


def test_chosen_registers_as_json(tmp_path):
    with CounterModule() as module:
        options = ["--detectors", "2-3,6", "--set", "poll_s=0.05", "--seconds", 0.2, "--json"]
        report = json.loads(run("modbus", module.address, *options).stdout)
    assert list(report["detectors"]) == ["2", "3", "6"]
    assert pasted(report["source"], tmp_path).settings.poll_s == 0.05


def test_a_logs_channels_and_counts_are_listed(tmp_path):
    (tmp_path / 'a "b".csv').write_text("7,2026-06-16 12:00:00,82,2\n7,2026-06-16 12:00:09,82,2\n")
    result = run("events", tmp_path / 'a "b".csv', "--seconds", 0.5)
    assert '"events-2" = [2]  # 2 vehicles in 9 s' in result.stdout
    assert pasted(result.stdout, tmp_path).settings.path == tmp_path / 'a "b".csv'


def test_nothing_there_is_a_failure_with_a_cure(tmp_path):
    with pytest.raises(EdgefcError, match=r"nothing listens there\. Check the port"):
        run("modbus", f"127.0.0.1:{free_port()}")
    with pytest.raises(EdgefcError, match="gave no counts"):
        run("events", tmp_path, "--seconds", 0.1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["modbuss", "127.0.0.1"], 'Did you mean "modbus"'),
        (["modbus", "127.0.0.1", "--set", "bit=32"], 'Did you mean "bits"'),
        (["modbus", "127.0.0.1", "--set", "bits"], "has no value"),
        (["modbus", "127.0.0.1", "--detectors", "0-999999999"], "range"),
        (["gpio", "chip"], "--detectors"),
        (["replay", "counts.csv"], "edgefc inspect"),
    ],
)
def test_a_wrong_call_is_explained(arguments, words):
    with pytest.raises(UsageError, match=words):
        run(*arguments)


@pytest.mark.parametrize(
    ("hours", "ok", "doubted"), [(0, True, False), (-7, True, True), (7, False, True)]
)
def test_a_log_in_another_zone_is_doubted(tmp_path, hours, ok, doubted):
    lines = (f"7,{format_time(time.time() + hours * HOUR + second)},82,2\n" for second in (0, 1))
    (tmp_path / "log.csv").write_text("".join(lines))
    table = '[[source]]\nkind = "events"\npath = "log.csv"\nstations = { left = [2] }'
    heard = listen(pasted(table, tmp_path), "UTC", seconds=2)
    assert (heard.ok, "timezone" in heard.text) == (ok, doubted)
