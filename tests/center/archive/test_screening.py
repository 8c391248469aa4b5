"""Implausible readings on their way to the archive: in files, and from agents that pass them."""

from dataclasses import replace

from edgefc import api
from edgefc.core.times import DAY
from tests.support.center import Cabinet, Office, readings_of
from tests.support.traffic import ZONE, make_panel, write_counts

PANEL = make_panel(days=11, stations=2)
LAST_DAY = PANEL.end - DAY
HISTORY, TRUE_DAY = PANEL.between(end=LAST_DAY), PANEL.between(LAST_DAY)
BAD_DAY = replace(TRUE_DAY, values=TRUE_DAY.values * [10, 1])


def doubted_share(readings, station):
    found = [r.quality for r in readings if r.station == station and r.slot >= LAST_DAY]
    assert len(found) == len(TRUE_DAY.values)
    return found.count("suspect") / len(found)


def test_a_file_keeps_a_bad_day_as_suspect_and_says_so(tmp_path):
    files = [write_counts(HISTORY, tmp_path / "a.csv"), write_counts(BAD_DAY, tmp_path / "b.csv")]
    warnings = []
    readings = list(api.read(files, ZONE, warn=warnings.append).counts.readings())
    assert [r[:3] for r in readings] == [r[:3] for r in readings_of(HISTORY) + readings_of(BAD_DAY)]
    assert doubted_share(readings, "s0") > 0.9 and doubted_share(readings, "s1") == 0
    [warning] = warnings
    assert 'of "s0" are implausibly high' in warning


def test_an_import_of_one_day_is_judged_by_the_archive(tmp_path):
    office = Office(tmp_path)
    office.add_history(readings_of(HISTORY))
    result = office.command("center", "import", write_counts(BAD_DAY, tmp_path / "day.csv"))
    assert "implausibly high" in result.stderr
    assert doubted_share(office.readings(), "s0") > 0.9
    assert doubted_share(office.readings(), "s1") == 0


def test_an_upload_that_no_agent_has_judged_is_judged_by_the_archive(tmp_path, embedded):
    office = Office(tmp_path, embedded.url)
    office.add_history(readings_of(HISTORY))
    with office.running(), Cabinet(office, "old", PANEL.stations) as cabinet:
        cabinet.upload(readings_of(BAD_DAY))
    assert doubted_share(office.readings(), "s0") > 0.9
    assert doubted_share(office.readings(), "s1") == 0
    with office.database() as database:
        events = database.column("SELECT message FROM events WHERE station = 's0'")
    assert b"detector_fault" in events[0]
