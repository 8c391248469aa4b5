"""A device install from a wheel of this checkout, and what it brings."""

import json
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import NamedTuple

from benchmarks.field.site import Outcome

CHECKOUT = Path(__file__).parents[2]
OFFICE_ONLY = {"pandas", "polars", "scikit-learn", "scipy"}
OLDEST_PYTHON = "3.11"
# Those that Debian 12, with its glibc 2.36, can install.
AARCH64 = ["manylinux2014_aarch64", *(f"manylinux_2_{minor}_aarch64" for minor in range(17, 37))]
DEPENDENCIES = (
    "click, cryptography.hazmat.primitives.asymmetric.ed25519, msgspec, numpy, paho.mqtt.client, "
    "sqlite_utils"
)


class Install(NamedTuple):
    folder: Path

    @property
    def python(self) -> list[str]:
        """Isolated, so that it cannot see the checkout."""
        return [str(self.folder / "bin/python"), "-I"]

    @property
    def edgefc(self) -> list[str]:
        return [*self.python, "-m", "edgefc"]

    def pip(self, *arguments: object) -> str:
        return _pip("--python", self.python[0], *arguments)


class Installs(NamedTuple):
    wheel: Path
    whole: Install


def install_into(folder: Path) -> Installs:
    """Dependencies that are there from an earlier run are kept; edgefc itself is always new."""
    shutil.rmtree(folder / "wheel", ignore_errors=True)
    _pip("wheel", "--no-deps", "--wheel-dir", folder / "wheel", CHECKOUT)
    (wheel,) = (folder / "wheel").iterdir()
    whole = Install(folder / "whole")
    venv.create(whole.folder, symlinks=True)
    whole.pip("install", "--force-reinstall", "--no-deps", wheel)
    whole.pip("install", "--constraint", CHECKOUT / "constraints.txt", wheel)
    return Installs(wheel, whole)


def imports(onnx: bool) -> str:
    """The agent's peer: a program that imports its dependencies and does no more."""
    ours = "import os; os.environ['ORT_DISABLE_TELEMETRY'] = '1'"
    return f"{ours}; import {DEPENDENCIES}{', onnxruntime' if onnx else ''}"


def run(installs: Installs) -> Outcome:
    outcome = Outcome()
    names = {one["name"].lower() for one in json.loads(installs.whole.pip("list", "--format=json"))}
    outcome.expect(not names & OFFICE_ONLY, "no SciPy, scikit-learn or data frame library")
    installed = _megabytes(installs.whole.folder)
    onnx = sum(map(_megabytes, installs.whole.folder.glob("lib/*/site-packages/onnxruntime*")))
    outcome.figures |= {
        "packages": len(names),
        "MB installed": installed,
        "MB installed without onnxruntime": installed - onnx,
    }
    with tempfile.TemporaryDirectory() as wheels:
        target = [f"--python-version={OLDEST_PYTHON}", *(f"--platform={tag}" for tag in AARCH64)]
        try:
            _pip("download", "--only-binary=:all:", *target, "--dest", wheels, installs.wheel)
        except RuntimeError as error:
            outcome.expect(False, f"wheels alone for aarch64: {error}")
        outcome.figures["wheels for aarch64"] = len(list(Path(wheels).iterdir()))
        outcome.figures["MB of them"] = _megabytes(Path(wheels))
    return outcome


def _pip(*arguments: object) -> str:
    command = [sys.executable, "-m", "pip", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-1000:])
    return done.stdout


def _megabytes(folder: Path) -> float:
    return sum(path.lstat().st_size for path in folder.rglob("*")) / 1e6
