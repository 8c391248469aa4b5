"""Unpack a bootable Debian 12 for arm64 into a folder, with no root and no emulation.

    python -m benchmarks.virtual_cabinet.debian FOLDER

The files are Debian's own. Its packages' set-up scripts are not run, since emulating them takes
many minutes; what little a boot needs of them is done here.
"""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

MIRROR = os.environ.get("DEBIAN_MIRROR", "http://deb.debian.org/debian")
# The cloud kernel has NVMe and ext4 built in, so it boots with no initial RAM disk.
PACKAGES = """
    apt base-files base-passwd bash coreutils dash diffutils findutils grep gzip libc-bin sed tar
    util-linux systemd-sysv iproute2 python3 linux-image-cloud-arm64
"""
SBIN = {**os.environ, "PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"}

# QEMU's user network carries the field guide's addresses to the host's loopback.
GUEST_ADDRESS, HOST_ADDRESS = "192.0.2.100", "192.0.2.10"
# Nothing here is of use to the agent, and each would cost emulated seconds at every boot.
MASKED = """
    systemd-udevd.service systemd-udevd-control.socket systemd-udevd-kernel.socket
    systemd-udev-trigger.service systemd-hwdb-update.service systemd-logind.service getty.target
    systemd-journal-catalog-update.service modprobe@drm.service modprobe@fuse.service
    modprobe@configfs.service modprobe@efi_pstore.service modprobe@dm_mod.service
    modprobe@loop.service dev-hugepages.mount sys-kernel-debug.mount sys-kernel-tracing.mount
"""
UNITS = {
    "link": f"""\
[Unit]
Before=network.target edgefc-agent.service
[Service]
Type=oneshot
ExecStart=/sbin/modprobe -a virtio_mmio virtio_net
ExecStart=/bin/ip address add {GUEST_ADDRESS}/24 dev eth0
ExecStart=/bin/ip link set eth0 up
""",
    "technician": """\
[Unit]
After=link.service
[Service]
WorkingDirectory=/root
Environment=PS1= TERM=dumb LANG=C.UTF-8
ExecStart=/bin/sh -c 'stty -echo; echo "<ready>"; exec sh'
StandardInput=tty
TTYPath=/dev/ttyAMA0
""",
}


def unpack(root: Path) -> None:
    """Fetch and extract the packages, then make the result bootable."""
    root.mkdir(parents=True)
    options = ["--variant=extract", "--mode=chrootless", "--architectures=arm64"]
    skipped = [f"--skip={step}" for step in ("check/qemu", "essential/unlink", "cleanup/apt/cache")]
    included = f"--include={','.join(PACKAGES.split())}"
    command = ["mmdebstrap", *options, *skipped, included, "bookworm", root, MIRROR]
    subprocess.run(command, check=True)
    _list_as_installed(root)
    _configure(root)
    (kernel,) = (root / "lib/modules").iterdir()
    subprocess.run(["depmod", "--basedir", root, kernel.name], check=True, env=SBIN)
    for library in root.glob("usr/lib/python3.*"):
        compileall.compile_dir(library, quiet=2, stripdir=str(root), prependdir="/")


def _list_as_installed(root: Path) -> None:
    """Write dpkg's database, so that apt checks our package's dependencies against it."""
    database, entries = root / "var/lib/dpkg", []
    for folder in ("info", "updates"):
        (database / folder).mkdir(parents=True, exist_ok=True)
    (database / "info/format").write_text("1\n")
    for package in sorted(root.glob("var/cache/apt/archives/*.deb")):
        fields = subprocess.check_output(["dpkg-deb", "--field", package], text=True)
        entries.append(f"Status: install ok installed\n{fields}")
        name = package.name.partition("_")[0] + (":arm64" if "Multi-Arch: same" in fields else "")
        (database / f"info/{name}.list").touch()
    (database / "status").write_text("\n".join(entries))
    shutil.rmtree(root / "var/cache/apt/archives")
    shutil.rmtree(root / "var/lib/apt/lists")


def _configure(root: Path) -> None:
    etc, units = root / "etc", root / "etc/systemd/system"
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", etc / name)
    shutil.copy(root / "usr/share/libc-bin/nsswitch.conf", etc)
    (etc / "hostname").write_text("cabinet\n")
    (etc / "hosts").write_text(f"127.0.0.1 localhost cabinet\n{HOST_ADDRESS} broker.example\n")
    (etc / "machine-id").write_text(f"{os.urandom(16).hex()}\n")
    (root / "var/log/journal").mkdir(parents=True, exist_ok=True)
    (wanted := units / "multi-user.target.wants").mkdir(parents=True, exist_ok=True)
    for name, text in UNITS.items():
        (units / f"{name}.service").write_text(text)
        (wanted / f"{name}.service").symlink_to(f"../{name}.service")
    for name in MASKED.split():
        (units / name).symlink_to("/dev/null")


if __name__ == "__main__":
    unpack(Path(sys.argv[1]).absolute())
