from dataclasses import replace

import pytest

from tests.support.cabinet import PANEL, START, STEP, Cabinet, install, make_bundle, write_cabinet

ROW = (START - PANEL.start) // STEP


def cabinet_with(folder, *stretches):
    """Station s1's readings times a factor, between two slots counted from START."""
    values = PANEL.values.copy()
    for first, end, factor in stretches:
        values[ROW + first : ROW + end, 1] *= factor
    config = write_cabinet(folder, panel=replace(PANEL, values=values))
    install(config)
    return config, values[ROW:, 1]


def episodes(*cabinets):
    """Each event's slots of issue, start and end."""
    events = [e for cabinet in cabinets for e in cabinet.events if e.kind == "unusual_traffic"]
    times = [(event.time, event.start, event.end) for event in events]
    return events, [tuple(t and (t.timestamp() - START) / STEP for t in row) for row in times]


def test_an_episode_has_a_size_and_an_end_across_a_restart_and_a_new_bundle(tmp_path):
    config, counts = cabinet_with(tmp_path, (14, 22, 0.2))
    with Cabinet(config) as before:
        before.play(19)
    install(config, make_bundle(version=2))
    with Cabinet(config) as after:
        after.play(14)
    (begun, ended), slots = episodes(before, after)
    assert slots == [(17, 14, None), (30, 14, 22)]
    assert begun.observed == pytest.approx(counts[14:17].mean(), abs=0.1)
    assert ended.observed == pytest.approx(counts[14:22].mean(), abs=0.1)
    assert ended.typical == pytest.approx(5 * ended.observed, rel=0.15)
    assert ended.text == "traffic is back to typical, after 2h of light traffic"


def test_a_pause_is_part_of_the_episode_and_a_later_one_is_new(tmp_path):
    config, _ = cabinet_with(tmp_path, (14, 18, 0.1), (22, 26, 0.1), (38, 44, 3))
    with Cabinet(config) as cabinet:
        cabinet.play(42)
    assert episodes(cabinet)[1] == [(17, 14, None), (34, 14, 26), (41, 38, None)]
