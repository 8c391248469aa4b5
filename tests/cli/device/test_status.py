"""What a technician sees of a running agent, in `status` and `watch`."""

import json
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from edgefc.agent.status.report import follow_forecasts, serving
from edgefc.cli.main import cli
from edgefc.core.errors import EdgefcError
from tests.support.brokers import free_port
from tests.support.cabinet import Cabinet, install, write_cabinet
from tests.support.daemons import write_agent_config


def run(command, config, *arguments):
    """Its lines, with single spaces."""
    arguments = [command, "--config", str(config), *map(str, arguments)]
    output = CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout
    return [" ".join(line.split()) for line in output.splitlines()]


@contextmanager
def answering(config):
    with Cabinet(config) as cabinet:
        health = cabinet.agent.health
        with serving(cabinet.parts.config.state_dir, lambda: health.report):
            health.update()
            yield cabinet


def test_a_station_shows_its_count_so_far_and_is_ok_only_once_judged(tmp_path):
    def pass_time(until, vehicles_at):
        """In seconds after 08:00Z, when the cabinet's clock starts."""
        cabinet.clock.seconds = until
        events = [*((at, 82) for at in vehicles_at), (until, 1)]
        with log.open("a") as file:
            file.writelines(f"2027-01-15 01:{t // 60:02}:{t % 60:02},{n},2\n" for t, n in events)

    (log := tmp_path / "events.csv").write_text("2027-01-15 01:00:00,1,2\n")
    source = {"kind": "events", "path": log, "poll_s": 0.02, "stations": {"ramp": [2]}}
    config = write_agent_config(tmp_path, interval="1min", timezone="Etc/GMT+7", source=[source])
    with answering(config) as cabinet:
        assert "ramp - - - not judged yet" in run("status", config)

        pass_time(45, vehicles_at=[5, 20, 30])
        cabinet.until(lambda: cabinet.report.counts["ramp"].so_far == 3)
        lines = run("status", config)
        assert "ramp 3 - - not judged yet" in lines
        assert "forecast the next is due at 2027-01-15T08:01:00Z, in 0:15" in lines
        assert "broker none is set" in lines
        assert not any(line.startswith("center") for line in lines)

        pass_time(70, vehicles_at=[50, 65])
        cabinet.until(lambda: cabinet.report.forecasts)
        one = cabinet.newest("ramp")
        ahead = f"{one.value[0]:.0f} ({one.lower[0]:.0f} to {one.upper[0]:.0f})"
        assert f"ramp 1 4 at 08:00Z {ahead} at 08:01Z, cold ok" in run("status", config)
        lines = run("status", config, "--local-time")
        assert f"ramp 1 4 at 01:00 {ahead} at 01:01, cold ok" in lines
        assert "forecast the next is due at 2027-01-15T01:02:00-07:00, in 0:50" in lines
        report = json.loads("".join(run("status", config, "--local-time", "--json")))
        assert report["forecasts"][0]["origin"] == "2027-01-15T01:00:00-07:00"
    assert not any("ok" in line.split() for line in run("status", config))  # it has stopped


def test_doctor_names_a_faulty_detector_while_the_agent_runs(tmp_path):
    events = ("00:00,1,2", "00:10,86,2", "01:05,1,2")
    (log := tmp_path / "events.csv").write_text("".join(f"2027-01-15 08:{e}\n" for e in events))
    source = {"kind": "events", "path": log, "poll_s": 0.02, "stations": {"ramp": [2]}}
    config = write_agent_config(tmp_path, interval="1min", timezone="UTC", source=[source])
    with answering(config) as cabinet:
        cabinet.clock.seconds = 70
        cabinet.until(lambda: "open loop" in cabinet.report.detectors["ramp"])
        (line,) = (line for line in run("doctor", config) if "source events" in line)
        assert line.startswith("warning") and "ramp: detector 2: open loop. Check the loop" in line


@pytest.mark.parametrize("has_broker", [False, True], ids=["no broker", "none in reach"])
def test_watch_asks_the_agent_itself_when_no_broker_has_its_forecasts(tmp_path, has_broker):
    broker = f"mqtt://127.0.0.1:{free_port()}" if has_broker else None
    config = write_cabinet(tmp_path, broker=broker, timezone="Asia/Kolkata")
    with answering(config) as cabinet:
        assert cabinet.play().report.forecasts
        lines = run("watch", config, "--seconds", 0.3)
        assert [line.split()[:2] for line in lines] == [
            ["2024-03-12T15:00:00Z", station] for station in ("s0", "s1", "s2", "s3")
        ]
        (line,) = run("watch", config, "s2", "--count", 1, "--local-time")
        assert line.startswith("2024-03-12T20:30:00+05:30 s2 +15 min")
        (line,) = run("watch", config, "s2", "--count", 1, "--local-time", "--json")
        assert json.loads(line)["origin"] == "2024-03-12T20:30:00+05:30"
        assert json.loads(line)["value"] == list(cabinet.newest("s2").value)


def test_following_an_agent_gives_each_new_forecast_once(tmp_path):
    config = write_cabinet(tmp_path, stations=["s0"])
    install(config)
    with answering(config) as cabinet:
        followed = follow_forecasts(cabinet.parts.config, [], seconds=60)
        for _ in range(2):
            assert cabinet.play().report.forecasts
            assert next(followed) == cabinet.newest()


def test_watching_an_agent_that_is_not_running_fails_in_time(tmp_path):
    with pytest.raises(EdgefcError, match="no forecast came"):
        run("watch", write_cabinet(tmp_path), "--seconds", 0.1)
