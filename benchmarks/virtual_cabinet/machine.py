"""The emulated computer: its disk, its power switch, and a root shell on its serial port."""

import os
import re
import select
import shutil
import subprocess
import time
from collections.abc import Iterable
from pathlib import Path

from benchmarks.virtual_cabinet.debian import HOST_ADDRESS, SBIN

MEMORY_MB = 512
PATIENCE_S = 900  # emulation on a busy machine
KERNEL_OPTIONS = "root=/dev/nvme0n1 rw rootwait console=ttyAMA0 loglevel=1 systemd.show_status=0"


class Machine:
    """One Cortex-A72 core, as in a Raspberry Pi 4. `carried` files appear in root's home."""

    def __init__(self, debian: Path, scratch: Path, carried: Iterable[Path]) -> None:
        self._kernel = next(debian.glob("boot/vmlinuz-*"))
        self._scratch, self._disk = scratch, scratch / "disk.img"
        self._qemu: subprocess.Popen[bytes] | None = None
        self._heard = b""
        _tool(
            "mke2fs", "-q", "-t", "ext4", "-E", "lazy_itable_init=0", "-d", debian, self._disk, "2G"
        )
        for path in carried:
            _tool("debugfs", "-w", "-R", f'write "{path}" /root/{path.name}', self._disk)

    def power_on(self) -> None:
        """Boot, and wait for the shell."""
        options = {
            "-machine": "virt",
            "-cpu": "cortex-a72",
            "-m": str(MEMORY_MB),
            "-kernel": str(self._kernel),
            "-append": KERNEL_OPTIONS,
            "-drive": f"file={self._disk},format=raw,if=none,id=card",
            "-netdev": f"user,id=link,net=192.0.2.0/24,host={HOST_ADDRESS},dhcpstart=192.0.2.100",
            "-display": "none",
            "-serial": "stdio",
        }
        devices = ["nvme,drive=card,serial=card", "virtio-net-device,netdev=link"]
        pairs = [*options.items(), *(("-device", device) for device in devices)]
        command = ["qemu-system-aarch64", "-nodefaults", *(word for p in pairs for word in p)]
        self._qemu = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._heard = b""
        self._read_until(rb"<ready>")

    def cut_power(self) -> None:
        """Kill QEMU. All that the guest held in memory is gone, its page cache included."""
        if self._qemu:
            self._qemu.kill()
            self._qemu.communicate()
            self._qemu = None

    def run(self, line: str) -> str:
        """Run a line as root, and return what it printed. Raise if it fails."""
        if not self._qemu:
            raise RuntimeError("the cabinet is off")
        self._qemu.stdin.write(f'{{ {line}; }} </dev/null 2>&1; echo "<exit $?>"\n'.encode())
        self._qemu.stdin.flush()
        end = self._read_until(rb"<exit (\d+)>")
        said = end.string[: end.start()].decode(errors="replace").replace("\r", "").strip()
        if int(end[1]):
            raise RuntimeError(f"in the cabinet, `{line}` failed:\n{said}")
        return said

    def read_disk(self, *folders: str) -> Path:
        """Copy folders as the next boot will find them, and return where they are."""
        copy, found = self._scratch / "copy.img", self._scratch / "found"
        shutil.rmtree(found, ignore_errors=True)
        found.mkdir()
        _tool("cp", "--sparse=always", self._disk, copy)
        _tool("e2fsck", "-y", "-E", "journal_only", copy)
        _tool("debugfs", "-R", f'rdump {" ".join(folders)} "{found}"', copy)
        copy.unlink()
        return found

    def _read_until(self, pattern: bytes) -> re.Match[bytes]:
        deadline = time.monotonic() + PATIENCE_S
        while not (match := re.search(pattern, self._heard)):
            left = max(deadline - time.monotonic(), 0)
            ready = select.select([self._qemu.stdout], [], [], left)[0]
            if not (more := ready and os.read(self._qemu.stdout.fileno(), 2**16)):
                raise RuntimeError(f"the cabinet fell silent after: {self._heard[-2000:]!r}")
            self._heard += more
        self._heard = self._heard[match.end() :]
        return match


def _tool(*command: str | Path) -> None:
    subprocess.run(command, check=True, capture_output=True, env=SBIN)
