"""Forecasts as Modbus TCP registers, for the controller in the same cabinet.

The server knows the two functions that read registers and no others, so nothing can write to it.
That takes a page of code, where pymodbus's server would take 10 MB.
"""

import contextlib
import logging
import socket
import socketserver
import struct
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import msgspec

from edgefc.agent.modbus.register_map import MAX_STATIONS, read_registers
from edgefc.core.durable import write_file
from edgefc.core.errors import EdgefcError
from edgefc.protocol.messages import Forecast
from firmware_bridge.ports import host_and_port

log = logging.getLogger(__name__)

PORT = 5020  # Modbus's own 502 needs a privilege that the agent lacks
MAX_CLIENTS = 16  # one more replaces the oldest, which a rebooted controller may have left open
ORDER_VERSION = 1

HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
MAX_REQUEST = 253  # bytes
MAX_REGISTERS = 125
READ_FUNCTIONS = (3, 4)  # holding and input registers, which are the same here
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3

Read = Callable[[int, int], list[int] | None]


class ModbusOutput(msgspec.Struct, frozen=True, kw_only=True):
    """The `[modbus_output]` table of agent.toml."""

    listen: str = f"127.0.0.1:{PORT}"
    stations: Annotated[tuple[str | int, ...], msgspec.Meta(max_length=MAX_STATIONS)] = ()

    def __post_init__(self) -> None:
        host_and_port(self.listen, PORT)


class StoredOrder(msgspec.Struct):
    """Which station has which block of registers, as kept on disk."""

    version: int
    stations: list[str] = []


class RegisterServer:
    """Unless the settings list the stations, each keeps the block that it first got.

    `order_file` makes that last through a restart. `now` is the agent's clock.
    """

    def __init__(
        self,
        settings: ModbusOutput,
        own_stations: Sequence[str],
        now: Callable[[], float | None],
        order_file: Path | None = None,
    ) -> None:
        self._settings, self._now, self._order_file = settings, now, order_file
        self._order = tuple(map(str, settings.stations)) or _read_order(order_file)
        self._forecasts: dict[str, Forecast] = {}
        self._server: _Server | None = None
        self._make_room(own_stations)

    def start(self) -> None:
        listen = self._settings.listen
        try:
            self._server = _Server(host_and_port(listen, PORT), self._read)
        except OSError as error:
            raise EdgefcError(
                f"[modbus_output]: cannot listen on {listen}: {error.strerror}. "
                "Choose a free port above 1023, on an address of this machine."
            ) from None
        threading.Thread(target=self._server.serve_forever, name="registers", daemon=True).start()

    def update(self, forecasts: Sequence[Forecast]) -> None:
        """A station that is not among them keeps its last forecast, which grows old."""
        self._make_room(sorted(forecast.station for forecast in forecasts))
        self._forecasts = self._forecasts | {one.station: one for one in forecasts}

    def close(self) -> None:
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
            server.hang_up(keep=0)

    def _read(self, address: int, count: int) -> list[int] | None:
        return read_registers(address, count, self._order, self._forecasts, self._now())

    def _make_room(self, stations: Sequence[str]) -> None:
        order = tuple(dict.fromkeys([*self._order, *stations]))[:MAX_STATIONS]
        if self._settings.stations or order == self._order:
            return
        self._order = order
        if self._order_file:
            try:
                stored = StoredOrder(ORDER_VERSION, list(order))
                write_file(self._order_file, msgspec.json.encode(stored))
            except OSError as error:
                log.warning(
                    "%s: %s. Blocks may move at a restart.", self._order_file, error.strerror
                )


def _read_order(path: Path | None) -> tuple[str, ...]:
    if path is None or not path.exists():
        return ()
    try:
        stored = msgspec.json.decode(path.read_bytes(), type=StoredOrder)
    except (OSError, msgspec.DecodeError) as error:
        log.warning("%s: %s. Blocks are given out afresh; check the controller's.", path, error)
        return ()
    if stored.version > ORDER_VERSION:
        raise EdgefcError(
            f"{path}: version {stored.version} is newer than this edgefc. Upgrade it."
        )
    return tuple(stored.stations)


def answer(request: bytes, read: Read) -> bytes:
    """The response to one protocol data unit."""
    function = request[0]
    address, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
    if function not in READ_FUNCTIONS:
        problem = ILLEGAL_FUNCTION
    elif not 1 <= count <= MAX_REGISTERS:
        problem = ILLEGAL_VALUE
    elif (registers := read(address, count)) is None:
        problem = ILLEGAL_ADDRESS
    else:
        return struct.pack(f">BB{count}H", function, 2 * count, *registers)
    return bytes([function | 0x80, problem])


class _Connection(socketserver.StreamRequestHandler):
    server: "_Server"
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while len(header := self.rfile.read(HEADER.size)) == HEADER.size:
                transaction, protocol, length, unit = HEADER.unpack(header)
                if protocol != 0 or not 1 <= length - 1 <= MAX_REQUEST:
                    return
                if len(request := self.rfile.read(length - 1)) < length - 1:
                    return
                response = answer(request, self.server.read)
                self.wfile.write(HEADER.pack(transaction, 0, len(response) + 1, unit) + response)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True
    request_queue_size = MAX_CLIENTS

    def __init__(self, address: tuple[str, int], read: Read) -> None:
        self.read = read
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        self._clients: list[socket.socket] = []
        super().__init__(address, _Connection)

    def get_request(self) -> tuple[socket.socket, object]:
        client, address = self.socket.accept()
        self.hang_up(keep=MAX_CLIENTS - 1)
        self._clients.append(client)
        return client, address

    def hang_up(self, keep: int) -> None:
        self._clients = [client for client in self._clients if client.fileno() >= 0]
        while len(self._clients) > keep:
            with contextlib.suppress(OSError):
                self._clients.pop(0).shutdown(socket.SHUT_RDWR)
