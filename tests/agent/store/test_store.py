import resource
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgefc.agent.store import store as store_module
from edgefc.agent.store.leaf_pages import leaf_rows
from edgefc.agent.store.reader import FORMAT, stored_readings, stored_state
from edgefc.agent.store.store import Store
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import DAY

T0 = 1_704_067_200
EXAMPLES = Path(__file__).parents[2] / "formats"


@pytest.fixture(autouse=True)
def retry_at_once(monkeypatch):
    monkeypatch.setattr(store_module, "RETRY_S", 0)


def open_store(folder, max_bytes=10**9, keep_slots=10**6):
    told = []
    store = Store(folder, max_bytes, keep_slots, told.append)
    store.told = told
    return store


def readings(first, count, stations=4, start=T0):
    return [
        Reading(f"s{station}", start + 300 * slot, float(slot % 97 + station))
        for slot in range(first, first + count)
        for station in range(stations)
    ]


def fill(folder, count):
    with closing(open_store(folder)) as store:
        store.add(readings(0, count))
        store.state.last_slot = T0 + 300 * (count - 1)
    return store.state


@contextmanager
def full_disk():
    """No file can be written past its first byte."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_reading_is_never_replaced_or_numbered_twice(tmp_path):
    with closing(open_store(tmp_path)) as store:
        store.add(readings(0, 2))
        store.save()
        again = [reading._replace(value=0.0) for reading in readings(1, 2)]
        assert store.add(again) == again[4:]
    assert list(stored_readings(tmp_path)) == [*readings(0, 2), *again[4:]]
    assert stored_state(tmp_path).backlog == 12


@pytest.mark.parametrize("value", [float("nan"), -1.0, 1e9])
def test_a_value_that_the_center_would_refuse_cannot_block_the_outbox(tmp_path, value):
    with closing(open_store(tmp_path)) as store:
        assert store.add([Reading("s0", T0, value)]) == []
        assert store.state.backlog == 0


def test_commits_are_synced_to_a_wal(tmp_path):
    with closing(open_store(tmp_path)) as store:
        assert store._db.journal_mode == "wal"
        assert store._db.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL


def test_a_full_disk_is_ridden_out_in_memory(tmp_path):
    with closing(open_store(tmp_path)) as store:
        store.add(readings(0, 3))
        store.save()
        with full_disk():
            store.add(readings(3, 3))
            store.save()
        assert "only in memory" in store.problem
        assert store.own(T0, T0 + DAY) == readings(0, 6)
        assert [reading for _, reading in store.outbox(0, 100)] == readings(0, 6)
        store.save()
        assert store.problem is None
        assert list(stored_readings(tmp_path)) == readings(0, 6)
        assert len(store.told) == 2


@pytest.mark.parametrize("earlier", [0, 5])
def test_it_starts_on_a_full_disk_and_recovers(tmp_path, earlier):
    if earlier:
        fill(tmp_path, earlier)
    with full_disk():
        store = open_store(tmp_path)
        store.add(readings(earlier, 2))
        store.save()
    assert store.problem
    assert store.own(T0, T0 + DAY) == readings(0, earlier + 2)
    store.close()
    assert list(stored_readings(tmp_path)) == readings(0, earlier + 2)
    assert stored_state(tmp_path).backlog == 4 * (earlier + 2)


def test_a_store_that_turns_read_only_is_opened_again(tmp_path):
    with closing(open_store(tmp_path)) as store:
        store._db.execute("PRAGMA query_only = ON")
        store.add(readings(0, 1))
        store.save()
        assert "readonly" in store.problem
        store.save()
        assert list(stored_readings(tmp_path)) == readings(0, 1)


def test_memory_is_bounded_while_the_disk_is_out_and_the_loss_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_UNSAVED", 40)
    with closing(open_store(tmp_path)) as store, full_disk():
        for slot in range(15):
            store.add(readings(slot, 1))
            store.save()
        assert store.own(T0, T0 + DAY) == readings(5, 10)
        assert store.state.lost == 20


def smash_a_page(content):
    middle = len(content) // 8192 * 4096
    return content[: middle - 8192] + b"\xff" * 12288 + content[middle + 4096 :]


@pytest.mark.parametrize(
    ("damage", "least_saved"),
    [
        (smash_a_page, 7000),
        (lambda content: content[: len(content) * 2 // 3], 2000),
        (lambda content: bytes(3000) + content[3000:], 8000),
        (lambda content: b"garbage!" * 1000, 0),
    ],
    ids=["pages", "cut short", "no header", "not a database"],
)
def test_a_corrupt_store_is_moved_aside_and_what_can_be_read_is_saved(
    tmp_path, damage, least_saved
):
    before = fill(tmp_path, 2000)
    damaged = damage((tmp_path / "store.db").read_bytes())
    (tmp_path / "store.db").write_bytes(damaged)
    with closing(open_store(tmp_path)) as store:
        assert store.problem is None
        assert "corrupt" in store.told[0]
        assert store.state.id != before.id
        store.add(readings(2000, 1))
    saved = set(stored_readings(tmp_path))
    assert len(saved) >= least_saved + 4
    assert saved <= set(readings(0, 2001))
    assert (tmp_path / "store.corrupt-1.db").read_bytes() == damaged
    if least_saved:
        assert len(saved) + store.state.lost == 8004


def test_salvage_takes_in_the_wal_and_every_kind_of_value(tmp_path):
    values = [0.0, 1.0, 0.25, 200.0, 70_000.0]
    odd = [Reading("路" * 200, T0 + 300 * n, value, "partial") for n, value in enumerate(values)]
    (live := tmp_path / "live").mkdir()
    with closing(open_store(live)) as store:
        store.add(odd)
        store.save()
        shutil.copy(live / "store.db-wal", tmp_path)
    (tmp_path / "store.db").write_bytes(b"garbage!" * 1000)
    open_store(tmp_path).close()
    assert list(stored_readings(tmp_path)) == odd


@given(st.binary(min_size=100, max_size=300), st.integers(0, 700))
def test_no_page_however_mangled_stops_the_salvage(tmp_path_factory, noise, at):
    page = bytearray(b"\x0d\0\0\0\x40\0\0\0" + bytes([1, 44]) * 508)
    page[at + 8 : at + 8 + len(noise)] = noise
    (path := tmp_path_factory.getbasetemp() / "mangled").write_bytes(bytes(1024) + page)
    assert all(isinstance(row[0], int) for row in leaf_rows(path, 1024))


def test_corruption_under_a_running_agent_is_mended_too(tmp_path):
    fill(tmp_path, 6000)  # more than its cache holds
    with closing(open_store(tmp_path)) as store:
        with (tmp_path / "store.db").open("r+b") as file:
            file.seek(50 * 4096)
            file.write(b"\xff" * 8 * 4096)
        assert store.outbox(0, 80_000) is None
        store.add(readings(6000, 1))
        store.save()
        assert store.problem is None
        assert store.outbox(0, 90_000)[-1][1] == readings(6000, 1)[-1]
    assert (tmp_path / "store.corrupt-1.db").exists()


def test_at_the_cap_acknowledged_readings_go_first_and_other_loss_is_counted(tmp_path):
    cap = 300_000
    with closing(open_store(tmp_path, max_bytes=cap)) as store:
        for first in range(0, 3000, 50):
            store.state.held = max(store.state.last_number - 1000, 0)
            store.add(readings(first, 50))
            store.save()
        assert store.state.floor > 0
        assert (store.state.lost, store.told) == (0, [])
        held = store.state.held
        for first in range(3000, 6000, 50):
            store.add(readings(first, 50))
            store.save()
        kept = list(stored_readings(tmp_path))
        assert kept == readings(0, 6000)[-len(kept) :]
        assert store.state.lost == 24_000 - held - len(kept)
        assert store.state.backlog == len(kept)
        assert len(store.told) == 1
    assert (tmp_path / "store.db").stat().st_size <= cap


def test_retention_drops_only_what_the_center_has_and_ignores_a_clock_jump(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "EXPIRE_EVERY", 2)
    far_ahead = readings(0, 1, start=T0 + 3650 * DAY)
    with closing(open_store(tmp_path, keep_slots=10)) as store:

        def kept_after(held):
            store.state.held = held
            for tick in range(2):
                store.state.positions = {"tick": tick}
                store.save()
            return list(stored_readings(tmp_path))

        store.add([*readings(0, 30), *far_ahead])
        assert kept_after(held=20) == [*readings(5, 25), *far_ahead]
        assert kept_after(held=124) == [*readings(21, 9), *far_ahead]
        assert store.state.lost == 0


def test_a_reader_that_never_lets_go_cannot_grow_the_wal_without_bound(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "MAX_WAL_BYTES", 200_000)
    with closing(open_store(tmp_path)) as store:
        store._db.execute("PRAGMA busy_timeout = 0")
        with closing(sqlite3.connect(tmp_path / "store.db")) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM state").fetchall()
            for slot in range(100):
                store.add(readings(slot, 1))
                store.save()
            assert (tmp_path / "store.db-wal").stat().st_size < 250_000
            assert "held a read open" in store.problem
        store.save()
        assert list(stored_readings(tmp_path)) == readings(0, 100)


def test_a_newer_format_is_refused_by_name_and_untouched(tmp_path):
    fill(tmp_path, 1)
    with closing(sqlite3.connect(tmp_path / "store.db")) as connection:
        connection.execute(f"PRAGMA user_version = {FORMAT + 1}")
    before = (tmp_path / "store.db").read_bytes()
    for use in (open_store, stored_state):
        with pytest.raises(EdgefcError, match=f"format {FORMAT + 1}.*Upgrade"):
            use(tmp_path)
    assert (tmp_path / "store.db").read_bytes() == before


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_the_stored_example_of_each_format_opens(tmp_path, version):
    shutil.copy(EXAMPLES / f"device-{version}.db", tmp_path / "store.db")
    with closing(open_store(tmp_path)) as store:
        assert store.told == []
        assert (store.state.id, store.state.backlog) == ("0123456789abcdef", 2)
        assert store.known(T0, T0 + 600) == [
            Reading("next door", T0, 30.0),
            Reading("northbound", T0, 12.0),
            Reading("northbound", T0 + 300, 0.0, "suspect"),
            Reading("northbound:speed", T0 + 300, 61.5),
        ]


def test_sqlite_utils_is_kept_from_importing_pandas(tmp_path):
    (tmp_path / "pandas.py").write_text("raise SystemExit('pandas was imported')")
    program = "import sys, edgefc.agent.store.database; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
