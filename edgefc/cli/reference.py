"""Prints docs/commands.md from the commands' own help: `make docs`."""

from collections.abc import Iterator

import click

from edgefc.cli.main import cli

INTRODUCTION = """\
# Commands

This page is made from the commands' help by `make docs`.

- Data goes to standard output; progress, warnings and errors go to standard error.
- The exit status is 0 for success, 1 for a failure and 2 for a wrong call.
- A time is ISO 8601. Without an offset it is local to `--timezone` or the configuration's zone.
- Only progress bars have color, and `NO_COLOR` turns that off.
- For completion in bash, add `eval "$(_EDGEFC_COMPLETE=bash_source edgefc)"` to `~/.bashrc`.
  For zsh and fish, use `zsh_source` and `fish_source`.
"""


def contexts(
    command: click.Command = cli, parent: click.Context | None = None, name: str = "edgefc"
) -> Iterator[click.Context]:
    """Yield a click context for every command, each group before its own commands."""
    context = click.Context(command, parent, name, terminal_width=96)
    yield context
    if isinstance(command, click.Group):
        for child in command.list_commands(context):
            if (subcommand := command.get_command(context, child)) and not subcommand.hidden:
                yield from contexts(subcommand, context, child)


def reference() -> str:
    """Return the text of docs/commands.md."""
    sections = (f"\n## {c.command_path}\n\n```text\n{c.get_help()}\n```\n" for c in contexts())
    return INTRODUCTION + "".join(sections)


if __name__ == "__main__":
    print(reference(), end="")
