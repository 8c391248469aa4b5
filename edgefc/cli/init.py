"""`edgefc init`: print a configuration to start from."""

from pathlib import Path

import click

PACKAGE = Path(__file__).parents[1]


@click.command()
@click.argument("kind", type=click.Choice(["agent", "center"]))
def init(kind: str) -> None:
    """Print a commented configuration to start from.

    \b
    Example:
      edgefc init agent > agent.toml
    """
    click.echo((PACKAGE / kind / f"{kind}.toml").read_text(encoding="utf-8"), nl=False)
