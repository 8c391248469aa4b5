"""Implausible readings, from the source to the forecast."""

from dataclasses import replace

import pytest

from edgefc.agent.screening import FILE_NAME
from edgefc.agent.store.reader import stored_readings
from edgefc.core.times import DAY
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Counts
from tests.support.cabinet import (
    PANEL,
    START,
    STEP,
    Cabinet,
    install,
    make_bundle,
    scaled,
    write_cabinet,
)
from tests.support.messages import TOPICS, Party

ROW = (START - PANEL.start) // STEP


def spoiled(first, slots, factor):
    values = PANEL.values.copy()
    values[ROW + first : ROW + first + slots, 0] *= factor
    return replace(PANEL, values=values)


def suspect(config):
    readings = stored_readings(config.parent / "state")
    return [(r.station, (r.slot - START) // STEP) for r in readings if r.quality == "suspect"]


def test_an_overflow_code_is_suspect_raised_and_not_forecast_from(tmp_path):
    panel = spoiled(0, 0, 1)
    panel.values[ROW + 3, 0] = 65_535
    config = write_cabinet(tmp_path, panel=panel)
    with Cabinet(config) as cabinet:
        assert cabinet.play(4).report.detectors["s0"] == "implausibly high"
        assert cabinet.play(2).report.detectors["s0"] == "ok"
    assert suspect(config) == [("s0", 3)]
    assert max(max(forecast.value) for forecast in cabinet.forecasts) < PANEL.values.max()
    assert cabinet.told("detector_fault") == ["implausibly high: 65,535 is too much for any road"]
    assert len(cabinet.told("detector_recovered")) == 1


def test_a_new_device_judges_by_its_bundle(tmp_path):
    config = write_cabinet(tmp_path, panel=spoiled(1, 4, 10))
    install(config)
    with Cabinet(config) as cabinet:
        cabinet.play(6)
    assert suspect(config) == [("s0", slot) for slot in range(1, 5)]


def test_a_bad_bundle_on_trial_condemns_no_reading(tmp_path):
    config = write_cabinet(tmp_path)
    install(config, scaled(make_bundle(), 0.1))
    with Cabinet(config) as cabinet:
        assert cabinet.play(8).report.refused
    assert suspect(config) == []


@pytest.mark.parametrize("digest", ["kept", "damaged"])
def test_history_and_a_raised_fault_outlast_a_restart(tmp_path, digest):
    first = 2 * DAY // STEP
    config = write_cabinet(tmp_path, ["s0"], spoiled(first, 8, 10), slots=first + 10)
    with Cabinet(config) as before:
        before.play(first + 4)
    assert (tmp_path / "state" / FILE_NAME).exists()
    if digest == "damaged":
        (tmp_path / "state" / FILE_NAME).write_bytes(b"rot")
    with Cabinet(config) as after:
        after.play(6)
    assert suspect(config) == [("s0", first + slot) for slot in range(8)]
    assert (len(before.told("detector_fault")), after.told("detector_fault")) == (1, [])


def test_what_a_neighbor_of_the_first_release_passes_as_ok_is_judged_too(tmp_path, embedded):
    config = write_cabinet(tmp_path, ["s0"], broker=embedded.url)
    install(config)
    values = [float(PANEL.values[ROW - 2, 1]), 10 * float(PANEL.values[ROW - 1, 1]), 65_535]
    counts = Counts(
        station="s1", slot=to_time(START), interval_s=STEP, value=values, quality=["ok"] * 3
    )
    with Party(embedded.url, "old", []) as neighbor, Cabinet(config) as cabinet:
        assert neighbor.joined().publish(TOPICS.station("counts", "s1", "old"), counts, retain=True)
        heard = cabinet.until(lambda: cabinet.parts.store.known(START - DAY, START + STEP))
    assert [reading.value for reading in heard] == values[:1]
