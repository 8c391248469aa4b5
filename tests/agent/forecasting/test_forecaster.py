from dataclasses import replace

import numpy as np
import pytest

from edgefc.agent.forecasting.runner import Runner
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import Reading
from edgefc.core.times import DAY
from edgefc.forecast.engine import Engine
from tests.support.cabinet import (
    PANEL,
    START,
    STEP,
    Cabinet,
    install,
    make_bundle,
    write_cabinet,
)


def in_the_office(bundle, slots, panel=PANEL):
    """origins × horizons × stations, from START on."""
    run = Engine(bundle).run(panel.between(end=START + slots * STEP))
    return np.concatenate([forecasts.value for forecasts in run])[-slots:]


def values_of(cabinet, station="s0"):
    return np.array([one.value for one in cabinet.forecasts if one.station == station])


def without(station, first, count):
    values = PANEL.values.copy()
    row = (START - PANEL.start) // STEP + first
    values[row : row + count, PANEL.stations.index(station)] = np.nan
    return replace(PANEL, values=values)


def test_before_any_bundle_it_forecasts_cold_but_not_for_a_station_never_heard(tmp_path):
    with Cabinet(write_cabinet(tmp_path, panel=without("s3", 0, 2))) as cabinet:
        cabinet.play(2)
        assert {one.station for one in cabinet.forecasts} == {"s0", "s1", "s2"}
        forecast = cabinet.play().newest("s3")
    assert (forecast.basis, forecast.model_version, len(forecast.value)) == ("cold", 0, 12)
    assert forecast.lower[0] <= forecast.value[0] <= forecast.upper[0]


def test_a_station_that_the_bundle_lacks_stays_cold_beside_it(tmp_path):
    config = write_cabinet(tmp_path)
    install(config, make_bundle().cut(["s0", "s1"]))
    with Cabinet(config) as cabinet:
        bases = {one.station: one.basis for one in cabinet.play().forecasts}
    assert bases == {"s0": "live", "s1": "live", "s2": "cold", "s3": "cold"}


@pytest.mark.parametrize("model", ["linear", "knn"])
def test_restarts_change_no_number(tmp_path, model):
    config, bundle = write_cabinet(tmp_path), make_bundle(model=model)
    install(config, bundle)
    runs = []
    for slots in (5, 30, 40):  # within the trial, after it, and past midnight
        with Cabinet(config) as cabinet:
            runs.append(values_of(cabinet.play(slots))[-slots:])
    assert np.concatenate(runs) == pytest.approx(in_the_office(bundle, 75)[..., 0], abs=0.02)


def test_what_it_has_learned_outlasts_the_readings_that_taught_it(tmp_path):
    config, bundle = write_cabinet(tmp_path), make_bundle(model="linear")
    install(config, bundle)
    with Cabinet(config) as cabinet:
        cabinet.play(40)
        cabinet.parts.store._db.execute("DELETE FROM readings WHERE slot < ?", [START + 20 * STEP])
    with Cabinet(config) as cabinet:
        forecast = cabinet.play().newest()
    assert forecast.value == pytest.approx(in_the_office(bundle, 41)[-1, :, 0], abs=0.02)


def test_a_restart_repeats_the_last_forecast_which_may_never_have_left(tmp_path):
    config = write_cabinet(tmp_path)
    with Cabinet(config) as cabinet:
        last = cabinet.play(3).newest()
    with Cabinet(config) as cabinet:
        cabinet.turn()
        assert cabinet.newest() == last


def test_a_new_bundle_catches_up_from_the_store_and_misses_no_slot(tmp_path):
    config, bundle = write_cabinet(tmp_path), make_bundle(model="linear")
    with Cabinet(config) as cabinet:
        cabinet.play(10)
        install(config, bundle)
        cabinet.play(2)
    assert [one.model_version for one in cabinet.forecasts[::4]] == [0] * 10 + [1] * 2
    assert values_of(cabinet)[10:] == pytest.approx(in_the_office(bundle, 12)[10:, :, 0], abs=0.02)
    assert cabinet.told("model_installed") == ["Installed bundle 1 (linear)."]


def test_a_bundle_whose_origin_lies_ahead_still_serves(tmp_path):
    config = write_cabinet(tmp_path)
    with Cabinet(config) as cabinet:
        cabinet.play(5)
        install(config, make_bundle(model="linear", until=START + 2 * DAY))
        forecast = cabinet.play(15).newest()
    assert (forecast.model_version, forecast.basis) == (1, "live")
    actual = PANEL.between(START + 20 * STEP).values[:12, 0]
    assert forecast.value == pytest.approx(actual, rel=0.5)


def readings_of(panel):
    return [
        Reading(station, int(slot), float(value))
        for slot, values in zip(panel.slots, panel.values, strict=True)
        for station, value in zip(panel.stations, values, strict=True)
    ]


@pytest.mark.parametrize("late_by", [1, 4, 11])
def test_counts_that_come_late_leave_no_trace(late_by):
    bundle, store = make_bundle(model="linear"), []
    track = Runner(bundle, lambda start, end: [one for one in store if start <= one.slot < end])
    slots = range(START, START + 30 * STEP, STEP)
    missed, held_back = slots[-1 - late_by : -1], []
    for slot in slots:
        for reading in readings_of(PANEL.between(slot, slot + STEP)):
            (held_back if slot in missed and reading.station == "s1" else store).append(reading)
        if slot == slots[-1]:
            store += held_back
            for reading in held_back:
                track.revise(reading.slot)
        forecasts = track.step(slot)
    assert forecasts.value[0] == pytest.approx(in_the_office(bundle, 30)[-1], abs=0.01)


def test_it_goes_on_when_the_clock_goes_back():
    track = Runner(make_bundle(), lambda start, end: readings_of(PANEL.between(start, end)))
    track.step(START + DAY)
    assert np.isfinite(track.step(START - DAY).value).all()


def test_unusual_traffic_is_raised_once(tmp_path):
    values = PANEL.values.copy()
    values[(START - PANEL.start) // STEP + 14 :, 1] *= 0.1
    config = write_cabinet(tmp_path, panel=replace(PANEL, values=values))
    install(config)
    with Cabinet(config) as cabinet:
        cabinet.play(20)
    unusual = [(e.station, e.text) for e in cabinet.events if e.kind == "unusual_traffic"]
    assert unusual == [("s1", "traffic is unusually light")]


def test_events_are_dated_by_their_slot_however_far_a_replay_lags(tmp_path):
    values, row = PANEL.values.copy(), (START - PANEL.start) // STEP + 14
    values[row:, 1] *= 0.1
    values[row:, 2] = 0
    times = []
    for folder, slots_at_once in (("on-time", 1), ("lagging", 40)):
        install(config := write_cabinet(tmp_path / folder, panel=replace(PANEL, values=values)))
        with Cabinet(config) as cabinet:
            cabinet.clock.seconds += (slots_at_once - 1) * STEP
            cabinet.play(41 - slots_at_once)
        times.append({(e.kind, e.station): e.time for e in cabinet.events if e.station})
    assert {("unusual_traffic", "s1"), ("detector_fault", "s2")} <= times[0].keys()
    assert times[0] == times[1]


def test_a_further_measure_is_forecast_and_is_shared_only_if_the_bundle_has_it(tmp_path):
    names = ("s0", "s0:speed", "s2", "s3")
    config = write_cabinet(tmp_path, stations=["s0"], panel=replace(PANEL, stations=names))
    with Cabinet(config) as cabinet:
        cabinet.play()
        assert cabinet.parts.forecaster.shared == ["s0"]
        install(config, make_bundle(stations=names, targets=names, neighbors={}))
        cabinet.play()
        assert cabinet.parts.forecaster.shared == ["s0", "s0:speed"]
    assert [(one.station, one.measure, one.role) for one in cabinet.forecasts] == 2 * [
        ("s0", "count", "own"),
        ("s0:speed", "speed", "own"),
    ]


def test_a_segment_is_the_own_of_each_device_along_it(tmp_path):
    config = write_cabinet(tmp_path, stations=["s0"])
    install(config, make_bundle(segments={"s3": ("s0", "s1")}, neighbors={}))
    with Cabinet(config) as cabinet:
        segment = cabinet.play().newest("s3")
    assert (segment.role, segment.measure) == ("own", "travel_time")


def test_a_second_agent_on_the_same_folder_is_refused(tmp_path):
    config = write_cabinet(tmp_path)
    with Cabinet(config), pytest.raises(EdgefcError, match="already running"):
        Cabinet(config)
