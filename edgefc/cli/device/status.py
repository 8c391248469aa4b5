"""`edgefc status`. To answer at once, it imports neither NumPy, paho nor sqlite-utils."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from edgefc.cli.configs import either_config_option, is_center, load_agent_config
from edgefc.cli.terminal import print_json, print_table, printable

if TYPE_CHECKING:
    from edgefc.agent.config import AgentConfig
    from edgefc.agent.status.report import Report


@click.command()
@either_config_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def status(config_path: Path, as_json: bool) -> None:
    """Show how an agent or the center is doing, whether it is running or not.

    \b
    Examples:
      edgefc status --config agent.toml
      edgefc status --config center.toml --json
    """
    if is_center(config_path):
        from edgefc.cli.center.reports import print_status

        print_status(config_path, as_json)
        return
    from edgefc.agent.status.report import read_report

    config = load_agent_config(config_path)
    report = read_report(config)
    if as_json:
        print_json(report)
        return
    for label, text in _headlines(config, report).items():
        click.echo(f"{label:<10} {printable(text)}")
    if report.detectors:
        click.echo()
        print_table(["station", "health"], report.detectors.items())
    problems = list(report.problems)
    if report.refused:
        problems.append(f"Bundle {report.refused.model_version} {report.refused.reason}.")
    if problems:
        click.echo("\n" + "\n".join(f"! {printable(problem)}" for problem in problems))


def _headlines(config: "AgentConfig", report: "Report") -> dict[str, str]:
    from edgefc.core.times import format_time

    lines = {
        "device": f"{config.device}, in {config.network}",
        "agent": "running" if report.running else "not running",
    }
    if report.running:
        link = "connected" if report.online else "not connected"
        lines["broker"] = f"{link} to {config.address}" if config.broker else "none is set"
        lines["center"] = "answering" if report.center_answers else "not heard from"
    trial = ", on trial" if report.on_trial else ""
    model = f"{report.model}, version {report.model_version}{trial}"
    lost = f"; {report.lost:,} were lost" if report.lost else ""
    return lines | {
        "model": model if report.model_version else "cold: no bundle yet",
        "last slot": format_time(report.last_slot.timestamp()) if report.last_slot else "none yet",
        "backlog": f"{report.backlog:,} readings for the center{lost}",
    }
