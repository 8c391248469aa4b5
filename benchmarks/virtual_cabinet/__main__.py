"""Install the arm64 package on an emulated cabinet, and try it hard.

    make virtual-cabinet

It runs in a network namespace of its own, so the cabinet can reach nothing but the office and
the controller on that namespace's loopback, at their standard ports.
"""

import resource
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import click

from benchmarks.virtual_cabinet.bring_up import UNIT, bring_up, require
from benchmarks.virtual_cabinet.debian import SBIN
from benchmarks.virtual_cabinet.machine import Machine
from benchmarks.virtual_cabinet.office import Office
from benchmarks.virtual_cabinet.replay import DEVICE, Replay

Existing = click.Path(exists=True, resolve_path=True, path_type=Path)


@click.command()
@click.argument("debian", type=Existing)
@click.argument("package", type=Existing)
@click.option("--cuts", default=20, show_default=True, type=click.IntRange(0, 30))
def main(debian: Path, package: Path, cuts: int) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that QEMU ends with it
    alone = [name for _, name in socket.if_nameindex()] == ["lo"]
    require(alone, "run this under: unshare --map-root-user --net")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True, env=SBIN)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        live = Office(scratch / "live", "1min", "cabinet-7")
        replay = Replay(Office(scratch / "replay", "15min", DEVICE))
        machine = Machine(debian, scratch, [package, live.join_file, *replay.carried])
        try:
            machine.power_on()
            bring_up(machine, live)
            replay.compare_forecasts(machine)
            replay.cut_power(machine, cuts)
        except Exception:
            with suppress(RuntimeError):  # it may be off, or stuck
                click.echo(machine.run(f"journalctl --no-pager --lines 40 --unit {UNIT}"), err=True)
            raise
        finally:
            machine.cut_power()
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    click.echo(f"All held, in {(used.ru_utime + used.ru_stime) / 60:.0f} CPU minutes.")


if __name__ == "__main__":
    main()
