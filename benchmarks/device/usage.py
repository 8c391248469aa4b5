"""What a running process has used so far, as Linux accounts for it."""

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    cpu_s: float
    resident_mb: float
    peak_mb: float
    written_bytes: int  # whole pages sent to the disk, without the file system's own journal


def usage_of(pid: int) -> Usage:
    folder = Path(f"/proc/{pid}")
    text = (folder / "status").read_text() + (folder / "io").read_text()
    field = {name: int(number) for name, number in re.findall(r"(\w+):\s+(\d+)", text)}
    nanoseconds = (int(path.read_text().split()[0]) for path in folder.glob("task/*/schedstat"))
    return Usage(
        cpu_s=sum(nanoseconds) / 1e9,
        resident_mb=field["VmRSS"] * 1024 / 1e6,
        peak_mb=field["VmHWM"] * 1024 / 1e6,
        written_bytes=field["write_bytes"],
    )


def usage_after(python: Sequence[str], program: str) -> Usage:
    """At the end of the program, before the interpreter winds down."""
    command = [*python, "-c", f"{program}; print(flush=True); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        usage = usage_of(process.pid)
        process.communicate(b"\n")
    return usage
