"""A real agent publishes a segment's travel time from its counts, through a real broker."""

import numpy as np
import pytest

from edgefc.core.times import format_time
from edgefc.forecast.engine import Engine
from edgefc.training.recipes import load_recipe
from edgefc.training.train import train
from tests.support.brokers import Listener
from tests.support.cabinet import PANEL, START, STEP, install, write_cabinet
from tests.support.daemons import NETWORK, Daemon
from tests.support.messages import TOPICS
from tests.support.roads import ROAD, with_road
from tests.support.waiting import wait_until

SLOTS = 12


def test_an_agent_publishes_the_travel_times_that_a_backtest_gives(tmp_path, mosquitto):
    panel = with_road(PANEL)
    bundle = train(panel.between(end=START), load_recipe("segments"), ROAD, horizons=2).bundle
    config = write_cabinet(tmp_path, slots=SLOTS, replay={"speed": 20 * STEP}, broker=mosquitto.url)
    install(config, bundle.stamped(network=NETWORK, model_version=1))
    topic = TOPICS.station("forecast", "road", "+")
    agent = Daemon("agent", "run", "--config", config, log=tmp_path / "agent.log")
    with Listener(mosquitto) as listener, agent:
        wait_until(lambda: len(listener.json(topic)) >= SLOTS, "every travel time")
        published = {forecast["origin"]: forecast for forecast in listener.json(topic)}

    (office,) = Engine(bundle).run(PANEL.between(START, START + SLOTS * STEP))
    assert list(published) == [format_time(origin) for origin in office.origins]
    assert {(one["measure"], one["basis"]) for one in published.values()} == {
        ("travel_time", "live")
    }
    values = np.array([one["value"] for one in published.values()])
    assert values == pytest.approx(office.value[:, :, -1], abs=0.02)
    truth = panel.between(START + STEP, START + (SLOTS + 1) * STEP).values[:, -1]
    assert values[:, 0] == pytest.approx(truth, rel=0.25)
