import socket
import threading
from contextlib import contextmanager

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import SourceError
from firmware_bridge.modbus import ModbusSource, counted, plan_requests
from tests.firmware_bridge.rigs import ModbusRtu, ModbusTcp
from tests.support.controllers import CounterModule, open_source, vehicles


@pytest.fixture
def rig(wire):
    return wire(ModbusTcp)


def poll(source, seconds=2):
    source.context.clock.advance(seconds)
    return vehicles(source.read())


@given(st.sampled_from([16, 32]), st.integers(-200, 200), st.integers(0, 100))
def test_a_counter_wraps_without_loss(bits, near_zero, passed):
    before = near_zero % 2**bits
    assert counted(before, (before + passed) % 2**bits, bits, 2) == passed


@given(st.sets(st.integers(0, 200), min_size=1), st.sampled_from([1, 2]))
def test_requests_cover_the_counters_and_nothing_else(numbers, words):
    addresses = sorted(number * words for number in numbers)
    asked = [register for run in plan_requests(addresses, words) for register in run]
    assert asked == [address + word for address in addresses for word in range(words)]


def test_a_wrap_is_counted_and_a_reset_is_a_gap(rig):
    rig.peer.holding[1:3] = [65530, 3]
    source = rig.open()
    rig.peer.holding[1:3] = [4, 5]
    assert poll(source) == {"1": 10, "2": 2}
    rig.peer.holding[1:3] = [30000, 5]
    assert poll(source) == {"2": 0}
    rig.peer.holding[1:3] = [0, 6]  # the second looks innocent, but started over too
    assert poll(source) == {}
    rig.peer.holding[1:3] = [255, 6]
    assert poll(source) == {"1": 255, "2": 0}


@pytest.mark.parametrize(("order", "step"), [("big", 1), ("little", -1)])
def test_32_bits_carry_in_either_word_order_in_input_registers(rig, order, step):
    rig.peer.input[2:4] = [7, 65534][::step]
    source = rig.open(stations={"road": [2]}, bits=32, word_order=order, registers="input")
    rig.peer.input[2:4] = [8, 3][::step]
    assert poll(source) == {"2": 5}
    assert {function for function, *_ in rig.peer.asked} == {4}


def test_a_request_has_125_registers_at_most():
    with CounterModule(size=300) as module:
        stations = {"all": list(range(0, 300, 2))}
        open_source(ModbusSource, address=module.address, bits=32, stations=stations).close()
    assert [count for *_, count in module.asked] == [124, 124, 52]


def test_a_long_stall_is_a_gap(rig):
    source = rig.open()
    rig.count(40, 40)
    assert poll(source, seconds=3600) == {}


def test_a_register_that_is_not_there_is_explained(rig):
    with pytest.raises(SourceError, match="no holding registers 40001 to 40001"):
        rig.open(stations={"road": [40001]})


def test_without_stations_it_takes_the_first_registers_that_answer(rig):
    assert list(poll(rig.open(stations={}))) == list("01234567")


def test_a_device_that_never_answers_times_out():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        address = f"127.0.0.1:{mute.getsockname()[1]}"
        with pytest.raises(SourceError, match="no answer from unit 1"):
            open_source(ModbusSource, address=address, stations={"road": [0]}, timeout_s=0.05)


@contextmanager
def device_server(answer):
    """A box that passes each request to `answer`, and what that returns back."""

    def serve():
        with server.accept()[0] as connection:
            while request := connection.recv(256):
                connection.sendall(answer(request))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_rtu_frames_are_carried_over_tcp(wire):
    rig = wire(ModbusRtu)

    def carry(request):
        port.write(request)
        return port.read(9)

    with serial.Serial(rig.keys["address"], timeout=60) as port, device_server(carry) as address:
        source = rig.open(address=address, framing="rtu", timeout_s=60)
        rig.count(3, 4)
        assert poll(source) == {"1": 3, "2": 4}


@pytest.mark.parametrize(("code", "words"), [(10, "no path"), (11, "the device behind it")])
def test_a_gateways_exceptions_point_behind_the_gateway(code, words):
    with (
        device_server(lambda request: request[:4] + bytes([0, 3, 1, 0x83, code])) as address,
        pytest.raises(SourceError, match=f"exception {code}.*{words}"),
    ):
        open_source(ModbusSource, address=address, stations={"road": [0]})
