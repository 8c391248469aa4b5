"""Each kind of source wired to a real peer, behind one face, for the checks that all must pass.

`send(first, second)` makes the device count so many on two detectors in a period, and moves the
clock. `unplug` and `plug` take the device away and bring it back.
"""

import os
import socket
import time
from contextlib import ExitStack
from datetime import UTC, datetime

import gpiod
from gpiod.line import Value

from firmware_bridge import find_kind
from tests.support.brokers import Listener, Mosquitto, need_mosquitto
from tests.support.controllers import (
    Controller,
    CounterModule,
    HandClock,
    NullModem,
    Terminal,
    open_source,
    protocol_line,
)
from tests.support.waiting import wait_until

PERIOD_S = 60


class Rig(ExitStack):
    detectors = ("1", "2")

    def __init__(self, folder, monkeypatch):
        super().__init__()
        self.folder, self.monkeypatch, self.clock = folder, monkeypatch, HandClock()

    def open(self, **more):
        keys = {"stations": {"road": list(self.detectors)}, **self.keys, **more}
        source = open_source(find_kind(self.kind), self.clock, **keys)
        self.callback(source.close)
        return source

    def send(self, first, second):
        self.count(first, second)
        self.clock.advance(PERIOD_S)

    def unplug(self):
        self.peer.stop()

    def plug(self):
        self.peer.start()


class Ntcip(Rig):
    kind = "ntcip"

    def wire(self):
        self.peer = self.enter_context(Controller(self.folder))
        self.keys = self.peer.keys | self.security()

    def security(self):
        return {}

    def count(self, first, second):
        self.peer.end_period({1: first, 2: second})


class NtcipV1(Ntcip):
    def security(self):
        return {"version": "1"}


class NtcipV3(Ntcip):
    def security(self):
        return {
            "version": "3",
            "user": "sealed",
            "auth_password_file": self.folder / "auth",
            "privacy_password_file": self.folder / "privacy",
        }


class ModbusTcp(Rig):
    kind = "modbus"

    def wire(self):
        self.peer = self.enter_context(CounterModule())
        self.keys = {"address": self.peer.address}

    def count(self, first, second):
        self.peer.count(1, first)
        self.peer.count(2, second)


class ModbusRtu(ModbusTcp):
    def wire(self):
        self.cable = self.enter_context(NullModem(self.folder))
        self.peer = self.enter_context(CounterModule(serial_port=self.cable.ends[0].path))
        self.keys = {"address": str(self.cable.ends[1].path)}

    def unplug(self):
        self.peer.stop()
        self.cable.stop()

    def plug(self):
        self.cable.start()
        self.peer.start()


class LinesSerial(Rig):
    kind = "lines"
    sequence = 0

    def wire(self):
        self.peer = self.enter_context(Terminal(self.folder / "ttyUSB0"))
        self.keys = {"address": str(self.peer.path)}

    def count(self, first, second):
        self.sequence += 1
        self.write(protocol_line(f"EFC1,{self.sequence},{PERIOD_S}000,1:{first},2:{second}"))

    def write(self, data):
        self.peer.send(data)


class LinesTcp(LinesSerial):
    port = 0

    def wire(self):
        self.plug()
        self.keys = {"address": f"127.0.0.1:{self.port}"}

    def open(self, **more):
        source = super().open(**more)
        self.connection = self.enter_context(self.server.accept()[0])
        return source

    def write(self, data):
        self.connection.sendall(data)

    def unplug(self):
        self.connection.close()
        self.server.close()

    def plug(self):
        self.server = self.enter_context(socket.create_server(("127.0.0.1", self.port)))
        self.port = self.server.getsockname()[1]


class Mqtt(Rig):
    kind = "mqtt"

    def wire(self):
        need_mosquitto()
        self.peer = self.enter_context(Mosquitto(self.folder))
        self.keys = {"broker": self.peer.url, "topic": "loops/#", "detector_field": "id"}

    def count(self, first, second):
        self.publish([{"id": 1, "count": first}, {"id": 2, "count": second}])

    def publish(self, *payloads, topic="loops/north", retain=False):
        with Listener(self.peer, "nothing") as client:
            for payload in payloads:
                client.publish(topic, payload, retain)


class Events(Rig):
    kind = "events"

    def wire(self):
        self.plug()
        self.keys = {"path": self.folder / "logs"}

    def count(self, first, second):
        passed = [(82, 1)] * first + [(82, 2)] * second
        with (self.folder / "logs" / "today.csv").open("a") as log:
            for tenth, (code, channel) in [*enumerate([(1, 4), *passed]), (599.9, (8, 4))]:
                moment = datetime.fromtimestamp(self.clock.wall() + tenth / 10, UTC)
                log.write(f"7,{moment:%Y-%m-%d %H:%M:%S.%f},{code},{channel}\n")

    def unplug(self):
        (self.folder / "logs").rename(self.folder / "unmounted")

    def plug(self):
        (self.folder / "logs").mkdir()


class Kernel:
    """Stands in for a request of GPIO lines, with the methods and events of gpiod's own."""

    def __init__(self):
        self.edges, self.sequences, self.held, self.gone = [], {}, False, False

    def request_lines(self, _path, config, consumer, event_buffer_size):
        self._check()
        self.config, self.sequences, self.held = config, {}, True
        return self

    def edge(self, offset, rising, at):
        sequence = self.sequences[offset] = self.sequences.get(offset, 0) + 1
        kind = gpiod.EdgeEvent.Type.RISING_EDGE if rising else gpiod.EdgeEvent.Type.FALLING_EDGE
        self.edges.append(gpiod.EdgeEvent(kind.value, int(at * 1e9), offset, 0, sequence))

    def get_values(self, offsets):
        return [Value.INACTIVE for _ in offsets]

    def wait_edge_events(self, timeout):
        self._check()
        return bool(self.edges)

    def read_edge_events(self, max_events):
        edges, self.edges = self.edges[:max_events], self.edges[max_events:]
        return edges

    def release(self):
        assert self.held
        self.held = False

    def __bool__(self):
        return self.held

    def stop(self):
        self.gone = True

    def start(self):
        self.gone = False

    def _check(self):
        if self.gone:
            raise OSError(19, os.strerror(19))


class Gpio(Rig):
    kind = "gpio"

    def wire(self):
        self.peer, self.keys = Kernel(), {}
        self.monkeypatch.setattr(gpiod, "request_lines", self.peer.request_lines)

    def count(self, first, second):
        for offset, passed in ((1, first), (2, second)):
            for vehicle in range(passed):
                self.peer.edge(offset, True, time.monotonic() - 59 + vehicle * 0.5)
                self.peer.edge(offset, False, time.monotonic() - 59 + vehicle * 0.5 + 0.3)


RIGS = [Ntcip, NtcipV1, NtcipV3, ModbusTcp, ModbusRtu, LinesSerial, LinesTcp, Mqtt, Events, Gpio]


def read_some(source):
    """The next samples. A source that waits for its device may give none at first."""
    return wait_until(source.read, "samples")
