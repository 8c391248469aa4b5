import pytest

from edgefc.core.errors import EdgefcError
from edgefc.files.counts import ReadOptions, read_counts
from tests.support.count_files import brief, read, write

HEADER = "SignalID,Timestamp,EventCode,EventParam\n"


def log(*events, day="2024-05-14"):
    """Events as "clock code parameter"."""
    return "".join("7,{} {}.3,{},{}\n".format(day, *event.split()) for event in events)


@pytest.mark.parametrize("header", [HEADER, ""])
def test_each_channels_detections_are_counted(tmp_path, header):
    events = log("7:00:01 82 2", "7:00:02 81 2", "7:03:00 82 2", "7:04:10 82 6", "7:11:09 1 4")
    assert brief(read(tmp_path, header + events)) == [
        *("07:00 7-2 2", "07:00 7-6 1", "07:05 7-2 0", "07:05 7-6 0"),
        *("07:10 7-2 0 partial", "07:10 7-6 0 partial"),
    ]


def test_a_silent_controller_is_missing_and_not_zero(tmp_path):
    events = log("7:00:01 82 2", "7:04:30 82 2", "8:00:05 82 2", "8:04:05 81 2")
    assert brief(read(tmp_path, HEADER + events)) == ["07:00 7-2 2", "08:00 7-2 1"]


def test_logs_that_share_a_slot_or_overlap_count_each_event_once(tmp_path):
    write(tmp_path, HEADER + log("7:00:01 82 2", "7:02:00 82 2"), "a.csv")
    write(tmp_path, HEADER + log("7:02:00 82 2", "7:04:30 82 2"), "b.csv")
    assert brief(read_counts([tmp_path], ReadOptions("UTC"))) == ["07:00 7-2 3"]


def test_a_log_runs_through_the_doubled_hour(tmp_path):
    clocks = [f"1:{minute:02}:30" for minute in (0, 10, 20, 30, 40, 50, 59)]
    events = log(*(f"{clock} 82 2" for clock in clocks * 2), day="2024-11-03")
    counts = read(tmp_path, HEADER + events, timezone="America/Chicago", interval_s=3600)
    assert brief(counts) == ["06:00 7-2 7", "07:00 7-2 7"]


def test_a_row_for_each_vehicle_is_counted_when_told(tmp_path):
    clocks = ["00:07", "00:18", "01:41", "02:04", "04:51"]
    text = "time,lane,speed\n" + "".join(f"2024-05-14 07:{clock},1,50\n" for clock in clocks)
    with pytest.raises(EdgefcError, match="--layout vehicles"):
        read(tmp_path, text)
    assert brief(read(tmp_path, text, layout="vehicles")) == ["07:00 counts 5"]


def test_vehicles_are_not_taken_for_speeds_every_half_minute(tmp_path):
    seconds = [17 * vehicle + vehicle**2 % 11 for vehicle in range(200)]
    lines = (f"2024-05-14 07:{s // 60:02}:{s % 60:02},{n % 2},50\n" for n, s in enumerate(seconds))
    with pytest.raises(EdgefcError, match="--layout vehicles"):
        read(tmp_path, "time,lane,speed\n" + "".join(lines))


def test_a_channel_is_suspect_from_a_fault_until_it_is_restored(tmp_path):
    events = log(
        *("7:00:01 82 2", "7:00:02 82 6", "7:06:00 86 2"),
        *("7:16:00 83 2", "7:17:00 82 2", "7:24:00 82 2"),
    )
    counts = read(tmp_path, HEADER + events)
    assert [reading for reading in brief(counts) if "7-2" in reading or "suspect" in reading] == [
        *("07:00 7-2 1", "07:05 7-2 0 suspect", "07:10 7-2 0 suspect"),
        *("07:15 7-2 1 suspect", "07:20 7-2 1"),
    ]
    assert "line 4: detector faults" in counts.warnings[0]
