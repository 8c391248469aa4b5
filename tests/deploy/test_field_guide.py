import re
import shlex

from edgefc.agent.config import read_config
from edgefc.center.archive.reader import ArchiveReader
from edgefc.commissioning.config_file import set_keys
from tests.support.brokers import Mosquitto, free_port, need_mosquitto, on_loopback
from tests.support.commands import edgefc
from tests.support.controllers import Controller
from tests.support.daemons import Daemon
from tests.support.field_guide import guide_lines
from tests.support.waiting import wait_until


def test_its_configuration_loads(deploy, tmp_path):
    guide = (deploy.parent / "docs/field-guide.md").read_text()
    path = tmp_path / "agent.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", guide, re.DOTALL)[1])
    assert read_config(path).address.scheme == "mqtts"


def test_the_messages_that_it_explains_are_ones_that_we_print(deploy):
    guide = (deploy.parent / "docs/field-guide.md").read_text()
    source = "".join(p.read_text() for p in (deploy.parent / "edgefc/protocol").glob("*.py"))
    quoted = re.findall(r"^\| `([a-z ]+)`[ ,]", guide, re.MULTILINE)
    assert len(quoted) > 5
    assert [words for words in quoted if words not in source] == []


def test_its_own_lines_lead_to_a_forecast_at_the_center(run, tmp_path):
    """Only apt, systemd and the standard addresses are stood in for.

    `make virtual-cabinet` runs the cabinet's lines with those too.
    """
    need_mosquitto()
    run("openssl", "version")
    office, cabinet = guide_lines("In the office"), guide_lines("In the cabinet")
    assert len(office) <= 4 and len(cabinet) <= 4
    center_toml, agent_toml = tmp_path / "office/center.toml", tmp_path / "cabinet/agent.toml"
    controller = Controller(tmp_path / "snmpd", period_s=2, detectors=(1, 2, 3, 4))

    def follow(line, config, *more):
        line = line.replace("broker.example", "127.0.0.1").replace("192.0.2.10", controller.address)
        program, *arguments = shlex.split(line)
        assert program == "edgefc"
        return edgefc(*arguments, *more, "--config", config, cwd=tmp_path)

    assert office[0].startswith("apt install") and cabinet[0].startswith("apt install")
    follow(office[1], center_toml, "--interval", "1min")
    config = (center_toml.parent / "mosquitto/edgefc.conf").read_text()
    broker = Mosquitto(tmp_path / "broker", on_loopback(config))
    free = {"broker": f"mqtts://127.0.0.1:{broker.port}", "listen": f"127.0.0.1:{free_port()}"}
    center_toml.write_text(set_keys(center_toml.read_text(), free))
    follow(office[2], center_toml)
    with broker, Daemon("center", "run", "--config", center_toml, log=tmp_path / "center.log"):
        assert "lets it in" in follow(cabinet[1], agent_toml).stderr
        with controller.counting({1: 1, 2: 0, 3: 0, 4: 1}):
            follow(cabinet[2], agent_toml)
            assert cabinet[3] == "systemctl start edgefc-agent"
            with Daemon("agent", "run", "--config", agent_toml, log=tmp_path / "agent.log"):
                seen = follow(office[3], center_toml, "--count", 2, "--seconds", 200).stdout
                wait_until(lambda: [*ArchiveReader(center_toml.with_name("center")).readings()])
    assert "main-5th-north" in seen and "from cabinet-7" in seen
