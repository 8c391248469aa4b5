import json

import pytest
from click.testing import CliRunner

from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError, UsageError
from tests.support.commands import edgefc
from tests.support.daemons import write_agent_config, write_center_config
from tests.support.messages import Party, make_forecast


@pytest.fixture(autouse=True)
def keep_pytests_logging(monkeypatch):
    monkeypatch.setattr("edgefc.core.daemon.start_logging", lambda: None)


@pytest.fixture
def url(embedded):
    with Party(embedded.url) as sender:
        sender.joined().send(make_forecast(), retain=True)
        sender.send(make_forecast(station="ramp\x1b[2J", role="neighbor"), retain=True)
    return embedded.url


def watch(*arguments):
    return CliRunner().invoke(cli, ["watch", *map(str, arguments)], catch_exceptions=False).stdout


def test_json_is_one_whole_message_a_line(url):
    done = edgefc("watch", "--broker", url, "--network", "test", "--json", "--count", 2)
    assert [len(json.loads(line)["value"]) for line in done.stdout.splitlines()] == [12, 12]


@pytest.mark.parametrize("write_config", [write_agent_config, write_center_config])
def test_either_configuration_says_where_to_watch(url, tmp_path, write_config):
    line = watch("--config", write_config(tmp_path, broker=url), "s0", "--count", 1)
    assert " ".join(line.split()) == (
        "2024-01-01T00:00:00Z s0 +5 min 100 (80 to 130) +60 min 111 live, blend v4, from cabinet-1"
    )


def test_a_configuration_in_this_folder_is_found(url, tmp_path, monkeypatch):
    monkeypatch.chdir(write_agent_config(tmp_path, broker=url).parent)
    assert "from cabinet-1" in watch("--count", 1)


def test_local_time_is_the_configurations_or_else_the_machines(url, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "America/Denver")
    config = write_center_config(tmp_path, broker=url, timezone="Europe/Berlin")
    wanted = ("s0", "--count", 1, "--local-time")
    assert watch("--config", config, *wanted).startswith("2024-01-01T01:00:00+01:00")
    assert watch("--broker", url, "--network", "test", *wanted).startswith("2023-12-31T17:00:00-07")


def test_a_station_cannot_drive_the_terminal(url):
    line = watch("--broker", url, "--network", "test", "ramp\x1b[2J", "--count", 1)
    assert r"ramp\x1b[2J" in line and "as a neighbor" in line


def test_hearing_nothing_in_time_is_a_failure(url):
    with pytest.raises(EdgefcError, match="no forecast came"):
        watch("--broker", url, "--network", "tset", "--seconds", 0.2)


@pytest.mark.parametrize(
    "arguments", [["--broker", "mqtt://127.0.0.1"], ["--broker", "here", "--network", "test"]]
)
def test_a_missing_network_or_a_malformed_broker_is_a_wrong_call(arguments):
    with pytest.raises(UsageError, match="broker"):
        watch(*arguments)
