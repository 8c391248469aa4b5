"""The demo, from a wheel that is installed away from the checkout."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[2]


def test_the_demo_runs_from_a_wheel_beats_the_last_value_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    site, scratch = tmp_path / "site", tmp_path / "scratch"
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(site)
    scratch.mkdir()
    assert (site / "edgefc/center/web/static/index.html").exists()
    with subprocess.Popen(
        [sys.executable, "-m", "edgefc", "demo", "--seconds", "30"],
        cwd=site,
        env={**os.environ, "TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as demo:
        try:
            said = demo.communicate(timeout=280)[0]
        finally:
            demo.terminate()
    assert demo.returncode == 0, said
    for news in ("http://127.0.0.1:", "is offline", "stands in", "now runs blend", "unusually"):
        assert news in said, said
    assert "holds 2,112 of 2,112 readings" in said
    ours, last_value = map(float, re.findall(r"([\d.]+) vehicles$", said, re.MULTILINE))
    assert ours < 0.75 * last_value
    assert not list(scratch.glob("edgefc-demo-*"))
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)
