import json
import re
from pathlib import Path

import msgspec
import pytest

from edgefc.training.models import kalman, knn, onnx, sfr, tru_var
from edgefc.training.recipes import shipped_recipes

DOCS = Path(__file__).parents[3] / "docs"


@pytest.mark.parametrize(
    ("page", "heading", "kind"),
    [
        ("models.md", "SFR", sfr),
        ("models.md", "KNN", knn),
        ("models.md", "TRU-VAR", tru_var),
        ("models.md", "Baselines", kalman),
        ("models.md", "As a recipe", onnx),
    ],
)
def test_the_manual_lists_every_setting_with_its_default(page, heading, kind):
    section = (DOCS / page).read_text().partition(f"# {heading}\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| `(\w+)` \|(?: `(.*?)`)? \|", section, re.MULTILINE)
    assert dict(rows) == {
        field.name: "" if field.default in (None, msgspec.NODEFAULT) else json.dumps(field.default)
        for field in msgspec.structs.fields(kind.Settings)
    }


def test_the_table_of_models_names_every_recipe():
    listed = re.findall(r"\[`([\w-]+)`\]", (DOCS / "models.md").read_text())
    assert set(shipped_recipes()) <= set(listed)
