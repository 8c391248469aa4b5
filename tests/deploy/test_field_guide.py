import re

from edgefc.agent.config import read_config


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
