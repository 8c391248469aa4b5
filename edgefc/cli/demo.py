"""`edgefc demo`: run a small network on this machine."""

import logging
import signal
import sys
from contextlib import suppress

import click

USUAL_SECONDS = 40


@click.command()
@click.option(
    "--seconds",
    type=click.IntRange(1, 3600),
    metavar="N",
    help=f"Play for this long, then end. By default {USUAL_SECONDS}, and on a terminal the page "
    "then stays open until Ctrl-C.",
)
def demo(seconds: int | None) -> None:
    """Run a broker, a center and three agents on this machine, on real counts.

    A cabinet loses its link and a neighbor stands in, the backlog drains, a new model rolls out,
    and a lane closure raises an event. Nothing is left behind.

    \b
    Example:
      edgefc demo --seconds 30
    """
    from edgefc.demo.story import run_demo

    logging.getLogger("edgefc").setLevel(logging.ERROR)  # the broker takes a moment to come up
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.default_int_handler)
    linger = seconds is None and sys.stdin.isatty() and sys.stdout.isatty()
    with suppress(KeyboardInterrupt):
        run_demo(seconds or USUAL_SECONDS, click.echo, linger)
