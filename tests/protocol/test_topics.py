import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from edgefc.protocol.topics import Address, Topics, encode_station
from tests.support.messages import TOPICS, Party, make_forecast
from tests.support.waiting import wait_until

ids = st.text("Az09._-", min_size=1, max_size=64)
levels = st.sampled_from(["center", "a", "", "%2F", "é"])
stations = st.text(min_size=1) | st.text("%2F/+#\x00\uffff é", min_size=1)


@given(ids, stations, ids)
def test_any_station_is_one_level_and_comes_back(network, station, device):
    topics = Topics(network)
    topic = topics.station("counts", station, device)
    assert topics.parse(topic) == Address("counts", device, station)
    assert topic_matches_sub(f"edgefc/v1/+/counts/+/{device}", topic)
    assert not set("+#\x00") & set(topic)


@given(st.sampled_from(["counts", "status", "ack"]), st.lists(levels, max_size=3))
def test_whatever_parses_is_a_topic_that_we_would_write(kind, rest):
    topic = TOPICS.root + "/".join([kind, *rest])
    match TOPICS.parse(topic):
        case Address("counts", sender, station):
            assert topic == TOPICS.station("counts", station, sender)
        case Address("status", sender, _):
            assert topic == TOPICS.device("status", sender)
        case Address("ack", _, device):
            assert topic == TOPICS.reply("ack", device)


@pytest.mark.parametrize("rest", ["offer/cabinet-1/cabinet-2", "status", "status/a/b", "counts//a"])
def test_other_topics_are_not_ours(rest):
    assert TOPICS.parse(TOPICS.root + rest) is None


def test_only_what_mqtt_reserves_is_encoded():
    assert encode_station("Åre E14 ö:speed") == "Åre E14 ö:speed"
    assert encode_station("a/+#%\n") == "a%2F%2B%23%25%0A"


def test_a_broker_carries_any_station(broker):
    station = "$a/+#%\x00\x1f\x7f\x85\ufdd0\uffff\U0010fffe\ufeff 北"
    with Party(broker.url, filters=[TOPICS.station("forecast", station)]) as party:
        party.joined().send(make_forecast(station=station))
        assert wait_until(party.heard)[0].address.subject == station
