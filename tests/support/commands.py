import subprocess
import sys

EDGEFC = [sys.executable, "-m", "edgefc"]


def edgefc(*arguments, status=0, **options):
    """Run the command as a user would, and check its exit status and that it shows no traceback."""
    done = subprocess.run(
        [*EDGEFC, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stderr
    return done
