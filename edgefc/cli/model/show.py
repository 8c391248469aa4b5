"""`edgefc model show`."""

import json
from pathlib import Path
from typing import Any

import click

from edgefc.cli.model.listing import stored_bundles
from edgefc.cli.terminal import print_json, printable
from edgefc.core.errors import EdgefcError, listed
from edgefc.core.times import format_duration, format_time

LISTED_STATIONS = 12


@click.command()
@click.argument("model", metavar="[BUNDLE|NAME|RECIPE]", required=False)
@click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Show the bundle in service at this agent.toml or center.toml.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every station.")
def show(model: str | None, config: Path | None, as_json: bool) -> None:
    """Describe a bundle, or print a recipe with all its settings.

    \b
    Examples:
      edgefc model show traffic.bundle
      edgefc model show sfr > my-sfr.toml
    """
    from edgefc.training.recipes import is_bundle, load_recipe

    if model is not None and not is_bundle(model):
        table = load_recipe(model).table
        return print_json(table) if as_json else click.echo(_toml(table))
    if model is None and config is None:
        raise click.UsageError("Name a bundle or a recipe, or give --config.")
    path = Path(model) if model else _in_service(config or Path())
    facts = _facts(path)
    if as_json:
        return print_json(facts)
    for name, text in _in_words(facts).items():
        click.echo(f"{name:<10}{printable(text)}")
    return None


def _in_service(config: Path) -> Path:
    for _, path in stored_bundles(config):
        return path
    raise EdgefcError(f"{config}: there is no bundle yet. `edgefc status` may say why.")


def _facts(path: Path) -> dict[str, Any]:
    import msgspec

    from edgefc.forecast.bundles import container
    from edgefc.forecast.bundles.packing import read_bundle

    bundle, content = read_bundle(path), path.read_bytes()
    facts: dict[str, Any] = msgspec.to_builtins(bundle.info)
    spans = [(facts, "trained_from", "trained_until"), (facts["scores"], "start", "end")]
    for table, *keys in spans:
        if table:
            table.update({key: format_time(table[key]) for key in keys})
    return {
        "format": container.FORMAT,
        "bytes": len(content),
        "signed": container.is_signed(content),
        "members": list(bundle.model.members),
        **facts,
        "inputs": bundle.inputs(),
    }


def _in_words(facts: dict[str, Any]) -> dict[str, str]:
    targets, scores = facts["targets"], facts["scores"]
    members = f" ({', '.join(facts['members'])})" if facts["members"] else ""
    named = ", ".join(targets[:LISTED_STATIONS]) + ", ..." * (len(targets) > LISTED_STATIONS)
    interval = format_duration(facts["interval_s"])
    words = {
        "model": facts["model"] + members,
        "version": str(facts["model_version"]),
        "network": facts["network"] or "none, so only `model push` can take it to a device",
        "slots": f"{facts['horizons']} of {interval} ahead, in {facts['timezone']}",
        "stations": f"{len(targets):,}: {named}",
        "trained": f"{facts['trained_from']} until {facts['trained_until']}",
        "holidays": f"{len(facts['holidays']):,} dates",
        "file": f"{facts['bytes']:,} bytes, {'signed' if facts['signed'] else 'not signed'}",
    }
    if scores:
        words["held out"] = f"mean absolute error {scores['mae']:.4g} from {scores['start']}"
        if scores["last_value_mae"] is not None:
            words["held out"] += f"; the last value's is {scores['last_value_mae']:.4g}"
        for measure, own in list(scores["by_measure"].items())[1:]:
            words["held out"] += f"; of {measure}, scored apart, {own['mae']:.4g}"
    if facts["young"]:
        words["too new"] = f"{listed(facts['young'])}, which agents forecast cold"
    return words


def _toml(table: dict[str, Any]) -> str:
    def spell(value: Any) -> str:
        if isinstance(value, dict):
            pairs = (f"{json.dumps(k)} = {spell(v)}" for k, v in value.items() if v is not None)
            return f"{{ {', '.join(pairs)} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(spell, value))}]"
        return json.dumps(value, ensure_ascii=False)

    return "\n".join(f"{key} = {spell(value)}" for key, value in table.items())
