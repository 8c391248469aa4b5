"""The field guide's own command lines, for whatever follows them."""

import re
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs/field-guide.md"


def guide_lines(heading):
    """Every command under a heading, without its `sudo`."""
    section = GUIDE.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    text = "".join(re.findall(r"^```sh\n(.*?)^```", section, re.DOTALL | re.MULTILINE))
    return [line.removeprefix("sudo ") for line in re.sub(r"\\\n *", "", text).splitlines()]
