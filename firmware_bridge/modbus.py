"""Counter modules and PLCs: running counters in Modbus registers, over TCP or RTU."""

import logging
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import msgspec

from firmware_bridge.ports import Parity, connect_tcp, host_and_port, is_serial, open_serial
from firmware_bridge.source import Context, LiveSettings, Sample, Seconds, Source, SourceError

PORT = 502
MAX_REGISTERS = 125  # in one request
ILLEGAL_ADDRESS = 2
DISCOVERED_REGISTERS = 16
ADVICE = {  # by exception code
    4: "The device reports a failure of its own. Check it, or restart it.",
    6: "The device is busy. Check what else polls it, or raise poll_s.",
    10: "The gateway has no path to this unit. Check unit, and the gateway's routes.",
    11: "The gateway answers, but the device behind it does not. Check unit, the serial cable, "
    "and the baud and parity that are set in the gateway.",
}

MAX_FLOW = 10  # vehicles a second on one counter; a dozen full lanes carry less
# A PLC may bring its register up to date only now and then, so a rise is allowed this many
# seconds of flow. A fall is more often a reset than a wrap, and is allowed fewer.
RISE_S, WRAP_S = 60, 10
MAX_STALL_S = 60  # after a poll this late, nobody knows when the vehicles came


class ModbusSettings(LiveSettings, frozen=True, kw_only=True):
    """The keys of a `modbus` source."""

    address: str
    unit: Annotated[int, msgspec.Meta(ge=0, le=255)] = 1
    registers: Literal["holding", "input"] = "holding"
    bits: Literal[16, 32] = 16
    word_order: Literal["big", "little"] = "big"  # big: the high word comes first
    poll_s: Annotated[float, msgspec.Meta(gt=0, le=60)] = 2
    timeout_s: Seconds = 2
    baud: Annotated[int, msgspec.Meta(gt=0)] = 9600
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1
    framing: Literal["tcp", "rtu"] | None = None  # "rtu" over TCP is for a serial device server

    def __post_init__(self) -> None:
        if not is_serial(self.address):
            host_and_port(self.address, PORT)
        elif self.framing == "tcp":
            raise ValueError('a serial port carries RTU frames. Remove framing = "tcp"')
        addresses = self.addresses
        if self.bits == 32 and (odd := {one + 1 for one in addresses} & set(addresses)):
            raise ValueError(
                f"register {min(odd)} is the second half of the 32-bit counter at {min(odd) - 1}. "
                "List only each counter's first register"
            )

    @property
    def words(self) -> int:
        """How many registers hold one counter."""
        return self.bits // 16

    @property
    def addresses(self) -> list[int]:
        """Each counter's first register, in order."""
        return self.numbers("register address", 0, 2**16 - self.words)


def counted(before: int, after: int, bits: int, elapsed_s: float) -> int | None:
    """Vehicles between two looks at a counter; None if no road could carry them."""
    difference = (after - before) % (1 << bits)
    allowed_s = max(elapsed_s, RISE_S if after >= before else WRAP_S)
    return difference if difference <= MAX_FLOW * allowed_s else None


def plan_requests(addresses: Sequence[int], words: int) -> list[range]:
    """Runs of registers without holes, since a device may refuse those that we don't need."""
    runs: list[range] = []
    for address in addresses:
        joins = runs and runs[-1].stop == address and len(runs[-1]) + words <= MAX_REGISTERS
        runs.append(range(runs.pop().start if joins else address, address + words))
    return runs


class ModbusSource(Source[ModbusSettings]):
    """Polls running counters, and gives their differences.

    It counts from its first look, so what passed while the device was away is a gap.
    """

    settings_type = ModbusSettings
    library = "pymodbus"

    def __init__(self, settings: ModbusSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.pause_s = settings.poll_s
        self._client = _connect(settings)
        try:
            self._addresses = settings.addresses or self._discover()
            self._at, self._counters = context.clock.monotonic(), self._read_counters()
        except BaseException:
            self.close()
            raise

    def read(self) -> list[Sample]:
        start, before = self._at, self._counters
        if self.context.clock.monotonic() <= start:  # a coarse clock; a sample needs a length
            return []
        self._at, self._counters = self.context.clock.monotonic(), self._read_counters()
        elapsed_s = self._at - start
        counts = {
            address: counted(before[address], after, self.settings.bits, elapsed_s)
            for address, after in self._counters.items()
        }
        stalled = elapsed_s > self.settings.poll_s + MAX_STALL_S
        if stalled or _was_reset(before, self._counters, counts):
            return []
        return [
            Sample(str(address), start, elapsed_s, count)
            for address, count in counts.items()
            if count is not None
        ]

    def close(self) -> None:
        self._client.close()

    def _read_counters(self) -> dict[int, int]:
        settings = self.settings
        words: dict[int, int] = {}
        for run in plan_requests(self._addresses, settings.words):
            if (registers := self._ask(run)) is None:
                raise SourceError(
                    f"{settings.address}: it has no {settings.registers} registers {run[0]} to "
                    f"{run[-1]}. Addresses count from 0, so 40001 is holding register 0."
                )
            words.update(zip(run, registers, strict=True))
        if settings.bits == 16:
            return words
        high, low = (0, 1) if settings.word_order == "big" else (1, 0)
        return {at: words[at + high] << 16 | words[at + low] for at in self._addresses}

    def _ask(self, run: range) -> list[int] | None:
        """None if the device has no such registers."""
        from pymodbus.exceptions import ModbusException

        settings = self.settings
        read = getattr(self._client, f"read_{settings.registers}_registers")
        try:
            answer = read(run.start, count=len(run), device_id=settings.unit)
        except (ModbusException, OSError):
            line = (
                ", baud, parity" if is_serial(settings.address) or settings.framing == "rtu" else ""
            )
            server = "" if line else ' A serial device server may need framing = "rtu".'
            raise SourceError(
                f"{settings.address}: no answer from unit {settings.unit}. "
                f"Check the cable{line} and unit.{server}"
            ) from None
        if answer.isError() and answer.exception_code == ILLEGAL_ADDRESS:
            return None
        if answer.isError() or len(answer.registers) != len(run):
            usual = "Check unit, and whether registers is holding or input."
            raise SourceError(
                f"{settings.address}: unit {settings.unit} answers with Modbus exception "
                f"{answer.exception_code}. {ADVICE.get(answer.exception_code, usual)}"
            )
        return list(answer.registers)

    def _discover(self) -> list[int]:
        words = self.settings.words
        firsts = range(0, DISCOVERED_REGISTERS, words)
        return [first for first in firsts if self._ask(range(first, first + words))] or [0]


def _was_reset(
    before: Mapping[int, int], after: Mapping[int, int], counts: Mapping[int, int | None]
) -> bool:
    """Whether all counters may have started over: one fell without wrapping, and none is high.

    One that was near 0 or near its top anyway would hide that by itself.
    """
    fell = any(counts[address] is None and after[address] < before[address] for address in after)
    return fell and max(after.values()) <= MAX_FLOW * RISE_S


def _connect(settings: ModbusSettings) -> Any:
    """We open the port ourselves, because pymodbus only logs why it could not."""
    from pymodbus import FramerType
    from pymodbus.client import ModbusSerialClient, ModbusTcpClient

    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it would repeat each of our errors
    address, timeout_s = settings.address, settings.timeout_s
    client: Any
    if is_serial(address):
        client = ModbusSerialClient(address, baudrate=settings.baud, timeout=timeout_s, retries=1)
        client.socket = open_serial(
            address, settings.baud, settings.parity, settings.stop_bits, timeout_s
        )
    else:
        host, port = host_and_port(address, PORT)
        framer = FramerType.RTU if settings.framing == "rtu" else FramerType.SOCKET
        client = ModbusTcpClient(host, port=port, framer=framer, timeout=timeout_s, retries=1)
        client.socket = connect_tcp(address, PORT, timeout_s)
    return client
