import json

import numpy as np
import pytest
from click.testing import CliRunner

from edgefc.cli.office.inspect import inspect
from tests.support.count_files import write


@pytest.fixture
def month(tmp_path):
    """Four weeks from Monday, April 1, of a sound station and of one with every fault."""
    hours = np.arange(24)
    day = 30 + 400 * np.exp(-((hours - 8) ** 2) / 3) + 500 * np.exp(-((hours - 17) ** 2) / 4)
    sound, faulty = np.random.default_rng(0).poisson(day, (2, 28, 24))
    faulty[2] = 0
    faulty[15:23] = np.roll(faulty[15:23], 1, axis=1)
    rows = [
        f"2024-04-{d + 1:02} {h:02}:00,{sound[d, h]},{'' if d == 8 and h < 6 else faulty[d, h]}"
        for d in range(28)
        for h in hours
    ]
    path = write(tmp_path, "\n".join(["time,sound,faulty", *rows]))
    return [str(path), "--timezone", "America/Chicago"]


def test_each_fault_is_found_and_a_sound_station_has_none(month):
    report = json.loads(CliRunner().invoke(inspect, [*month, "--json"]).stdout)
    faulty, sound = report["stations"]
    assert (faulty["first"], faulty["interval_s"]) == ("2024-04-01T05:00:00Z", 3600)
    assert faulty["coverage"] == pytest.approx(666 / 672)
    assert faulty["longest_gaps"] == [{"start": "2024-04-09T05:00:00Z", "slots": 6}]
    assert faulty["dead_days"] == ["2024-04-03"]
    assert faulty["clock_shifts"] == [
        {"first_day": "2024-04-16", "last_day": "2024-04-23", "minutes": 60}
    ]
    assert [sound[key] for key in ("coverage", "gaps", "dead_days", "clock_shifts")] == [
        1,
        0,
        [],
        [],
    ]


def test_the_table_is_followed_by_the_days_to_doubt(month):
    lines = CliRunner().invoke(inspect, month).stdout.splitlines()
    assert lines[1].split()[-6:] == ["1h", "99.1%", "1", "6h", "1", "1"]
    assert lines[-2:] == [
        "faulty: traffic comes 1h late from 2024-04-16 to 2024-04-23",
        "faulty: dead on 2024-04-03",
    ]


def test_faults_found_without_a_zone_come_with_a_caution(month):
    assert "taken as UTC" in CliRunner().invoke(inspect, month[:1]).stderr
    assert "taken as UTC" not in CliRunner().invoke(inspect, month).stderr
