"""`edgefc model list`."""

from pathlib import Path

import click

from edgefc.cli.terminal import note, print_json, print_table


@click.command("list")
@click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="An agent.toml or center.toml whose bundles to list.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def list_models(config: Path | None, as_json: bool) -> None:
    """List the recipes that ship with edgefc, or the bundles of a device or the center.

    \b
    Examples:
      edgefc model list
      edgefc model list --config agent.toml
    """
    rows = _bundles(config) if config else _recipes()
    if as_json:
        print_json(rows)
    elif rows:
        cells = [["-" if cell is None else cell for cell in row.values()] for row in rows]
        print_table([name.replace("_", " ") for name in rows[0]], cells)
    else:
        note("No bundle yet.")


def stored_bundles(config: Path) -> list[tuple[str, Path]]:
    """Each bundle's label and file, the one in service first."""
    from edgefc.cli.configs import is_center

    if is_center(config):
        from edgefc.center.models import published

        return published(config)
    from edgefc.agent.bundles import installed

    return installed(config)


def _recipes() -> list[dict[str, object]]:
    from edgefc.core.settings import read_toml
    from edgefc.training.recipes import shipped_recipes

    return [
        {"name": name, "description": read_toml(path).get("description", "")}
        for name, path in shipped_recipes().items()
    ]


def _bundles(config: Path) -> list[dict[str, object]]:
    from edgefc.core.times import format_time
    from edgefc.forecast.bundles.packing import read_info

    return [
        {
            "model_version": info.model_version,
            "state": label,
            "model": info.model,
            "stations": len(info.targets),
            "trained_until": format_time(info.trained_until),
            "held_out_mae": info.scores and round(info.scores.mae, 3),
        }
        for label, path in stored_bundles(config)
        for info in [read_info(path)]
    ]
