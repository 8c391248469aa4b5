"""The manual's tables of `calendar` and `segments` settings are those of the code."""

import json
import re
from pathlib import Path

import pytest

from edgefc.training.recipes import load_recipe

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(("model", "title"), [("calendar", "Calendar"), ("segments", "Segment")])
def test_the_page_lists_every_setting_with_its_default(model, title):
    section = (DOCS / "models.md").read_text().split(f"# {title} settings")[1].split("\n#")[0]
    listed = re.findall(r"^\| `(\w+)` \| `(.+?)` \|", section, re.MULTILINE)
    table = load_recipe(model).table
    assert {key: json.loads(default) for key, default in listed} == {
        key: value for key, value in table.items() if key not in ("model", "fallback")
    }
