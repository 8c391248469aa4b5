"""What commands say: data to standard output, everything else to standard error."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import click

from edgefc.core.progress import Progress


def note(message: str) -> None:
    """Print a line to standard error."""
    click.echo(message, err=True)


def warn(message: str) -> None:
    """Print a warning to standard error."""
    click.echo(f"Warning: {message}", err=True)


def printable(text: str) -> str:
    """Spell out the control characters in users' text, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def print_json(report: object, timezone: str | None = None) -> None:
    """Print structs, dataclasses and plain values as indented JSON. NaN becomes null."""
    import msgspec

    content = msgspec.json.encode(in_zone(report, timezone), enc_hook=str)
    click.echo(msgspec.json.format(content).decode())


def in_zone(report: object, timezone: str | None) -> object:
    """A report for JSON, with each of its dated times in that zone if one is given."""
    from datetime import datetime

    import msgspec

    from edgefc.core.times import format_time

    def shift(value: object) -> object:
        if isinstance(value, dict):
            return {key: shift(one) for key, one in value.items()}
        if isinstance(value, list | tuple):
            return list(map(shift, value))
        return format_time(value.timestamp(), timezone) if isinstance(value, datetime) else value

    if timezone is None:
        return report
    return shift(msgspec.to_builtins(report, builtin_types=[datetime], enc_hook=str))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, with numbers to the right."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    layout = [
        (max(map(len, [title, *column])), all(map(_is_number, column)))
        for title, *column in zip(header, *cells, strict=True)
    ]
    for row in [header, *cells]:
        padded = (
            cell.rjust(width) if numeric else cell.ljust(width)
            for cell, (width, numeric) in zip(row, layout, strict=True)
        )
        click.echo("  ".join(padded).rstrip())


def _is_number(cell: str) -> bool:
    return not cell.strip("0123456789.,%+-")


@contextmanager
def show_progress() -> Iterator[Progress]:
    """Show a bar on a terminal; elsewhere, a line for each task that runs long."""
    if not sys.stderr.isatty():
        yield _logged_progress()
        return
    import rich.console
    import rich.markup
    import rich.progress

    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(console=console, transient=True, redirect_stdout=False) as bar:
        row = bar.add_task("", total=None)
        yield lambda task, done, total: bar.update(
            row, description=rich.markup.escape(task), completed=done, total=total
        )


def _logged_progress(every_s: float = 5) -> Progress:
    import time

    last = time.monotonic()

    def report(task: str, done: float, total: float) -> None:
        nonlocal last
        if time.monotonic() - last >= every_s:
            last = time.monotonic()
            note(f"{task}: {done / max(total, 1e-9):.0%}")

    return report
