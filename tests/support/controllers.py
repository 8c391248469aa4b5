"""What stands in a cabinet, on loopback: Debian's snmpd as a controller, pymodbus as a counter."""

import asyncio
import json
import os
import select
import shutil
import socket
import subprocess
import sys
import threading
import time
import tty
from contextlib import contextmanager
from pathlib import Path

import pytest

from firmware_bridge import Clock, Context
from firmware_bridge.line_protocol import checksum
from firmware_bridge.ntcip import LONG_PERIOD, OCCUPANCY, PERIOD, ROWS, SEQUENCE, SPEED, VOLUME
from tests.support.brokers import free_port
from tests.support.waiting import wait_until

SNMPD = shutil.which("snmpd", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
NOON = 1_781_611_200  # 2026-06-16 12:00 UTC

# snmpd's pass_persist protocol, answered from a JSON file.
ANSWER_FROM_FILE = """
import json, sys
for command in iter(sys.stdin.readline, ""):
    if command.strip() == "PING":
        print("PONG", flush=True)
        continue
    oid = sys.stdin.readline().strip()
    with open(sys.argv[1]) as file:
        value = json.load(file).get(oid.lstrip(".")) if command.strip() == "get" else None
    print("NONE" if value is None else f"{oid}\\ninteger\\n{value}", flush=True)
"""
SNMPD_CONFIG = """
rocommunity roadside 127.0.0.1
createUser sealed SHA "first secret" AES "second secret"
createUser signed SHA-256 "first secret"
createUser dated MD5 "first secret" DES "second secret"
createUser strong SHA-512 "first secret" AES-256 "second secret"
rouser sealed priv
rouser signed auth
rouser dated priv
rouser strong priv
pass_persist .1.3.6.1.4.1.1206 {python} -S {folder}/answer.py {folder}/objects.json
"""


class HandClock(Clock):
    """Both clocks stand still until a test moves them."""

    def __init__(self, wall=NOON):
        self.elapsed, self.offset = 1000.0, wall - 1000.0

    def monotonic(self):
        return self.elapsed

    def wall(self):
        return self.elapsed + self.offset

    def advance(self, seconds):
        self.elapsed += seconds

    def set_wall(self, wall):
        self.offset = wall - self.elapsed


def open_source(source_type, clock=None, timezone="UTC", position=None, **keys):
    context = Context(timezone, position, clock or HandClock())
    return source_type(source_type.settings_type(**keys), context)


def vehicles(samples):
    totals = {}
    for sample in samples:
        totals[sample.detector] = totals.get(sample.detector, 0) + (sample.count or 0)
    return totals


def drain(source):
    samples = source.read()
    while not source.pause_s:
        samples += source.read()
    return samples


def covered(samples):
    """Seconds after noon, as unbroken runs."""
    runs = []
    for sample in samples:
        joins = runs and abs(runs[-1][1] - (sample.start - NOON)) < 1e-3
        runs.append((runs.pop()[0] if joins else sample.start - NOON, sample.end - NOON))
    return [(round(start), round(end)) for start, end in runs]


def protocol_line(body):
    return b"$%s*%04X\r\n" % (body.encode(), checksum(body.encode()))


class Peer:
    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


class Controller(Peer):
    """An NTCIP 1202 detector report. Its periods end when the test says so."""

    def __init__(self, folder, period_s=60, detectors=(1, 2)):
        if not SNMPD:
            pytest.skip("snmpd is not installed")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"127.0.0.1:{probe.getsockname()[1]}"
        secrets = {"community": "roadside", "auth": "first secret", "privacy": "second secret"}
        for name, secret in secrets.items():
            (folder / name).write_text(f"{secret}\n")
        (folder / "answer.py").write_text(ANSWER_FROM_FILE)
        (folder / "config").write_text(SNMPD_CONFIG.format(python=sys.executable, folder=folder))
        self.keys = {"address": self.address, "community_file": folder / "community"}
        self.objects = {SEQUENCE: 0, PERIOD: period_s, ROWS: len(detectors)}
        self.end_period(dict.fromkeys(detectors, 0), sequence=0)

    def start(self):
        log = self.folder / "snmpd.log"
        log.write_text("")
        modules = "pass_persist,vacm_conf,usmConf,system_mib"
        options = ["-f", "-C", "-r", "-c", self.folder / "config", "-Lf", log, "-I", modules]
        self._process = subprocess.Popen(
            [SNMPD, *options, f"udp:{self.address}"],
            env={**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": str(self.folder / "kept")},
        )
        wait_until(lambda: "NET-SNMP version" in log.read_text(), "snmpd")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def end_period(self, volumes, occupancies=None, speeds=None, sequence=None):
        occupancies = dict.fromkeys(volumes, 20) | (occupancies or {})
        rows = {VOLUME: volumes, OCCUPANCY: occupancies, SPEED: speeds or {}}
        self.set(
            {f"{oid}.{n}": value for oid, row in rows.items() for n, value in row.items()}
            | {SEQUENCE: (self.objects[SEQUENCE] + 1) % 256 if sequence is None else sequence}
        )

    @contextmanager
    def counting(self, volumes):
        """Run, and end each period on time with these volumes."""
        period_s, stop = self.objects[PERIOD], threading.Event()

        def count():
            while not stop.wait(period_s - time.time() % period_s):
                self.end_period(volumes)

        with self:
            threading.Thread(target=count, daemon=True).start()
            try:
                yield
            finally:
                stop.set()

    def set_period(self, period_s, long_period_s=None):
        self.set({PERIOD: period_s, LONG_PERIOD: long_period_s})

    def set(self, objects):
        self.objects |= objects
        (self.folder / "draft").write_text(json.dumps(self.objects))
        (self.folder / "draft").replace(self.folder / "objects.json")


class Terminal(Peer):
    """A pseudo-terminal under a name that outlives it, as a USB adapter's does."""

    def __init__(self, path):
        self.path = Path(path)

    def start(self):
        self.far_end, self._near_end = os.openpty()
        tty.setraw(self._near_end)
        self.path.symlink_to(os.ttyname(self._near_end))

    def stop(self):
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self.far_end)
            os.close(self._near_end)

    def send(self, data):
        os.write(self.far_end, data)


class NullModem(Peer):
    """Two serial ports, joined."""

    def __init__(self, folder):
        self.ends = Terminal(folder / "ttyA"), Terminal(folder / "ttyB")

    def start(self):
        for end in self.ends:
            end.start()
        self._running = True
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def stop(self):
        self._running = False
        self._thread.join()
        for end in self.ends:
            end.stop()

    def _carry(self):
        first, second = (end.far_end for end in self.ends)
        while self._running:
            for ready in select.select([first, second], [], [], 0.05)[0]:
                os.write(second if ready == first else first, os.read(ready, 4096))


class CounterModule(Peer):
    """A pymodbus server, unit 1, on TCP or a serial port. `asked` lists its requests."""

    def __init__(self, size=8, serial_port=None):
        self.holding, self.input, self.asked = [0] * size, [0] * size, []
        self._serial_port, self._port = serial_port, free_port()
        self.address = f"127.0.0.1:{self._port}"

    def count(self, address, passed):
        self.holding[address] = (self.holding[address] + passed) % 2**16

    def start(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._serve(), self._loop).result(60)

    def stop(self):
        if not self._loop.is_closed():
            asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(60)
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _serve(self):
        from pymodbus.server import ModbusSerialServer, ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        block = SimData(0, count=len(self.holding), datatype=DataType.REGISTERS)
        device = SimDevice(1, simdata=[block], action=self._refresh)
        if self._serial_port:
            self._server = ModbusSerialServer(device, port=str(self._serial_port), baudrate=9600)
        else:
            self._server = ModbusTcpServer(device, address=("127.0.0.1", self._port))
        await self._server.serve_forever(background=True)

    async def _refresh(self, function, _first, address, count, registers, _written):
        registers[: len(self.holding)] = self.input if function == 4 else self.holding
        self.asked.append((function, address, count))
