"""One agent in a cabinet, on the real clock. It takes two to three minutes, nearly all idle."""

import csv
import threading
import time
from contextlib import contextmanager

import pytest
from pymodbus.client import ModbusTcpClient

from tests.support.brokers import Embedded, Listener, free_port
from tests.support.commands import edgefc
from tests.support.controllers import Controller, CounterModule
from tests.support.daemons import Daemon, write_agent_config
from tests.support.waiting import wait_until

PERIOD_S = 10
PER_MINUTE = {"northbound": 6 * (3 + 4), "ramp": 6 * 5}


@contextmanager
def steady_traffic(controller, module):
    """The controller's periods end on the clock's grid; the ramp's vehicles come between."""

    def drive():
        half_s = PERIOD_S / 2
        tick = int(time.time() // half_s) + 1
        while not done.wait(tick * half_s - time.time()):
            if tick % 2:
                module.count(0, 5)
            else:
                controller.end_period({1: 3, 2: 4}, speeds={1: 100, 2: 100})
            tick += 1

    done = threading.Event()
    thread = threading.Thread(target=drive)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def whole_readings(listener, station):
    return [
        value
        for counts in listener.json(f"edgefc/v1/+/counts/{station}/+")[-1:]
        for value, quality in zip(counts["value"], counts["quality"], strict=True)
        if quality == "ok"
    ]


@pytest.mark.timeout(600)
def test_snmp_and_modbus_in_and_forecasts_out_as_registers(tmp_path):
    port = free_port()
    controller, module = Controller(tmp_path / "snmpd", PERIOD_S), CounterModule()
    module.holding[0] = 65500  # so that it wraps on the way
    with controller, module, Embedded() as broker, Listener(broker) as listener:
        config = write_agent_config(
            tmp_path,
            broker=broker.url,
            interval="1min",
            modbus_output={"listen": f"127.0.0.1:{port}"},
            source=[
                {"kind": "ntcip", **controller.keys, "stations": {"northbound": [1, 2]}},
                {"kind": "modbus", "address": module.address, "stations": {"ramp": [0]}},
            ],
        )
        agent = Daemon("agent", "run", "--config", config, log=tmp_path / "agent.log")
        with steady_traffic(controller, module), agent:
            for station, count in PER_MINUTE.items():
                whole = wait_until(lambda s=station: whole_readings(listener, s), station, 240)
                assert whole[0] == count
            with ModbusTcpClient("127.0.0.1", port=port, timeout=60) as client:
                for block, station in enumerate(PER_MINUTE, 1):
                    wait_until(lambda b=block, s=station: agrees(client, b, listener, s), station)
            assert agent.stop() == 0
    exported = csv.DictReader(edgefc("agent", "export", "--config", config).stdout.splitlines())
    assert {
        (row["station"], float(row["count"])) for row in exported if row["quality"] == "ok"
    } == {
        *PER_MINUTE.items(),
        ("northbound:occupancy", 10),
        ("northbound:speed", 50),
    }


def agrees(client, block, listener, station):
    """Whether the registers hold the forecast that was published, and that is near the flow."""
    registers = client.read_holding_registers(100 * block, count=100).registers
    return any(
        registers[10:22] == [round(10 * value) for value in forecast["value"]]
        and forecast["value"][0] == pytest.approx(PER_MINUTE[station], rel=0.5)
        and registers[2] < 120
        for forecast in listener.json(f"edgefc/v1/+/forecast/{station}/+")[-1:]
    )
