import socket
from contextlib import ExitStack

import pytest
from pymodbus.client import ModbusTcpClient

from edgefc.agent.modbus.server import MAX_CLIENTS, ModbusOutput, RegisterServer
from edgefc.core.errors import EdgefcError
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Forecast
from tests.support.brokers import free_port
from tests.support.controllers import NOON, HandClock


def forecast(station, value=(41.23, 0, 9e5), role="own", interval_s=300):
    return Forecast(
        station=station,
        device="cabinet-7",
        role=role,
        measure="count",
        origin=to_time(NOON),
        interval_s=interval_s,
        model="blend",
        model_version=70_000,
        basis="partial",
        value=list(value),
        level=0.9,
        lower=[one / 2 for one in value],
        upper=[one + 10 for one in value],
    )


class Served(ExitStack):
    def __init__(self, own=("north",), order_file=None, **keys):
        super().__init__()
        self.port, self.clock = free_port(), HandClock(NOON + 307)
        settings = ModbusOutput(listen=f"127.0.0.1:{self.port}", **keys)
        self.server = RegisterServer(settings, own, self.clock.wall, order_file)
        self.server.start()
        self.callback(self.server.close)
        self.client = self.enter_context(ModbusTcpClient("127.0.0.1", port=self.port, timeout=60))

    def block(self, number):
        return self.client.read_holding_registers(100 * number, count=100).registers

    def names(self):
        blocks = (self.block(number + 1) for number in range(self.block(0)[1]))
        text = self.client.DATATYPE.STRING
        return [self.client.convert_from_registers(block[70:], text) for block in blocks]


@pytest.fixture
def served():
    with Served() as served:
        yield served


def test_a_client_reads_a_forecast_and_its_age(served):
    assert served.block(0)[:5] == [1, 1, 100, *divmod(NOON + 307, 65536)]
    assert (served.block(1)[0], served.block(1)[10]) == (0, 65535)
    served.server.update([forecast("north")])
    block = served.block(1)
    assert block[:10] == [2, 1, 7, *divmod(NOON, 65536), 300, 3, 10, 1, 4464]
    assert (block[10:14], block[30], block[50]) == ([412, 0, 65534, 65535], 206, 512)
    served.clock.advance(600)
    assert served.client.read_input_registers(102, device_id=9).registers == [607]
    assert served.client.read_holding_registers(99, count=3).registers == [0, 2, 1]


def test_hourly_counts_are_whole_vehicles_so_that_they_fit(served):
    served.server.update([forecast("north", [7200] * 96, interval_s=3600)])
    assert served.block(1)[5:11] == [3600, 20, 1, 1, 4464, 7200]


def test_a_station_keeps_its_block_through_new_neighbors_and_a_restart(tmp_path):
    with Served(["west", "north"], tmp_path / "order") as served:
        served.server.update([forecast("Münster", role="neighbor")])
        served.server.update([forecast("east", role="neighbor")])
        assert served.names() == ["west", "north", "Münster", "east"]
    with Served(["new", "north"], tmp_path / "order") as served:
        assert served.names() == ["west", "north", "Münster", "east", "new"]
    (tmp_path / "order").write_text('{"version": 2}')
    with pytest.raises(EdgefcError, match="version 2"):
        Served(order_file=tmp_path / "order")


def test_listed_stations_are_the_whole_map():
    with Served(stations=("east", 716414)) as served:
        served.server.update([forecast("north"), forecast("716414", role="neighbor")])
        assert served.names() == ["east", "716414"]
        assert served.block(2)[1] == 2


def test_writes_and_registers_past_the_map_are_refused(served):
    assert served.client.write_register(110, 5).exception_code == 1
    assert served.client.write_registers(110, [5, 6]).exception_code == 1
    assert served.client.read_holding_registers(199, count=2).exception_code == 2


def test_garbage_and_forgotten_connections_do_not_lock_a_client_out(served):
    for _ in range(MAX_CLIENTS + 4):
        link = served.enter_context(socket.create_connection(("127.0.0.1", served.port), 60))
    link.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 007e"))
    assert link.recv(9) == bytes.fromhex("0001 0000 0003 01 83 03")
    link.sendall(b"GET / H")
    assert link.recv(1) == b""
    with ModbusTcpClient("127.0.0.1", port=served.port, timeout=60) as client:
        assert client.read_holding_registers(0).registers == [1]


def test_a_port_that_is_taken_is_named(served):
    second = RegisterServer(ModbusOutput(listen=f"127.0.0.1:{served.port}"), [], lambda: None)
    with pytest.raises(EdgefcError, match="Address already in use"):
        second.start()
