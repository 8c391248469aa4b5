import pytest

from edgefc.agent.forecasting.messages import to_counts
from edgefc.agent.forecasting.neighbors import Neighbors
from edgefc.core.readings import Reading
from edgefc.core.times import DAY, WEEK, format_time
from tests.support.brokers import Listener
from tests.support.cabinet import START, STEP, Cabinet, install, make_bundle, write_cabinet
from tests.support.messages import TOPICS
from tests.support.proxy import Proxy

NOW = START + STEP


def counts(slot, interval_s=STEP):
    readings = [Reading("s1", slot - back * interval_s, 5.0) for back in range(12)]
    return to_counts(["s1"], readings, slot, interval_s)[0]


def listening(owner="b", is_replay=False):
    neighbors = Neighbors(STEP, is_replay)
    neighbors.listen_to({"s1": owner})
    return neighbors


@pytest.mark.parametrize(
    ("message", "sender"),
    [
        (counts(START), "stranger"),
        (counts(START, 300), "b"),
        (counts(START + 7), "b"),
        (counts(START + DAY), "b"),
    ],
    ids=["not the owner's", "another interval", "off the grid", "future-dated"],
)
def test_counts_that_are_not_to_be_believed_are_ignored(message, sender):
    neighbors = listening()
    assert neighbors.take(message, sender, False, NOW) == []
    assert neighbors.are_awaited(START)


def test_a_station_with_no_owner_is_taken_from_anyone_and_each_reading_once():
    neighbors = listening(owner=None)
    assert len(neighbors.take(counts(START - STEP), "anyone", False, NOW)) == 12
    assert neighbors.take(counts(START), "anyone", False, NOW) == [Reading("s1", START, 5.0)]


def test_last_weeks_retained_counts_keep_their_own_slots_and_are_no_sign_of_life():
    neighbors = listening()
    readings = neighbors.take(counts(START - WEEK), "b", True, NOW)
    assert max(reading.slot for reading in readings) == START - WEEK
    assert not neighbors.is_heard("s1", START)


def test_a_replay_keeps_early_counts_within_a_bound():
    neighbors = listening(is_replay=True)
    assert neighbors.take(counts(START + 2 * WEEK), "b", False, NOW) == []
    assert neighbors.take(counts(START + DAY), "b", False, NOW)
    assert not neighbors.are_awaited(START)


def test_a_neighbor_is_waited_for_until_it_has_been_silent_for_two_slots():
    neighbors = listening()
    neighbors.take(counts(START), "b", False, NOW)
    slots = range(START, START + 4 * STEP, STEP)
    assert [neighbors.are_awaited(slot) for slot in slots] == [False, True, True, False]
    assert [neighbors.is_silent("s1", slot) for slot in slots] == [False, False, True, True]


@pytest.fixture
def pair(tmp_path, mosquitto):
    """Device a owns s0 and b owns s1, and each is the other's neighbor."""
    near = {"s0": ("s1",), "s1": ("s0",)}
    bundle = make_bundle(neighbors=near, owners={"s0": "a", "s1": "b"})
    configs = [
        write_cabinet(
            tmp_path / device, [station], device=device, broker=mosquitto.url, neighbor_wait="60s"
        )
        for station, device in bundle.info.owners.items()
    ]
    for config in configs:
        install(config, bundle)
    return configs


def play_together(a, b, slots):
    a.beside = [b]
    for _ in range(slots):
        b.clock.seconds += STEP
        a.play()
    a.beside = []


def test_it_stands_in_for_a_silent_neighbor_and_clears_that_even_after_a_restart(pair, mosquitto):
    topic = TOPICS.station("forecast", "s1", "a")
    with Listener(mosquitto, topic) as listener:
        with Cabinet(pair[0]) as a:
            with Cabinet(pair[1]) as b:
                a.beside = [b]
                a.until(lambda: a.report.online and b.report.online)
                play_together(a, b, 3)
            a.agent._pace.neighbor_wait_s = 0
            a.play(3).until(lambda: len(listener.messages) == 2)
        assert [(one["role"], one["origin"]) for one in listener.json()] == [
            ("neighbor", format_time(START + slot * STEP)) for slot in (4, 5)
        ]
        with Cabinet(pair[1]) as b:
            b.agent._pace.neighbor_wait_s = 0
            b.until(lambda: b.report.online)
            b.play(4)
        with Cabinet(pair[0]) as a:
            a.play().until(lambda: listener.messages[-1].payload == b"")


def test_after_an_outage_only_the_newest_forecast_is_published(tmp_path, mosquitto):
    with Proxy(mosquitto) as proxy, Listener(mosquitto) as listener:
        proxy.refusing = True
        config = write_cabinet(tmp_path, ["s0"], broker=proxy.url)
        install(config)
        with Cabinet(config) as cabinet:
            cabinet.play(20)
            proxy.refusing = False
            cabinet.until(lambda: listener.json(TOPICS.device("status")))
    forecasts = listener.json(TOPICS.station("forecast"))
    assert [(one["station"], one["origin"]) for one in forecasts] == [
        ("s0", format_time(START + 19 * STEP))
    ]


def test_a_broker_that_has_forgotten_everything_is_told_again(tmp_path, broker):
    with Cabinet(write_cabinet(tmp_path, ["s0"], broker=broker.url)) as cabinet:
        cabinet.play(2)
        broker.restart()
        with Listener(broker) as listener:
            kinds = {"forecast", "counts", "status"}
            cabinet.until(lambda: kinds <= {one.topic.split("/")[3] for one in listener.messages})
