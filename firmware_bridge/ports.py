"""Addresses as users write them, and the sockets and serial ports behind them."""

import errno
import os
import socket
from typing import Any, Literal
from urllib.parse import urlsplit

from firmware_bridge.source import SourceError

Parity = Literal["none", "even", "odd"]


def is_serial(address: str) -> bool:
    """Whether an address names a serial port."""
    return address.startswith("/") or (address.startswith("COM") and address[3:].isdecimal())


def host_and_port(address: str, default_port: int | None) -> tuple[str, int]:
    """Split an address into its host and port.

    Raises ValueError, so that settings can check an address with it.
    """
    try:
        parts = urlsplit(f"//{address}")
        port = default_port if parts.port is None else parts.port
        if parts.hostname and port and parts.netloc == address and "@" not in address:
            return parts.hostname, port
    except ValueError:
        pass
    raise ValueError(
        f'"{address}" is not an address. Write it like "192.0.2.10:{default_port or 4001}"'
    )


def connect_tcp(address: str, default_port: int | None, timeout_s: float) -> socket.socket:
    """Open a connection, or raise a `SourceError` that says why not."""
    try:
        return socket.create_connection(host_and_port(address, default_port), timeout_s)
    except OSError as error:
        raise unreachable(address, error) from None


def unreachable(address: str, error: OSError) -> SourceError:
    """Why a device on the network could not be reached, and what to do."""
    if isinstance(error, socket.gaierror):
        return SourceError(f"{address}: the name does not resolve. Check it, or give a number.")
    if isinstance(error, ConnectionRefusedError):
        return SourceError(f"{address}: nothing listens there. Check the port and the device.")
    return SourceError(f"{address}: {error.strerror or error}. Check the cable and the address.")


def open_serial(path: str, baud: int, parity: Parity, stop_bits: int, timeout_s: float) -> Any:
    """Open a serial port for our use alone, or raise a `SourceError` that says why not."""
    import serial

    try:
        return serial.Serial(
            path,
            baud,
            parity=parity[0].upper(),
            stopbits=stop_bits,
            timeout=timeout_s,
            write_timeout=timeout_s,
            exclusive=True,
        )
    except (OSError, ValueError) as error:
        raise unopened(path, error, group="dialout") from None


def unopened(path: str, error: Exception, group: str) -> SourceError:
    """Why a device file did not open, and what to do."""
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN):
        return SourceError(f"{path}: it is in use. Stop the agent or program that has it.")
    fixes = {
        errno.EACCES: f'Add the user to the "{group}" group.',
        errno.ENOENT: "Plug it in, or mend the path.",
    }
    cause = os.strerror(number) if number else error
    return SourceError(f"{path}: {cause}. {fixes.get(number or 0, 'Check its settings.')}")
