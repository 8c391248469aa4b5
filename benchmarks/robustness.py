"""How a model holds up when readings go missing, a station falls silent or traffic changes.

Each case is played over a set's test span, and scored against the undamaged readings.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from benchmarks.sets import HORIZONS, SETS, DataSet
from edgefc import api
from edgefc.cli.terminal import note, print_table
from edgefc.core.arrays import Array, Floats
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, HOUR
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.engine import Engine
from edgefc.forecast.fitted import Fitted

REMOVED = 0.1  # of the readings, in training and after it
TURNS = 4  # every fourth station is silent at once
CASE_S = 2 * DAY  # of the test span, for silence and roadworks
ADAPTED_AFTER_S = 3 * HOUR
FOLLOWED_S = 6 * HOUR  # from the first changed reading, scored over four horizons


class Played(NamedTuple):
    """Forecasts from the last training slot on, while all their horizons are in the panel."""

    value: Floats  # origins × horizons × stations
    lower: Floats
    upper: Floats
    unusual: Array  # origins × stations


def play(bundle: Bundle, panel: Panel, frozen: bool = False) -> Played:
    engine = Engine(bundle, frozen)
    blocks = [engine.latest(), *engine.run(panel)]
    fields = (np.concatenate([getattr(b, name) for b in blocks]) for name in Played._fields)
    return Played(*(field[:-HORIZONS] for field in fields))


def mae(value: Floats, truth: Floats) -> float:
    return float(np.nanmean(np.abs(value - truth), dtype=float))


def coverage(played: Played, truth: Floats, cells: Any = ...) -> float:
    inside = (played.lower <= truth) & (truth <= played.upper)
    return float(inside[cells].sum() / np.isfinite(truth[cells]).sum())


def thinned(panel: Panel) -> Panel:
    removed = np.random.default_rng(0).random(panel.values.shape) < REMOVED
    return replace(panel, values=np.where(removed, np.float32(np.nan), panel.values))


def silent_in_turn(bundle: Bundle, panel: Panel, split: int) -> Played:
    """Each station's forecasts when it sends nothing after the training span."""
    turns = np.arange(len(panel.stations)) % TURNS
    fields: list[Any] = [0] * len(Played._fields)
    for turn in range(TURNS):
        values = panel.values.copy()
        values[split:, turns == turn] = np.nan
        played = play(bundle, replace(panel, values=values))
        fields = [np.where(turns == turn, *pair) for pair in zip(played, fields, strict=True)]
    return Played(*fields)


def halved(panel: Panel, row: int) -> Panel:
    """Every fourth station's readings halve for good. Counts stay whole, and as noisy as counts."""
    values = panel.values.copy()
    after = values[row:, ::TURNS]
    seen = ~np.isnan(after)
    if panel.measure == "count":
        after[seen] = np.random.default_rng(0).binomial(after[seen].astype(int), 0.5)
    else:
        after /= 2
    return replace(panel, values=values)


def roadworks(bundle: Bundle, panel: Panel, data_set: DataSet) -> dict[str, str]:
    """From 8:00 on the first day, and scored over the 24 hours after the model should adapt."""
    begin = 8 * HOUR // panel.interval_s
    first = begin + ADAPTED_AFTER_S // panel.interval_s
    cells = np.s_[first : first + DAY // panel.interval_s, :, ::TURNS]
    changed = halved(panel, data_set.split(panel) + begin)
    played, truth = play(bundle, changed), data_set.truth(changed)
    before = mae(play(bundle, panel).value[cells], data_set.truth(panel)[cells])
    soon = np.s_[begin + 1 : begin + 1 + FOLLOWED_S // panel.interval_s, :4, ::TURNS]
    held = changed.values[data_set.split(panel) - 1 :, None][soon]
    following = mae(played.value[soon], truth[soon]) / mae(held, truth[soon])
    return {
        "halved: the first 6 hours, over persistence": f"{following:.2f}",
        "halved: error, times the usual": f"{mae(played.value[cells], truth[cells]) / before:.2f}",
        "halved: covered": f"{coverage(played, truth, cells):.1%}",
    }


def silence(bundle: Bundle, panel: Panel, data_set: DataSet) -> dict[str, str]:
    truth, silent = data_set.truth(panel), silent_in_turn(bundle, panel, data_set.split(panel))
    usual = play(replace(bundle, model=Fitted("profile")), panel, frozen=True).value
    first = mae(silent.value[:, 0], truth[:, 0]) / mae(usual[:, 0], truth[:, 0])
    return {
        "silent, against its profile: next slot": f"{first - 1:+.1%}",
        "silent: all horizons": f"{mae(silent.value, truth) / mae(usual, truth) - 1:+.1%}",
        "silent: covered": f"{coverage(silent, truth):.1%}",
    }


def measure(model: str, data_set: DataSet, folder: Path) -> dict[str, str]:
    traffic = data_set.read(folder)
    panel, holed = traffic.panel, replace(traffic, panel=thinned(traffic.panel))
    bundle, from_holes = (api.train(t, model, until=data_set.test_from) for t in (traffic, holed))
    truth, plain = data_set.truth(panel), play(bundle, panel)
    error = mae(plain.value, truth)
    station_days = plain.unusual.size * panel.interval_s / DAY
    short = panel.between(end=bundle.info.trained_until + CASE_S)
    return {
        "MAE": f"{error:.3f}",
        "covered": f"{coverage(plain, truth):.1%}",
        "a tenth removed": f"{mae(play(from_holes, holed.panel).value, truth) / error - 1:+.1%}",
        **silence(bundle, short, data_set),
        **roadworks(bundle, short, data_set),
        "events per station and day": f"{np.count_nonzero(plain.unusual) / station_days:.3f}",
    }


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--set", "sets", multiple=True, type=click.Choice(SETS), default=tuple(SETS))
@click.option("--model", default="blend", show_default=True)
def main(folder: Path, sets: tuple[str, ...], model: str) -> None:
    results = {}
    for name in sets:
        results[name] = measure(model, SETS[name], folder)
        note(f"{name}: {results[name]}")
    rows = [[case, *(result[case] for result in results.values())] for case in results[sets[0]]]
    print_table([model, *results], rows)


if __name__ == "__main__":
    main()
