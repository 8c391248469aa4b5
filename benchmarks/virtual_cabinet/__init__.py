"""A virtual cabinet: Debian for arm64 under QEMU, with systemd and the edgefc package."""
