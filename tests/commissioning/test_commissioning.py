"""Setting up, enrolling, joining and revoking, with the shipped configuration on Mosquitto."""

import shlex
import shutil
import stat
import subprocess
import tomllib
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from edgefc.agent.config import read_config
from edgefc.cli.main import cli
from edgefc.commissioning.config_file import set_keys
from edgefc.commissioning.machine import DEPLOY
from edgefc.core.errors import EdgefcError
from edgefc.protocol.connection import check_broker
from tests.support.brokers import Mosquitto, need_mosquitto, on_loopback

NEW = "--network i105 --timezone America/Denver --host 127.0.0.1"


def edgefc(line, config):
    """In this process, which is quicker. Returns what it said."""
    done = CliRunner().invoke(cli, [*shlex.split(line), "--config", config], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """An office that is set up, with cabinet-7 enrolled for a broker that has not started."""
    need_mosquitto()
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    monkeypatch.chdir(tmp_path)
    center, agent = tmp_path / "the office/center.toml", tmp_path / "cabinet/agent.toml"
    edgefc(f"center setup {NEW}", center)
    config = (center.parent / "mosquitto/edgefc.conf").read_text()
    broker = Mosquitto(tmp_path / "broker", on_loopback(config))
    enroll = f"center enroll --broker mqtts://127.0.0.1:{broker.port}"
    edgefc(f"{enroll} cabinet-7", center)
    return SimpleNamespace(center=center, agent=agent, broker=broker, enroll=enroll)


def test_a_revoked_cabinet_is_shut_out_and_its_replacement_let_in(site, tmp_path):
    other = tmp_path / "other/agent.toml"
    edgefc(f"{site.enroll} cabinet-8", site.center)
    passwords = site.center.parent / "mosquitto/passwords"
    with site.broker:
        assert "lets it in" in edgefc("agent join cabinet-7.join", site.agent)
        edgefc("agent join cabinet-8.join", other)
        passwords.write_text("cabinet-7:$7$101$c2FsdA==$aGFzaA==\n")
        for _ in range(2):
            assert "until you restart" in edgefc("center revoke cabinet-7", site.center)
        assert passwords.read_text() == ""
        site.broker.restart()
        with pytest.raises(EdgefcError, match="certificate is revoked"):
            check_broker(read_config(site.agent), "cabinet-7")
        check_broker(read_config(other), "cabinet-8")
        assert "enrolled before" not in edgefc(f"{site.enroll} cabinet-7", site.center)
        assert "lets it in" in edgefc("agent join cabinet-7.join", site.agent)


def test_only_their_owner_can_read_private_keys_and_the_office_keeps_no_cabinets(site, tmp_path):
    assert "will keep trying" in edgefc("agent join cabinet-7.join", site.agent)
    secrets = {p: text for p, text in files_in(tmp_path).items() if b"PRIVATE KEY" in text}
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    key = tomllib.loads((tmp_path / "cabinet-7.join").read_text())["private_key"].encode()
    assert {p.name for p, text in secrets.items() if key in text} == {
        "cabinet-7.join",
        "device.pem",
    }


def test_joining_keeps_the_sources_settings_and_comments(site):
    site.agent.parent.mkdir()
    site.agent.write_text(
        '# By the pole.\r\nnetwork = "old"\r\n"device" = "old"\r\nretention = "30d"\r\n'
        'password_file = "gone"\r\ntrusted_keys = [\r\n  "2027.pub",\r\n]\r\n'
        '[[source]]\r\nkind = "mqtt"\r\nbroker = "mqtt://127.0.0.1"',
        encoding="utf-16",
    )
    edgefc("agent join cabinet-7.join", site.agent)
    config = read_config(site.agent)
    assert (config.device, config.timezone) == ("cabinet-7", "America/Denver")
    assert (config.retention, config.password_file) == (30 * 86400, None)
    assert [path.name for path in config.trusted_keys] == ["2027.pub", "center.pub"]
    assert config.source == ({"kind": "mqtt", "broker": "mqtt://127.0.0.1"},)
    assert site.agent.read_text().startswith("# By the pole.\n")


def test_the_installers_example_source_does_not_survive_joining(site):
    site.agent.parent.mkdir()
    site.agent.write_text(CliRunner().invoke(cli, ["init", "agent"]).output)
    assert "probe" in edgefc("agent join cabinet-7.join", site.agent)
    assert read_config(site.agent).source == ()


def test_a_file_that_cannot_be_used_changes_nothing(site, tmp_path):
    edgefc("agent join cabinet-7.join", site.agent)
    edgefc(f"{site.enroll} cabinet-8", site.center)
    (state := site.agent.with_name("state")).mkdir()
    (state / "store.db").touch()
    sound, other = ((tmp_path / f"cabinet-{n}.join").read_text() for n in (7, 8))
    mixed = sound.partition("private_key")[0] + "".join(other.partition("private_key")[1:])
    before = files_in(site.agent.parent)
    for text, cause in [
        ("", "not a whole join file"),
        (sound[:-100], "not a whole join file"),
        (mixed, "not a whole join file"),
        (sound.replace("MCow", "MCox"), "not a whole join file"),
        (sound.replace("join_format = 1", "join_format = 2"), "newer edgefc"),
        (other, "has stored readings"),
    ]:
        (tmp_path / "bad.join").write_text(text)
        with pytest.raises(EdgefcError, match=cause):
            edgefc("agent join bad.join", site.agent)
    assert files_in(site.agent.parent) == before


def test_setting_up_again_keeps_what_cabinets_trust_and_what_was_edited(site, tmp_path):
    office = site.center.parent
    site.center.write_text(set_keys(site.center.read_text(), {"horizons": 6}))
    (office / "mosquitto/edgefc.acl").write_text("# edited\n")
    kept = ["center.toml", "keys/center.key", "pki/ca.key", "mosquitto/edgefc.acl"]
    before = [(office / name).read_text() for name in kept]
    edgefc("center setup --host Broker.example --host 127.0.0.1", site.center)
    assert [(office / name).read_text() for name in kept] == before
    with site.broker:
        assert "lets it in" in edgefc("agent join cabinet-7.join", site.agent)
    assert "enrolled before" in edgefc("center enroll cabinet-7", site.center)
    assert '"mqtts://broker.example:8883"' in (tmp_path / "cabinet-7.join").read_text()


def test_a_call_that_would_strand_cabinets_changes_nothing(site, tmp_path):
    (state := site.center.with_name("center")).mkdir()
    (state / "center.db").touch()
    before = files_in(tmp_path)
    for line, cause in [
        ("setup --ca elsewhere --host a", "of another CA"),
        ("setup --interval 15min", "has run with another interval"),
        ("setup --timezone Denver", "Denver"),
        ("setup --host mqtts://a:8883", "not a name or an address"),
        ("enroll center", "cannot be a device's id"),
        ("enroll ../x", "cannot be a device's id"),
        ("enroll x --broker mqtts://other.example", "would not trust other.example"),
        ("enroll x --ca elsewhere", "there is no CA"),
        ("revoke cabinet7", 'Did you mean "cabinet-7"'),
    ]:
        with pytest.raises(EdgefcError, match=cause):
            edgefc(f"center {line}", site.center)
    assert files_in(tmp_path) == before


def test_a_ca_made_by_hand_enrolls_too(site, tmp_path):
    for arguments in (["broker", "broker.example"], ["client", "cabinet-9"]):
        subprocess.run([DEPLOY / "certificates.sh", "by-hand", *arguments], check=True)
    keys = {"broker": "mqtts://broker.example", "ca_file": str(tmp_path / "by-hand/ca.crt")}
    site.center.write_text(set_keys(site.center.read_text(), keys))
    edgefc("center enroll cabinet-8 --ca by-hand", site.center)
    joining = tomllib.loads((tmp_path / "cabinet-8.join").read_text())
    assert joining["ca"] == (tmp_path / "by-hand/ca.crt").read_text()
    assert "until you copy" in edgefc("center revoke cabinet-9 --ca by-hand", site.center)
