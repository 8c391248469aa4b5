"""The AsyncAPI document and the MQTT page say what the code does."""

import json
import re
from pathlib import Path

import jsonschema
import msgspec
import pytest
import yaml

from edgefc.protocol import asyncapi, codec
from tests.support.messages import make_forecast, one_of_each

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def document():
    return yaml.safe_load((DOCS / "asyncapi.yaml").read_text())


def validate(document, kind, payload):
    schema = document["channels"][kind]["messages"][kind]["payload"]
    jsonschema.Draft7Validator({**schema, "components": document["components"]}).validate(payload)


def test_the_document_is_current(document):
    assert document == asyncapi.document(), asyncapi.__doc__
    for schema in document["components"]["schemas"].values():
        jsonschema.Draft7Validator.check_schema(schema)


def test_every_message_fits_its_schema(document):
    assert {kind for kind, _ in one_of_each()} == set(document["channels"])
    for kind, message in one_of_each():
        validate(document, kind, json.loads(msgspec.json.encode(message)))


@pytest.mark.parametrize("change", [{"value": [-1]}, {"role": "boss"}, {"device": "a/b"}])
def test_a_wrong_forecast_does_not_fit(document, change):
    with pytest.raises(jsonschema.ValidationError):
        validate(document, "forecast", json.loads(codec.encode(make_forecast())) | change)


def test_the_page_names_every_topic_and_field(document):
    page = (DOCS / "mqtt.md").read_text()
    for channel in document["channels"].values():
        assert f"`{channel['address'].removeprefix('edgefc/v1/{network}/')}`" in page
    for schema in document["components"]["schemas"].values():
        assert [name for name in schema.get("properties", []) if f"`{name}`" not in page] == []


def test_the_pages_examples_decode():
    examples = re.findall(r"```json (\w+)\n(.*?)```", (DOCS / "mqtt.md").read_text(), re.DOTALL)
    assert len(examples) >= 2
    for kind, payload in examples:
        codec.decode(kind, payload.encode())
