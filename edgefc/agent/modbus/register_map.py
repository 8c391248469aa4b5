"""Which Modbus register holds what: a header, then one block for each station."""

import struct
from collections.abc import Mapping, Sequence

from edgefc.core.times import MINUTE
from edgefc.protocol.messages import Forecast

MAP_VERSION = 1
BLOCK = 100  # registers; one request reads a whole block, so it is never half old and half new
MAX_STATIONS = 2**16 // BLOCK - 1
STEPS = 20
NAME_BYTES = 60
NONE = 0xFFFF
TENTHS_UNTIL_S = 15 * MINUTE  # the count of a longer slot might not fit in tenths
BASES = ("live", "partial", "calendar", "cold")  # from 1; 0 is no forecast
ROLES = ("own", "neighbor")  # likewise


def read_registers(
    address: int,
    count: int,
    order: Sequence[str],
    forecasts: Mapping[str, Forecast],
    now: float | None,
) -> list[int] | None:
    """None if they reach past the last block."""
    first, last = address // BLOCK, (address + count - 1) // BLOCK
    if last > len(order):
        return None
    registers: list[int] = []
    for block in range(first, last + 1):
        if block == 0:
            registers += _padded([MAP_VERSION, len(order), BLOCK, *_words(now or 0)], BLOCK, 0)
        else:
            station = order[block - 1]
            registers += _forecast_registers(forecasts.get(station), now) + _name_registers(station)
    return registers[address % BLOCK :][:count]


def _forecast_registers(forecast: Forecast | None, now: float | None) -> list[int]:
    if forecast is None:
        return [0, 0, NONE, 0, 0, 0, 0, 1, 0, 0, *[NONE] * (3 * STEPS)]
    origin = forecast.origin.timestamp()
    scale = 10 if forecast.interval_s <= TENTHS_UNTIL_S else 1
    registers = [
        BASES.index(forecast.basis) + 1,
        ROLES.index(forecast.role) + 1,
        NONE if now is None else _word(now - origin - forecast.interval_s),
        *_words(origin),
        forecast.interval_s,
        min(len(forecast.value), STEPS),
        scale,
        *_words(forecast.model_version),
    ]
    for steps in (forecast.value, forecast.lower, forecast.upper):
        registers += _padded([_word(value * scale) for value in steps], STEPS, NONE)
    return registers


def _name_registers(station: str) -> list[int]:
    name = station.encode()[:NAME_BYTES].decode(errors="ignore").encode()
    return list(struct.unpack(f">{NAME_BYTES // 2}H", name.ljust(NAME_BYTES, b"\0")))


def _word(value: float) -> int:
    return min(max(round(value), 0), NONE - 1)


def _words(value: float) -> tuple[int, int]:
    """32 bits, the high word first."""
    return divmod(int(value) % 2**32, 2**16)


def _padded(registers: list[int], size: int, filler: int) -> list[int]:
    return (registers + [filler] * size)[:size]
