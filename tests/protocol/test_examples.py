import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from edgefc.protocol import codec
from edgefc.protocol.topics import Topics
from tests.support.brokers import Listener
from tests.support.messages import make_forecast, topic_of

EXAMPLES = Path(__file__).parents[2] / "examples"


def publish(sender, forecast, retain=False):
    sender.publish(topic_of(forecast), codec.encode(forecast), retain)


def test_the_python_subscriber_follows_the_stand_in_rule(embedded):
    command = [sys.executable, EXAMPLES / "subscribe.py", "127.0.0.1", str(embedded.port), "test"]
    stand_in = {"device": "cabinet-2", "role": "neighbor"}
    with Listener(embedded) as sender, subprocess.Popen(command, stdout=subprocess.PIPE) as example:
        try:
            publish(sender, make_forecast(0), retain=True)
            assert example.stdout.readline() == b"s0 2024-01-01T00:00:00Z cabinet-1 100.0\n"
            for payload in (b"", b"garbage", b"[]"):
                sender.publish(topic_of(make_forecast(**stand_in)), payload)
            publish(sender, make_forecast(0, **stand_in))
            publish(sender, make_forecast(1, **stand_in))
            assert example.stdout.readline() == b"s0 2024-01-01T00:05:00Z cabinet-2 100.0\n"
        finally:
            example.kill()


@pytest.mark.skipif(not shutil.which("mosquitto_sub"), reason="mosquitto_sub is not installed")
def test_the_shell_subscriber_prints_one_station(mosquitto):
    with Listener(mosquitto) as sender:
        publish(sender, make_forecast(station="other"), retain=True)
        publish(sender, make_forecast(), retain=True)
    options = ["-h", "127.0.0.1", "-p", str(mosquitto.port), "-C", "1"]
    printed = subprocess.check_output([EXAMPLES / "subscribe.sh", "test", "s0", *options])
    assert codec.decode("forecast", printed) == make_forecast()


def test_the_telegraf_configuration_names_real_topics_and_fields():
    inputs = tomllib.loads((EXAMPLES / "telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    for consumer in inputs:
        kind = Topics("i105").parse(consumer["topics"][0].replace("+", "any")).kind
        named = {*consumer["tag_keys"], *consumer["json_string_fields"]}
        named |= {value for key, value in consumer.items() if key == "json_time_key"}
        assert named <= set(codec.MESSAGES[kind].__struct_fields__)
