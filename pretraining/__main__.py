"""Train the pretrained net on the open sets in FOLDER, and write its weights to OUT (.npy).

docs/benchmarks.md lists the sets. OUT is rewritten as training goes, so a run can be cut short.
"""

import time
from pathlib import Path

import click
import numpy as np

from benchmarks.sets import FOLDS
from edgefc.core.arrays import Floats
from edgefc.core.errors import EdgefcError
from edgefc.forecast.models.pretrained import weights
from pretraining import fitting
from pretraining.corpus import read_corpus

STEPS = 18_000


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(dir_okay=False, writable=True, path_type=Path))
@click.option("--leave-out", type=click.Choice(FOLDS), help="A fold of the sets not to train on.")
@click.option("--steps", type=click.IntRange(1), default=STEPS, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(folder: Path, out: Path, leave_out: str | None, steps: int, seed: int) -> None:
    if not out.parent.is_dir():
        raise click.UsageError(f"there is no folder {out.parent}. Make it first.")

    def report(step: int, loss: float, layers: dict[str, Floats]) -> None:
        with out.open("wb") as file:
            np.save(file, weights.flatten(layers))
        minutes = time.process_time() / 60
        click.echo(f"step {step} of {steps}: loss {loss:.4f}, {minutes:.1f} CPU minutes")

    try:
        sources = read_corpus(folder, FOLDS[leave_out] if leave_out else ())
    except EdgefcError as error:
        raise click.ClickException(str(error)) from None
    fitting.fit(list(sources.values()), steps, seed, report)


if __name__ == "__main__":
    main()
