import shutil
import subprocess
from pathlib import Path

import pytest

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.fixture(scope="session")
def deploy():
    return DEPLOY


@pytest.fixture(scope="session")
def run():
    """Run a program, skipping if it or one that it `needs` is missing, and check its status."""

    def run(program, *arguments, needs=(), status=0, **options):
        for name in (program, *needs):
            if not shutil.which(name):
                pytest.skip(f"{name} is not installed")
        command = [program, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
