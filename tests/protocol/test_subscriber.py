from contextlib import closing

import pytest

from edgefc.core.errors import EdgefcError
from edgefc.protocol.subscriber import Chooser, subscribe
from tests.support.brokers import free_port
from tests.support.messages import Party, make_forecast, topic_of

NOW = make_forecast(100).origin.timestamp()


def own(slot):
    return make_forecast(slot)


def stand_in(slot, device="cabinet-2"):
    return make_forecast(slot, device=device, role="neighbor")


@pytest.mark.parametrize(
    ("arrivals", "accepted"),
    [
        pytest.param([own(1), stand_in(1), stand_in(2)], [0, 2], id="a newer stand-in wins"),
        pytest.param([stand_in(1), own(1), stand_in(1, "c3")], [0, 1], id="own wins among equals"),
        pytest.param([own(1), own(2), own(1), own(2)], [0, 1], id="repeats are passed over"),
        pytest.param([stand_in(5), own(4)], [0], id="a late owner does not win"),
        pytest.param([own(90), own(1), own(2)], [0, 1, 2], id="a replay begins again"),
        pytest.param([own(10**5), stand_in(99), own(100)], [0, 1, 2], id="a clock ran ahead"),
    ],
)
def test_the_newest_origin_wins_and_among_equals_own(arrivals, accepted):
    chooser = Chooser()
    assert [n for n, each in enumerate(arrivals) if chooser.accepts(each, NOW)] == accepted


def test_it_follows_a_station_through_a_stand_in_and_back(broker):
    forecasts = subscribe(broker.url, "test", "s0", seconds=90)
    with Party(broker.url) as sender, closing(forecasts):
        sender.joined().send(make_forecast(station="other"), retain=True)
        sender.send(own(1), retain=True)
        assert next(forecasts) == own(1)
        sender.send(stand_in(3))
        assert next(forecasts) == stand_in(3)
        sender.send(own(3))
        sender.publish(topic_of(stand_in(3)), None)
        assert next(forecasts) == own(3)


def test_it_raises_when_there_is_no_broker():
    with pytest.raises(EdgefcError, match="refused the connection"):
        next(subscribe(f"mqtt://127.0.0.1:{free_port()}", "test"))
