"""Runs the manual's examples. `python -m tests.support.manual` writes what they print into it.

An example is an `sh` or `python` block. The `text` block after it shows its output. A block like
`toml center.toml` is saved as that file, and a command that ends in `&` runs to the page's end.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from edgefc.demo import SAMPLE
from tests.support.daemons import Daemon

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.S | re.M)
TUTORIALS = ["tutorial-forecast", "tutorial-network"]
RUNNABLE = [*TUTORIALS, "backtests", "files", "model-updates", "models", "python"]
PROGRESS = re.compile(r"^[A-Z][^:\n]*: \d+%\n", re.M)  # printed only when work is slow
SHOWN_LINES = 16


def shell(lines, folder=None):
    """What the lines print, as on a terminal 100 columns wide. They must succeed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", lines],
        cwd=folder,
        env={**os.environ, "PATH": path, "COLUMNS": "100", "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, f"{lines}\n{done.stdout}"
    return PROGRESS.sub("", done.stdout)


def run_page(name, folder, ports=None):
    """Yield each block of the page that shows an output, with what it really prints."""
    if name not in TUTORIALS:
        shutil.copy(SAMPLE, folder / "export.csv.gz")
        shell("edgefc convert export.csv.gz --timezone America/Los_Angeles > counts.csv", folder)
        for tree in ("examples", "models"):
            shutil.copytree(ROOT / tree, folder / tree)
    with ExitStack() as running:
        for block in BLOCK.finditer((ROOT / "docs" / f"{name}.md").read_text()):
            language, file, text, shown = block.groups()
            if file:
                for port, other in (ports or {}).items():
                    text = text.replace(port, other)
                (folder / file).write_text(text)
            elif daemon := re.fullmatch(r"edgefc (\w+) run > (\S+) 2>&1 &\n", text):
                arguments = (daemon[1], "run", "--config", folder / f"{daemon[1]}.toml")
                running.enter_context(Daemon(*arguments, log=folder / daemon[2]))
            elif shown is not None:
                lines = text if language == "sh" else f"python -c {shlex.quote(text)}"
                yield block, shell(lines, folder).replace(f"{folder}/", "")


def shortened(output):
    lines = [line.rstrip() for line in output.splitlines()]
    if len(lines) > SHOWN_LINES + 2:
        lines = [*lines[:SHOWN_LINES], "…"]
    return "".join(f"{line}\n" for line in lines)


if __name__ == "__main__":
    for name in sys.argv[1:] or RUNNABLE:
        page = ROOT / "docs" / f"{name}.md"
        text = page.read_text()
        with tempfile.TemporaryDirectory() as folder:
            for block, output in reversed(list(run_page(name, Path(folder)))):
                text = text[: block.start(4)] + shortened(output) + text[block.end(4) :]
        page.write_text(text)
