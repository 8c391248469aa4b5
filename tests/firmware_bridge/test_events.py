import gzip
import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import SourceError
from firmware_bridge.events import EventsSource
from tests.support.controllers import NOON, covered, drain, open_source, vehicles

HEADER = "SignalID,Timestamp,EventCode,EventParam\n"


def event(second, code=82, channel=2, signal=7):
    moment = datetime.fromtimestamp(NOON + second, UTC)
    return f"{signal},{moment:%Y-%m-%d %H:%M:%S.%f},{code},{channel}\n"


def cars(first, stop, every=10, channel=2):
    return "".join(event(second, channel=channel) for second in range(first, stop, every))


def append(path, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())


def follow(path, channels=(2,), **keys):
    return open_source(EventsSource, path=path, stations={"road": list(channels)}, **keys)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "events.csv").write_text(HEADER)
    return tmp_path / "events.csv"


@given(st.lists(st.tuples(st.integers(1, 900), st.booleans()), max_size=8))
def test_written_bit_by_bit_with_restarts_each_vehicle_counts_once(steps):
    text = (HEADER + cars(0, 600, every=7, channel=16)).encode()
    with tempfile.TemporaryDirectory() as folder:
        path, samples, position = Path(folder, "log.csv"), [], None
        source = follow(path.parent, [1, 16])
        for size, restart in [*steps, (len(text), False)]:
            append(path, text[:size])
            text = text[size:]
            samples += drain(source)
            position = json.loads(json.dumps(samples[-1].position)) if samples else None
            if restart:
                source.close()
                source = follow(path.parent, [1, 16], position=position)
        source.close()
    assert vehicles(samples) == {"16": 86}
    assert covered(samples) == [(0, 595)]


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff7,2026-06-16 12:00:00.0000000,82,2\r\n7,2026-06-16 12:00:02.3000000,82,2\r\n",
        "Id,Time,Code,Parameter\n7,6/16/2026 12:00:0.0,82,2\n7,6/16/2026 12:0:2.30,82,2\n",
        "TimeStamp,DeviceId,EventId,Parameter\n2026-06-16T12:00,7,82,2\n2026-06-16T12:00:02.3,7,82,2\n",
        'Time;Param;Code\r"6/16/2026 12:00:00 PM";2;82\r"6/16/2026 12:00:02.3 PM";2;82\r',
    ],
)
def test_the_usual_layouts_are_read(log, text):
    log.write_bytes(text.encode())
    samples = drain(follow(log))
    assert (vehicles(samples), covered(samples)) == ({"2": 2}, [(0, 2)])


def rename(log):
    log.rename(log.with_name("events.csv.1"))


def move_away(log):
    log.rename(log.with_name("elsewhere"))


def copy_and_truncate(log):
    log.with_name("events.csv.1").write_bytes(log.read_bytes())
    log.write_text("")


def pack(log):
    log.with_name("events.csv-20260616.gz").write_bytes(gzip.compress(log.read_bytes()))
    log.unlink()


@pytest.mark.parametrize(
    ("rotate", "restart"),
    [(move_away, False)]
    + [(way, restart) for way in (rename, copy_and_truncate, pack) for restart in (False, True)],
)
def test_a_rotation_loses_and_repeats_nothing(log, rotate, restart):
    append(log, cars(0, 100))
    source = follow(log)
    samples = drain(source)
    append(log, cars(100, 200))
    rotate(log)
    append(log, HEADER + cars(200, 500))
    if restart:
        source = follow(log, position=samples[-1].position)
    samples += drain(source)
    assert (vehicles(samples), covered(samples)) == ({"2": 50}, [(0, 490)])


def test_lines_lost_to_a_truncation_are_a_gap(log):
    append(log, cars(0, 100))
    source = follow(log)
    samples = drain(source)
    log.write_text(cars(200, 500))
    assert covered(samples + drain(source)) == [(0, 90), (200, 490)]


def test_a_folder_is_read_in_order_of_time_and_not_again_after_a_restart(tmp_path):
    (tmp_path / "b.csv").write_text(cars(0, 100).rstrip())
    (tmp_path / "notes.txt").write_text("replaced the card\n")
    source = follow(tmp_path)
    samples = drain(source)
    (tmp_path / "a.csv").write_text(cars(100, 200))
    samples += drain(source)
    (tmp_path / "0.csv").write_text(cars(200, 300))
    samples += drain(follow(tmp_path, position=samples[-1].position))
    assert (vehicles(samples), covered(samples)) == ({"2": 30}, [(0, 290)])


def test_a_first_start_leaves_a_long_history_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("firmware_bridge.log_files.HISTORY_BYTES", 500)
    for first in range(0, 500, 100):
        (tmp_path / f"{first}.csv").write_text(cars(first, first + 100))
    assert covered(drain(follow(tmp_path))) == [(300, 490)]


def test_an_export_of_one_channel_after_another_gives_no_false_zeros(log):
    append(log, cars(0, 1200, channel=2))
    source = follow(log, [2, 6])
    assert vehicles(drain(source)) == {"2": 120}
    append(log, cars(5, 1200, every=20, channel=6))
    samples = drain(source)
    assert (vehicles(samples), covered(samples)) == ({"6": 60}, [(0, 1185)])


def test_a_quiet_channel_is_zero_while_the_signal_logs_and_occupancy_spans_minutes(log):
    events = [(0, 1, 4), (1, 81, 2), (45, 82, 2), (90, 81, 2), (120, 8, 4)]
    append(log, "".join(event(*one) for one in events))
    samples = drain(follow(log, [2, 3]))
    assert sorted((one.detector, one.count, one.occupancy) for one in samples) == [
        ("2", 0, 50),
        ("2", 1, 25),
        ("3", 0, None),
        ("3", 0, None),
    ]


def test_a_log_without_detector_events_says_so_until_one_comes(log):
    append(log, "".join(event(second, code=1) for second in range(600)))
    source = follow(log)
    drain(source)
    assert "none from a detector" in source.caution
    append(log, event(600, channel=9))
    drain(source)
    assert source.caution is None


def test_a_fault_lasts_until_the_detector_is_restored(log):
    append(log, event(0, 1) + event(70, 86) + event(190, 83) + event(300, 1))
    faults = [sample.fault for sample in drain(follow(log))]
    assert faults == [None, "open loop", "open loop", "open loop", None]


@pytest.mark.parametrize(
    ("after", "sound_from"),
    [
        (cars(100, 1500), 1020),
        (event(200, 182) + event(230, 184) + cars(240, 1500), 230),
        (cars(100, 600) + event(600, 88) + cars(600, 1500), None),
        ("".join(event(second, 1) for second in range(100, 1500, 60)), None),
    ],
    ids=["it counts", "power cycle", "repeated", "no vehicle"],
)
def test_a_fault_that_is_never_restored_ends_when_it_is_disproved(log, after, sound_from):
    append(log, event(70, 88) + after)
    sound = [sample.start - NOON for sample in drain(follow(log)) if not sample.fault]
    assert min(sound, default=None) == sound_from


@pytest.mark.parametrize(("every", "runs"), [(20, 1), (1, 2)], ids=["night", "busy"])
def test_a_long_silence_is_zeros_at_night_but_a_gap_in_a_busy_log(log, every, runs):
    append(log, cars(0, 601, every) + cars(600 + 464, 1200, every))
    assert len(covered(drain(follow(log)))) == runs
    assert len(covered(drain(follow(log, quiet_s=300)))) == 2


def test_a_position_of_the_first_release_is_resumed(log):
    append(log, cars(0, 200))
    first = event(0).strip()
    position = {
        "head": ["2026-06-16T12:00:00", first, False],
        "offset": len(HEADER + cars(0, 100)),
        "meter": {
            "channels": {"2": [NOON + 90.01, NOON + 90.01, 0, 0, True, False, None, None]},
            **{"latest": NOON + 90, "subject": 2, "changes": 0, "broken": False},
        },
    }
    samples = drain(follow(log, position=position))
    assert (vehicles(samples), covered(samples)) == ({"2": 10}, [(90, 190)])


@pytest.mark.parametrize(
    ("between", "resumes"),
    [(event(90, 182) + event(200, 184), 200), (event(200, 181), 200), ("", 900)],
    ids=["power", "clock", "silence"],
)
def test_time_that_the_log_cannot_vouch_for_is_a_gap(log, between, resumes):
    append(log, cars(0, 100) + between + cars(resumes, resumes + 100))
    assert covered(drain(follow(log))) == [(0, 90), (resumes, resumes + 90)]


def test_the_doubled_hour_follows_the_order_of_the_lines(log):
    times = ["00:58", *[f"01:{minute:02}" for minute in range(0, 60, 2)] * 2, "02:00"]
    append(log, "".join(f"7,2026-11-01 {time}:00,82,2\n" for time in times))
    ((start, end),) = covered(drain(follow(log, timezone="America/Denver")))
    assert end - start == 122 * 60


def test_garbage_and_other_controllers_are_passed_over(log, caplog):
    append(log, event(0) + event(1, signal=8) + "\0" * 70_000 + "\n7,9:99,82,2\n" + event(2))
    append(log, "7,0001-01-01 00:00:00,82,2\n7,1970-01-01 00:00:09,82,2\n")
    assert vehicles(drain(follow(log))) == {"2": 2}
    assert "several controllers" in caplog.text
    assert vehicles(drain(follow(log, signal=8))) == {"2": 1}


def test_a_missing_or_binary_log_is_explained(tmp_path):
    with pytest.raises(SourceError, match="No such file"):
        follow(tmp_path / "logs")
    (tmp_path / "ECON_1.dat").write_bytes(bytes(range(256)) * 40)
    with pytest.raises(SourceError, match="Decode the controller's log"):
        follow(tmp_path)
