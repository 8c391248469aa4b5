"""The commands that a technician runs on a device."""

import json
import re
import threading
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from edgefc.agent.bundles import installed
from edgefc.agent.config import AgentConfig, read_config
from edgefc.agent.setup import read_setup
from edgefc.cli.configs import is_center
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError, UsageError
from edgefc.forecast.bundles.keys import SigningKey, generate_keys
from edgefc.protocol.codec import encode
from tests.support.brokers import Listener, free_port
from tests.support.cabinet import Cabinet, install, make_bundle, signed, write_cabinet
from tests.support.commands import edgefc
from tests.support.daemons import write_center_config
from tests.support.messages import TOPICS
from tests.support.scripted_center import ScriptedCenter


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def results(config):
    done = run("doctor", "--config", config, "--json", "--seconds", 0.2)
    report = json.loads(done.stdout)
    assert done.exit_code == (0 if report["ok"] else 1)
    return {check["check"]: (check["result"], check["text"]) for check in report["checks"]}


@contextmanager
def answering(center):
    done = threading.Event()

    def serve():
        while not done.wait(0.01):
            center.turn()

    (thread := threading.Thread(target=serve)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.parametrize("kind", ["agent", "center"])
def test_init_prints_a_file_of_its_kind(tmp_path, kind):
    (path := tmp_path / "new.toml").write_text(run("init", kind).stdout)
    assert is_center(path) == (kind == "center")


def test_the_agents_template_loads_and_has_every_key(tmp_path):
    template = run("init", "agent").stdout
    (tmp_path / "community.txt").write_text("public")
    (path := tmp_path / "agent.toml").write_text(template)
    assert read_setup(path).list_stations() == ("northbound", "southbound")
    uncommented = re.sub(r"(?m)^# (?=\w+ = |\[)", "", template)
    assert tomllib.loads(uncommented).keys() == set(AgentConfig.__struct_fields__)


def test_the_manual_has_every_key():
    manual = (Path(__file__).parents[3] / "docs/agent.md").read_text()
    section = manual.partition("## Configuration")[2].partition("\n## ")[0]
    keys = re.findall(r"(?m)^\| `\[*(\w+)\]*` \|", section)
    assert sorted(keys) == sorted(AgentConfig.__struct_fields__)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"brokr": "mqtt://127.0.0.1"}, 'Did you mean "broker"'),
        ({"device": "center"}, "belongs to the center"),
        ({"device": None}, '"device" is missing'),
        ({"interval": "7min"}, "not an interval"),
        ({"publish_neighbors": "allways"}, 'Did you mean "always"'),
        ({"source": []}, r"Add a \[\[source\]\]"),
        ({"trusted_keys": ["missing.pub"]}, "missing.pub"),
        ({"modbus_output": {"lisen": "x"}}, 'Did you mean "listen"'),
    ],
)
def test_a_bad_configuration_gets_one_line_and_touches_nothing(tmp_path, keys, complaint):
    with pytest.raises(EdgefcError, match=complaint):
        Cabinet(write_cabinet(tmp_path, **keys))
    assert not (tmp_path / "state").exists()


def test_the_default_state_folder_is_beside_the_file(tmp_path):
    assert read_config(write_cabinet(tmp_path, state_dir=None)).state_dir == tmp_path / "state"


def test_the_configuration_is_found_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("edgefc.cli.configs.FOLDERS", (Path(), tmp_path / "etc"))
    with pytest.raises(UsageError, match="Pass --config"):
        run("status")
    write_cabinet(tmp_path)
    assert "not running" in run("status").stdout


def test_status_and_export_work_with_the_agent_up_or_down(tmp_path):
    config = write_cabinet(tmp_path)
    assert run("agent", "export", "--config", config).stdout == "timestamp,station,count,quality\n"
    install(config)
    with Cabinet(config) as cabinet:
        cabinet.play(2)
        up = json.loads(run("status", "--config", config, "--json").stdout)
        exported = run("agent", "export", "--config", config).stdout
    down = json.loads(run("status", "--config", config, "--json").stdout)
    assert (up["running"], up["backlog"], up["model_version"]) == (True, 8, 1)
    assert down == {**up, "running": False}
    assert len(exported.splitlines()) == 9
    assert run("agent", "export", "--config", config).stdout == exported


def test_status_imports_nothing_heavy(tmp_path):
    with Cabinet(config := write_cabinet(tmp_path)) as cabinet:
        cabinet.play()
    imports = edgefc("status", "--config", config, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "msgspec" in imports
    assert not re.search("numpy|paho|sqlite_utils|cryptography", imports)


def test_install_names_the_reason_for_a_refusal(tmp_path):
    config = write_cabinet(tmp_path)
    (bundle := tmp_path / "stick.bundle").write_bytes(signed(key=SigningKey.generate()))
    with pytest.raises(EdgefcError, match=r"stick\.bundle has a signature that no trusted key"):
        run("model", "install", bundle, "--config", config)
    assert installed(config) == []


def test_rollback_goes_back_once(tmp_path):
    config = write_cabinet(tmp_path)
    install(config)
    install(config, make_bundle(2))
    assert "version 1" in run("model", "rollback", "--config", config).stderr
    assert "rolled back by hand" in run("status", "--config", config).stdout
    with pytest.raises(EdgefcError, match="no previous bundle"):
        run("model", "rollback", "--config", config)


def test_sync_installs_what_the_center_offers(tmp_path, broker):
    config = write_cabinet(tmp_path, broker=broker.url)

    def sync():
        return run("model", "sync", "--config", config, "--timeout", 90).stderr

    with ScriptedCenter(broker) as center, answering(center):
        assert "no bundle for this device yet" in sync()
        center.offer(signed())
        assert "Installed profile, version 1" in sync()
        assert "Up to date" in sync()
        center.offer(signed(make_bundle(2), SigningKey.generate()))
        with pytest.raises(EdgefcError, match="bundle 2 has a signature"):
            sync()
    assert [path.name for _, path in installed(config)] == ["1.bundle"]


def test_sync_does_not_take_a_retained_offer_for_the_newest(tmp_path, broker):
    install(config := write_cabinet(tmp_path, broker=broker.url))
    with ScriptedCenter(broker) as center, Listener(broker) as listener:
        center.offer(signed())
        stale = encode(center.offered)
        listener.publish(TOPICS.reply("offer", "cabinet-1"), stale, retain=True)
        center.offer(signed(make_bundle(2)))
        with answering(center):
            done = run("model", "sync", "--config", config, "--timeout", 90)
    assert "Installed profile, version 2" in done.stderr


def test_sync_says_when_the_center_is_silent(tmp_path, mosquitto):
    config = write_cabinet(tmp_path, broker=mosquitto.url)
    with pytest.raises(EdgefcError, match=r"did not answer|no answer"):
        run("model", "sync", "--config", config, "--timeout", 1)


def test_doctor_passes_a_sound_device(tmp_path, mosquitto):
    install(config := write_cabinet(tmp_path, broker=mosquitto.url))
    found = results(config)
    assert {result for result, _ in found.values()} == {"ok"}
    assert {"clock", "disk", "keys", "broker", "source replay", "bundle"} < found.keys()


def test_doctor_names_every_fault_in_one_run(tmp_path, monkeypatch):
    install(config := write_cabinet(tmp_path, broker=f"mqtt://127.0.0.1:{free_port()}"))
    (tmp_path / "counts.csv").unlink()
    for name in ("center.pub", "state/store.db", "state/bundles/1.bundle"):
        (tmp_path / name).write_text("garbage" * 1000)
    monkeypatch.setattr("edgefc.agent.intake.clock.TRUSTED_FROM", 2**40)
    monkeypatch.setattr("edgefc.agent.status.doctor.LEAST_FREE_BYTES", 2**62)
    found = results(config)
    assert [name for name, (result, _) in found.items() if result != "failed"] == ["configuration"]
    assert "keygen" in found["keys"][1]


def test_doctor_reports_a_bad_configuration_as_a_finding(tmp_path):
    assert results(write_cabinet(tmp_path, brokr="x"))["configuration"][0] == "failed"


def test_doctor_checks_a_center_too(tmp_path):
    config = write_center_config(tmp_path, broker=f"embedded://127.0.0.1:{free_port()}")
    assert results(config)["keys"][0] == "failed"
    generate_keys(tmp_path / "keys")
    assert {result for result, _ in results(config).values()} == {"ok"}
