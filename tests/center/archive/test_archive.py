import pickle
import sqlite3
import tarfile
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pytest

from edgefc.center.archive import days
from edgefc.center.archive.backup import back_up
from edgefc.center.archive.filing import compact
from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.archive.uploads import holding, take_upload
from edgefc.center.archive.window import training_window
from edgefc.center.database import ADDITIONS
from edgefc.center.fleet.answers import answer_recall
from edgefc.center.status.view import CenterView
from edgefc.core.daemon import lock_folder
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, WEEK
from edgefc.forecast.bundles.packing import read_bundle
from edgefc.protocol import codec
from edgefc.protocol.exchange import Recall
from tests.support.center import INTERVAL_S, make_upload, readings_of

START = 1_709_251_200  # 2024-03-01T00:00Z
NOW = START + 400 * DAY
READINGS = [Reading(name, START + DAY // 2 * step, step) for step in range(6) for name in "ab"]
EXAMPLE = Path(__file__).parents[2] / "formats" / "archive-1.tar.gz"


def upload(database, readings):
    with database.transaction():
        take_upload(database, "west", make_upload(readings), INTERVAL_S)


def recent_rows(database):
    return database.value("SELECT count(*) FROM readings")


def test_past_days_become_parquet_that_duckdb_reads(office, database):
    upload(database, READINGS)
    assert compact(office.config.state_dir, now=START + 2 * DAY + 5) == 2

    assert (office.readings(), recent_rows(database)) == (READINGS, 4)
    files = office.config.state_dir / "archive" / "*.parquet"
    query = f"SELECT station, epoch(timestamp), count, quality FROM '{files}' ORDER BY 2, 1"
    assert duckdb.sql(query).fetchall() == READINGS[:8]


def test_a_late_reading_joins_a_day_that_was_already_filed(office, database):
    office.add_history(READINGS[1:])
    upload(database, READINGS[:3])
    assert office.readings() == READINGS
    compact(office.config.state_dir, NOW)
    assert (office.readings(), recent_rows(database)) == (READINGS, 0)


@pytest.mark.parametrize("written", [False, True])
def test_a_compaction_that_dies_loses_and_doubles_nothing(office, database, monkeypatch, written):
    upload(database, READINGS)
    write_day = days.write_day

    def die(*arguments):
        if written:
            write_day(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(days, "write_day", die)
        compact(office.config.state_dir, NOW)
    assert office.readings() == READINGS
    compact(office.config.state_dir, NOW)
    assert (office.readings(), recent_rows(database)) == (READINGS, 0)


def test_a_reading_that_arrives_during_a_compaction_survives_it(office, database, monkeypatch):
    upload(database, READINGS[1:4])
    write_day = days.write_day
    monkeypatch.setattr(
        days, "write_day", lambda *a: [write_day(*a), upload(database, READINGS[:1])]
    )
    compact(office.config.state_dir, NOW)
    assert office.readings() == READINGS[:4]


def test_a_damaged_day_is_named_and_left_while_the_others_are_filed(office, database):
    office.add_history(READINGS[:1])
    damaged = days.day_path(office.config.state_dir, START // DAY)
    damaged.write_bytes(b"not Parquet")
    upload(database, READINGS)
    with pytest.raises(EdgefcError, match=r"2024-03-01\.parquet is damaged"):
        compact(office.config.state_dir, NOW)
    assert (damaged.read_bytes(), recent_rows(database)) == (b"not Parquet", 4)


def test_an_import_keeps_what_is_there_unless_told_to_replace_it(office, database):
    upload(database, READINGS[:2])
    given = [READINGS[0]._replace(value=99), *READINGS[1:]]
    assert office.add_history(given) == (10, 0, 1, 1)
    assert office.readings() == READINGS
    assert office.add_history(given, replace=True) == (0, 1, 11, 0)
    assert office.readings() == given


def test_a_pickled_reader_gives_a_panel_of_the_ok_readings(office, database):
    office.add_history([*READINGS[:4], Reading("b", START + INTERVAL_S, 0, "suspect")])
    upload(database, READINGS[4:])
    reader = pickle.loads(pickle.dumps(office.archive))

    panel = reader.panel(["b", "unknown"], START, START + 2 * DAY)
    assert panel.values.shape == (192, 2)
    assert panel.values[::48, 0].tolist() == [0, 1, 2, 3]
    assert np.isfinite(panel.values).sum() == 4
    assert (reader.stations(), reader.span()) == (["a", "b"], (START, READINGS[-1].slot + 900))


@pytest.mark.parametrize(
    ("after_s", "slots"),
    [(3 * DAY, 1), (200 * DAY, 1), (200 * DAY, 24), (9000 * DAY, 300)],
    ids=["a stray soon after", "a stray much later", "the first live hours", "a clock years ahead"],
)
def test_readings_far_ahead_do_not_drag_the_window_away(office, panel, after_s, slots):
    ahead = [Reading("s0", panel.end + after_s + INTERVAL_S * n, 5) for n in range(slots)]
    office.add_history(readings_of(panel.select(["s0"])) + ahead)
    assert training_window(office.archive, WEEK, NOW) == (panel.end - WEEK, panel.end)


def test_the_window_follows_readings_that_resume_after_a_gap(office, panel):
    later = [Reading("s0", panel.end + DAY + INTERVAL_S * n, 5) for n in range(8)]
    office.add_history(readings_of(panel.select(["s0"])) + later)
    assert training_window(office.archive, WEEK, NOW)[1] == later[-1].slot + INTERVAL_S


@pytest.mark.parametrize("name_length", [2, 200])
def test_recalled_history_comes_whole_in_messages_that_fit(office, database, panel, name_length):
    span = panel.between(end=panel.start + 2 * DAY)
    wanted = [r._replace(station=r.station.ljust(name_length, "x")) for r in readings_of(span)]
    office.add_history([*wanted, Reading("other", panel.start, 1)])
    stations, start, got = sorted({r.station for r in wanted}), 0, []
    while start < NOW:
        answer = answer_recall(database, Recall(stations, start, NOW), INTERVAL_S)
        assert answer.start == start < answer.end
        got += codec.decode("history", codec.encode(answer)).readings
        start = answer.end
    assert got == wanted


def test_a_restore_returns_to_the_backup_and_deletes_nothing(office, bundle, tmp_path):
    office.add_history(READINGS[:4])
    office.publish(bundle)
    with office.database() as database:
        upload(database, READINGS[4:6])
        back_up(office.config.state_dir, tmp_path / "backup.tar")
        upload(database, READINGS[4:])

    office.command("center", "restore", tmp_path / "backup.tar")
    (aside,) = office.config.state_dir.glob("before-restore-*")
    assert office.readings() == READINGS[:6]
    assert list(ArchiveReader(aside).readings()) == READINGS
    assert (office.config.state_dir / "models" / "1.bundle").exists()


@pytest.mark.parametrize("kept", [0, 0.5, 0.9])
def test_a_backup_that_is_cut_short_is_refused_before_anything_moves(office, tmp_path, kept):
    office.add_history(READINGS)
    back_up(office.config.state_dir, backup := tmp_path / "backup.tar")
    backup.write_bytes(backup.read_bytes()[: int(kept * backup.stat().st_size)])
    with pytest.raises(EdgefcError, match="not a whole backup"):
        office.command("center", "restore", backup)
    assert office.readings() == READINGS


def test_a_restore_is_refused_under_a_running_center(office):
    with lock_folder(office.config.state_dir), pytest.raises(EdgefcError, match="Stop it"):
        office.command("center", "restore", EXAMPLE)


def test_the_stored_example_of_format_1_opens(office):
    office.command("center", "restore", EXAMPLE)
    assert office.readings() == [
        ("s0", START, 12, "ok"),
        ("s1", START, 0, "suspect"),
        ("s0", START + DAY, 14, "ok"),
    ]
    with office.database() as database:
        assert holding(database, "west", "first").held == 1
    assert read_bundle(office.config.state_dir / "models/1.bundle").info.model == "profile"
    view = CenterView(office.config)
    overview, detail = view.overview(), view.station("s0")
    assert (overview.serving.model.name, overview.serving.running) == ("profile", 1)
    assert (overview.last_refit.outcome, overview.devices[0].stations) == ("waiting", ("s0",))
    assert (detail.row.owner, detail.row.forecast.value[0]) == ("west", 100)
    assert (len(detail.past_forecasts), detail.events[0].kind) == (1, "unusual_traffic")


def test_a_released_database_gains_the_tables_that_came_later(office):
    with tarfile.open(EXAMPLE) as tar:
        tar.extractall(office.config.state_dir, filter="data")
    with office.database() as database:
        assert set(ADDITIONS) <= set(database.column("SELECT name FROM sqlite_master"))
        assert holding(database, "west", "first").held == 1


def test_a_newer_format_is_refused_by_name_and_left_untouched(office):
    office.add_history(READINGS)
    path = office.config.state_dir / "center.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")
    content = path.read_bytes()
    with pytest.raises(EdgefcError, match=r"archive format 2, .* Upgrade edgefc"):
        office.database()
    assert path.read_bytes() == content


def test_a_damaged_database_points_to_the_backup(office):
    office.add_history(READINGS)
    (office.config.state_dir / "center.db").write_bytes(b"x" * 8192)
    with pytest.raises(EdgefcError, match="edgefc center restore"):
        office.database()


def test_an_archive_keeps_its_interval(office):
    office.add_history(READINGS)
    office.configure(interval="5min")
    with pytest.raises(EdgefcError, match="interval of 15min, not 5min"):
        office.database()
