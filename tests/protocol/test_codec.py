import json
import math

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgefc.protocol import codec
from tests.support.messages import make_forecast, one_of_each

samples = st.sampled_from(one_of_each())
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)


def assert_refused_or_stable(kind, payload):
    try:
        message = codec.decode(kind, payload)
    except codec.MessageError:
        return
    assert codec.decode(kind, codec.encode(message)) == message


@pytest.mark.parametrize(("kind", "message"), one_of_each())
def test_a_message_comes_back_as_it_was(kind, message):
    assert codec.decode(kind, codec.encode(message)) == message


@settings(max_examples=300)
@given(samples, st.integers(0, 400), st.integers(0, 4), st.binary(max_size=4))
def test_damaged_bytes_are_refused_or_read_and_never_crash(sample, at, removed, added):
    payload = codec.encode(sample[1])
    at %= len(payload)
    assert_refused_or_stable(sample[0], payload[:at] + added + payload[at + removed :])


@settings(max_examples=200)
@given(samples, st.integers(0, 20), values)
def test_any_value_in_any_field_is_refused_or_read(sample, index, value):
    fields = json.loads(msgspec.json.encode(sample[1]))
    fields[list(fields)[index % len(fields)]] = value
    assert_refused_or_stable(sample[0], json.dumps(fields).encode())


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.0])
def test_a_value_that_is_no_amount_of_traffic_is_refused(value):
    payload = codec.encode(msgspec.structs.replace(make_forecast(), value=[value] * 12))
    with pytest.raises(codec.MessageError, match="value"):
        codec.decode("forecast", payload)


def test_a_field_from_a_later_release_is_ignored():
    payload = json.dumps(json.loads(codec.encode(make_forecast())) | {"later": [1]})
    assert codec.decode("forecast", payload.encode()) == make_forecast()
