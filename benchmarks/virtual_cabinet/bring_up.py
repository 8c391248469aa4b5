"""The cabinet's first day: the field guide's lines, a live controller, and a frozen agent."""

import time

import click

from benchmarks.virtual_cabinet.machine import PATIENCE_S, Machine
from benchmarks.virtual_cabinet.office import PERIOD_S, VEHICLES, Office, counting_controller
from tests.support.field_guide import guide_lines
from tests.support.waiting import wait_until

UNIT = "edgefc-agent"
FORECASTS = "edgefc/v1/+/forecast/+/+"
STATIONS = {"main-5th-north": (1, 2), "main-5th-south": (3, 4)}  # as in the guide


def require(condition: object, failure: str) -> None:
    """End the run unless the condition holds."""
    if not condition:
        raise click.ClickException(failure)


def unit_property(machine: Machine, name: str) -> str:
    """Return what systemd says of the agent's service."""
    return machine.run(f"systemctl show --value --property {name} {UNIT}")


def report_memory(machine: Machine, title: str) -> None:
    """Print the agent's peak resident memory, and what the machine has left."""
    pid = unit_property(machine, "MainPID")
    fields = machine.run(f"grep -hE 'VmHWM|MemAvailable' /proc/{pid}/status /proc/meminfo").split()
    peak, available = (int(kib) * 1024 / 1e6 for kib in fields[1::3])
    graphs = machine.run(f"grep -c onnxruntime /proc/{pid}/maps || true") != "0"
    click.echo(
        f"Memory {title}, {'with' if graphs else 'without'} onnxruntime: the agent peaks at "
        f"{peak:.0f} MB resident, and the machine has {available:.0f} MB available."
    )


def bring_up(machine: Machine, office: Office) -> None:
    """Follow the guide until the center has counts and forecasts, then freeze the agent."""
    with office.broker() as heard, office.center(), counting_controller(office.folder / "snmpd"):
        click.echo(machine.run("uname -srm; systemctl --version | head -1; python3 --version"))
        for line in guide_lines("In the cabinet"):
            click.echo(f"$ {line}\n{machine.run(line)}")
        _check_sandbox(machine)

        def whole_minutes() -> dict[str, float]:
            found = {r.station: r.value for r in office.archive.readings() if r.quality == "ok"}
            return found if found.keys() >= STATIONS.keys() else {}

        counts = wait_until(whole_minutes, "a whole minute in the archive", PATIENCE_S)
        for station, detectors in STATIONS.items():
            each = sum(VEHICLES[detector] for detector in detectors)
            passed = each * 60 // PERIOD_S
            click.echo(f"{station}: {passed} vehicles a minute; archived: {counts[station]:g}.")
            require(abs(counts[station] - passed) < each, "that is a whole period off")
        wait_until(lambda: heard.json(FORECASTS), "a forecast over TLS", PATIENCE_S)
        for line in ("edgefc status", "edgefc doctor"):
            click.echo(f"$ {line}\n{machine.run(line)}")
        report_memory(machine, "on a live controller")

        frozen, began = unit_property(machine, "MainPID"), time.monotonic()
        machine.run(f"kill -STOP {frozen}")
        while unit_property(machine, "NRestarts") == "0":
            require(time.monotonic() - began < PATIENCE_S, "the frozen agent was not restarted")
            time.sleep(5)
        restart_s = time.monotonic() - began
        machine.run(f"journalctl --unit {UNIT} | grep 'Watchdog timeout'")
        heard.messages.clear()
        own = "edgefc/v1/+/forecast/+/cabinet-7"
        wait_until(lambda: heard.json(own), "a forecast after the restart", PATIENCE_S)
        click.echo(
            f"The watchdog restarted a frozen agent in {restart_s:.0f} s. It forecasts again."
        )


def _check_sandbox(machine: Machine) -> None:
    pid = unit_property(machine, "MainPID")
    status = machine.run(f"cat /proc/{pid}/status").expandtabs(1)
    require("NoNewPrivs: 1" in status and "Seccomp: 2" in status, f"no sandbox:\n{status}")
    require("Uid: 0 " not in status, "the agent runs as root")
    machine.run(f"grep ' / / ro,' /proc/{pid}/mountinfo")
    click.echo("It runs as its own user, with a system call filter and a read-only root.")
