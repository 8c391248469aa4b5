import pytest

from edgefc.core.errors import EdgefcError
from edgefc.core.settings import to_settings
from edgefc.protocol.broker_settings import BrokerSettings


def load(**keys):
    return to_settings({"network": "test", **keys}, BrokerSettings, "agent.toml")


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("mqtt://broker.example", ("mqtt", "broker.example", 1883)),
        ("MQTTS://broker.example/", ("mqtts", "broker.example", 8883)),
        ("embedded://[::1]:1999", ("embedded", "::1", 1999)),
    ],
)
def test_a_url_gives_scheme_host_and_port(url, address):
    assert load(broker=url).address == address


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"broker": "127.0.0.1:1883"}, "must look like"),
        ({"broker": "http://broker.example"}, "must look like"),
        ({"broker": "mqtt://broker.example:99999"}, "port from 1 to 65535"),
        ({"broker": "mqtt://me:hunter2@broker.example"}, "Use password_file"),
        ({"broker": "mqtt://broker.example", "ca_file": "ca.crt"}, "mqtts://"),
        ({"broker": "mqtts://broker.example", "key_file": "a.key"}, "Add cert_file"),
        ({"network": "a/b"}, "network: .*A-Z"),
    ],
)
def test_a_mistake_is_refused_on_load_and_no_password_is_repeated(keys, cure):
    with pytest.raises(EdgefcError, match=f"agent.toml.*{cure}") as error:
        load(**keys)
    assert "hunter2" not in str(error.value)
