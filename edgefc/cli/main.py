"""The `edgefc` command: which module holds each subcommand, and how failures reach the user."""

import importlib
import os
import sys
from typing import Any

import click

from edgefc import __version__
from edgefc.core.errors import EdgefcError, UsageError, missing_library

# A subcommand's "module:function" in this package, and its line in the help.
Commands = dict[str, tuple[str, str]]

EXTRAS = {
    **dict.fromkeys(["gpiod", "pymodbus", "pysnmp", "serial"], "devices"),
    **dict.fromkeys(["dask", "distributed"], "cluster"),
    **dict.fromkeys(["amqtt", "fastexcel", "holidays", "onnx", "polars", "rich"], "center"),
    **dict.fromkeys(["scipy", "skl2onnx", "sklearn", "threadpoolctl"], "center"),
    **dict.fromkeys(["starlette", "uvicorn"], "center"),
}


class LazyGroup(click.Group):
    """A group of commands that imports each one only to run it."""

    def __init__(self, *args: Any, table: Commands, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.table = table

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.table)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.table:
            return None
        module, function = self.table[cmd_name][0].split(":")
        command: click.Command = getattr(importlib.import_module(f"edgefc.cli.{module}"), function)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, line) for name, (_, line) in self.table.items()])


@click.group(
    cls=LazyGroup,
    table={
        "list": (
            "model.listing:list_models",
            "List the recipes, or a state folder's bundles.",
        ),
        "show": ("model.show:show", "Describe a bundle or a recipe."),
        "explain": ("model.explain:explain", "Rank the inputs that a bundle leans on."),
        "sync": ("model.device:sync", "Fetch and install the newest bundle on this device."),
        "install": ("model.device:install", "Install a bundle file on this device."),
        "push": ("model.push:push", "Publish a bundle from the center, or refit now."),
        "rollback": ("model.rollback:rollback", "Go back to the previous bundle."),
        "import": ("model.import_graph:import_model", "Wrap your own ONNX graph in a bundle."),
    },
)
def model() -> None:
    """Look at models and move them between the center and devices.

    \b
    Example:
      edgefc model list
    """


@click.group(
    cls=LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    table={
        "demo": ("demo:demo", "Run a small network on real counts."),
        "convert": ("office.convert:convert", "Turn count files into one tidy CSV."),
        "inspect": ("office.inspect:inspect", "Show what to trust in count files."),
        "backtest": ("office.backtest:backtest", "Score models on your own counts."),
        "train": ("office.train:train", "Fit a model and write a bundle."),
        "forecast": ("office.forecast:forecast", "Forecast from a bundle."),
        "keygen": ("center.keygen:keygen", "Make the center's signing key."),
        "init": ("init:init", "Print a configuration to start from."),
        "agent": ("device.agent:agent", "Run the daemon in the cabinet."),
        "center": ("center.commands:center", "Run the center, and move its readings."),
        "model": ("main:model", "Look at models and move them around."),
        "status": ("device.status:status", "Show how an agent or the center is doing."),
        "doctor": ("device.doctor:doctor", "Check a set-up and say what to mend."),
        "watch": ("device.watch:watch", "Print forecasts as they are published."),
        "probe": ("device.probe:probe", "See a controller's detectors counting."),
    },
)
@click.version_option(__version__, prog_name="edgefc")
def cli() -> None:
    """Traffic forecasts made in the roadside cabinet.

    \b
    Example:
      edgefc backtest counts.csv --timezone America/Los_Angeles
    """


def main() -> None:
    """Run the command line, and show a failure as one line with no traceback."""
    # Our matrices are small: threads only spin, and on a device they take the controller's core.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        cli(prog_name="edgefc")
    except EdgefcError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except ModuleNotFoundError as error:
        extra = EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        _fail(f"this {missing_library(str(error.name), extra)}")
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}." if error.filename else f"{error}.")
    except MemoryError:
        _fail("out of memory. Give it fewer stations or a shorter span.")


def _fail(message: str, status: int = 1) -> None:
    click.echo(f"Error: {message}", err=True)
    sys.exit(status)
