"""A program written against a release's modules, names and arguments keeps working."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from edgefc.moved import MOVED

RELEASES = sorted((Path(__file__).parent / "formats").glob("names-*.txt"))


def fault_of(module, entry):
    """Why a released name, like `Class.method(first,*keyword)`, no longer works; or None."""
    path, _, arguments = entry.removesuffix(")").partition("(")
    found = module
    for name in path.split("."):
        fields = {f for c in getattr(found, "__mro__", ()) for f in inspect.get_annotations(c)}
        if not hasattr(found, name):
            return None if name in fields else "is gone"
        found = getattr(found, name)
    if not arguments or not inspect.isroutine(found):
        return None
    now = [name for name in inspect.signature(found).parameters if name not in ("self", "cls")]
    ordered = [name for name in arguments.split(",") if name[0] != "*"]
    if now[: len(ordered)] != ordered or {*arguments.replace("*", "").split(",")} - {*now}:
        return f"now takes {now}"
    return None


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_released_name_is_there_with_its_arguments(release):
    faults = []
    for line in release.read_text().splitlines():
        name, *entries = line.split()
        module = importlib.import_module(name)
        faults += [f"{name}.{one} {why}" for one in entries if (why := fault_of(module, one))]
    assert faults == []


def test_an_old_path_and_an_old_name_warn_the_line_that_uses_them():
    code = (
        "from edgefc.agent.track import Track\n"
        "import edgefc.agent.forecasting.runner as runner, edgefc.agent.track as track\n"
        "assert track is runner and Track is runner.Runner\n"
        "assert runner.__spec__.name == 'edgefc.agent.forecasting.runner'\n"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    warning = "<string>:1: DeprecationWarning: edgefc.agent"
    assert f"{warning}.track is now edgefc.agent.forecasting.runner" in done.stderr
    assert f"{warning}.forecasting.runner.Track is now" in done.stderr


def test_no_old_path_hides_a_module():
    package = Path(__file__).parents[1] / "edgefc"
    paths = [package / old.replace(".", "/") for old in MOVED if ":" not in old]
    assert [p for p in paths if p.with_suffix(".py").exists() or (p / "__init__.py").exists()] == []
