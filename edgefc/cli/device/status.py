"""`edgefc status`. To answer at once, it imports neither NumPy, paho nor sqlite-utils."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import either_config_option, is_center, load_agent_config
from edgefc.cli.terminal import print_json, print_table, printable

if TYPE_CHECKING:
    from edgefc.agent.config import AgentConfig
    from edgefc.agent.status.report import Report

RECENT_S = 12 * 3600


@click.command()
@either_config_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--local-time", is_flag=True, help="Print local times with their offset, not UTC.")
def status(config_path: Path, as_json: bool, local_time: bool = False) -> None:
    """Show how an agent or the center is doing, whether it is running or not.

    Of a running agent it shows each station's vehicles so far in this interval, its last reading,
    and the forecast for the interval after that with its prediction interval.

    \b
    Examples:
      edgefc status --config agent.toml
      edgefc status --config center.toml --json
    """
    if is_center(config_path):
        from edgefc.cli.center.reports import print_status

        print_status(config_path, as_json, local_time)
        return
    from edgefc.agent.status.report import read_report

    config = load_agent_config(config_path)
    report = read_report(config)
    zone = config.timezone if local_time else None
    if as_json:
        print_json(report, zone)
        return
    for label, text in _headlines(config, report, zone).items():
        click.echo(f"{label:<10} {printable(text)}")
    if report.detectors:
        click.echo()
        header = ["station", "so far", "last reading", "forecast", "health"]
        print_table(header, _station_rows(report, zone))
    problems = list(report.problems)
    if report.refused:
        problems.append(f"Bundle {report.refused.model_version} {report.refused.reason}.")
    if problems:
        click.echo("\n" + "\n".join(f"! {printable(problem)}" for problem in problems))


def _headlines(config: "AgentConfig", report: "Report", zone: str | None) -> dict[str, str]:
    from edgefc.core.times import format_time

    lines = {
        "device": f"{config.device}, in {config.network}",
        "agent": "running" if report.running else "not running",
    }
    if report.running:
        link = "connected" if report.online else "not connected"
        lines["broker"] = f"{link} to {config.address}" if config.broker else "none is set"
    if report.running and config.broker:
        lines["center"] = "answering" if report.center_answers else "not heard from"
    trial = ", on trial" if report.on_trial else ""
    model = f"{report.model}, version {report.model_version}{trial}"
    lost = f"; {report.lost:,} were lost" if report.lost else ""
    last_slot = report.last_slot and format_time(report.last_slot.timestamp(), zone)
    lines |= {
        "model": model if report.model_version else "cold: no bundle yet",
        "last slot": last_slot or "none yet",
        "backlog": f"{report.backlog:,} readings for the center{lost}",
    }
    if report.next_forecast and report.time:
        due = report.next_forecast.timestamp()
        minutes, seconds = divmod(max(round(due - report.time.timestamp()), 0), 60)
        wait = f"in {minutes}:{seconds:02}" if minutes or seconds else "once the sources report"
        lines["forecast"] = f"the next is due at {format_time(due, zone)}"
        lines["forecast"] += "" if report.replay else f", {wait}"
    return lines


def _station_rows(report: "Report", zone: str | None) -> Iterator[list[str]]:
    """A source has only a health. A dash is unknown, and never zero."""
    from edgefc.core.times import format_time

    def clock(time: float) -> str:
        """Only the time of day, where the lines above give the date."""
        recent = report.time and abs(time - report.time.timestamp()) < RECENT_S
        text = format_time(time, zone)
        return text[11:16] + ("" if zone else "Z") if recent else text

    forecasts = {one.station: one for one in report.forecasts}
    for name, health in report.detectors.items():
        if (counted := report.counts.get(name)) is None:
            yield [name, "", "", "", health]
            continue
        so_far, last, ahead = "-" if counted.so_far is None else f"{counted.so_far:.0f}", "-", "-"
        if counted.slot:
            doubt = "" if counted.quality == "ok" else f", {counted.quality}"
            last = f"{counted.value:.0f} at {clock(counted.slot.timestamp())}{doubt}"
        if one := forecasts.get(name):
            slot = clock(one.origin.timestamp() + one.interval_s)
            ahead = f"{one.value[0]:.0f} ({one.lower[0]:.0f} to {one.upper[0]:.0f}) at {slot}"
            ahead += "" if one.basis == "live" else f", {one.basis}"
        yield [name, so_far, last, ahead, health]
