import logging
import os
import subprocess
import sys

import pytest

from edgefc.core import daemon
from edgefc.core.daemon import RateLimitedLog, is_locked, lock_folder
from edgefc.core.errors import EdgefcError

DAEMON = """
import logging, pathlib, sys, threading
from edgefc.core.daemon import *
start_logging()
stopped = threading.Event()
stop_on_signals(stopped.set)
with lock_folder(pathlib.Path(sys.argv[1])):
    logging.getLogger("edgefc.test").warning("one\\nline")
    print("ready", flush=True)
    stopped.wait()
"""


@pytest.mark.parametrize(("journal", "start"), [(True, "<4>"), (False, "Z warning: ")])
def test_a_daemon_holds_its_folder_logs_single_lines_and_stops_cleanly(tmp_path, journal, start):
    folder, log = tmp_path / "state", tmp_path / "log"
    with log.open("w") as stderr:
        stream = f"{log.stat().st_dev}:{log.stat().st_ino}" if journal else "0:0"
        process = subprocess.Popen(
            [sys.executable, "-c", DAEMON, folder],
            stdout=subprocess.PIPE,
            stderr=stderr,
            env={**os.environ, "JOURNAL_STREAM": stream},
        )
    with process:
        try:
            assert process.stdout.readline() == b"ready\n"
            assert is_locked(folder)
            with pytest.raises(EdgefcError, match="already running"), lock_folder(folder):
                pass
        finally:
            process.terminate()
    assert process.returncode == 0 and not is_locked(folder)
    assert log.read_text().endswith(f"{start}one\\nline\n")


def test_a_repeated_warning_is_logged_once_a_period_with_a_count(caplog, monkeypatch):
    log = RateLimitedLog(logging.getLogger("edgefc.test"), every_s=60)
    for now in range(61):
        monkeypatch.setattr(daemon.time, "monotonic", lambda now=now: now)
        log.warning("garbage", "100% garbage")
    log.warning("other", "another kind")
    assert caplog.messages == ["100% garbage", "100% garbage (59 more before)", "another kind"]


def test_under_sudo_a_command_writes_as_the_folders_owner(tmp_path):
    if os.geteuid() == 0:
        os.chown(tmp_path, 54321, 54321)
    script = "from edgefc.core.daemon import *; become_owner(Path()); Path('made').touch()"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "made").stat().st_uid == tmp_path.stat().st_uid
