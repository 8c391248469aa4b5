"""Which inputs a linear model leans on, ranked as the SFR paper does.

A feature's score is the size of its coefficient once the feature is scaled to run from 0 to 1, so
it says how far that feature alone can move the forecast.
"""

import calendar
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.partitioned import Partitioned

DAY_NAMES = (*calendar.day_name, "holiday")


class Feature(msgspec.Struct, frozen=True):
    name: str
    score: float


class Ranking(msgspec.Struct, frozen=True):
    station: str
    model: str  # the bundle's, or the member's
    features: list[Feature]


class Explanation(msgspec.Struct, frozen=True):
    model: str
    horizon: int | None  # None is the mean over all horizons
    rankings: list[Ranking]
    unexplained: list[str]  # members without coefficients to rank


class _Seat(NamedTuple):
    """One station's place in a model."""

    model: Fitted
    column: int
    stations: Sequence[str]  # the model's own station axis
    unit: float


Scores = dict[str, Floats]  # for each feature, by horizon


def explain(
    bundle: Bundle, stations: Sequence[str] = (), horizon: int | None = None, top: int = 10
) -> Explanation:
    """The `top` features of these stations, by default of all that the bundle forecasts."""
    info = bundle.info
    if horizon is not None and not 1 <= horizon <= info.horizons:
        raise UsageError(f"the bundle has horizons 1 to {info.horizons}, not {horizon}.")
    for station in stations:
        if station not in info.targets:
            fix = suggestion(station, info.targets)
            raise UsageError(f'the bundle does not forecast station "{station}". {fix}')
    chosen = [s for s in stations or info.targets if s not in info.segments]
    rankings, unexplained = [], set()
    for station, column in zip(chosen, info.columns(chosen).tolist(), strict=True):
        whole = _Seat(bundle.model, column, info.stations, float(bundle.profile.unit[column]))
        for name, seat in _seats(info.model, whole):
            if seat.model.kind in _SCORERS and not seat.model.station_graphs:
                scores = _SCORERS[seat.model.kind](seat)
                rankings.append(Ranking(station, name, _rank(scores, horizon)[:top]))
            else:
                unexplained.add(name)
    if not rankings:
        raise EdgefcError(
            f'"{info.model}" has no coefficients that can be ranked. '
            "Train with --model sfr or --model tru-var to see which inputs matter."
        )
    return Explanation(info.model, horizon, rankings, sorted(unexplained))


def _seats(name: str, seat: _Seat) -> Iterator[tuple[str, _Seat]]:
    """The single models that forecast a station, by name."""
    if isinstance(seat.model, Partitioned):
        for model, columns, core in seat.model.parts():
            for column in np.flatnonzero(core & (columns == seat.column)).tolist():
                stations = [seat.stations[index] for index in columns]
                yield from _seats(name, _Seat(model, column, stations, seat.unit))
    elif seat.model.members:
        for member_name, member in seat.model.members.items():
            yield from _seats(member_name, seat._replace(model=member))
    else:
        yield name, seat


def _rank(scores: Scores, horizon: int | None) -> list[Feature]:
    sizes = np.abs(np.array(list(scores.values())))
    means = np.nan_to_num(sizes).mean(axis=1) if horizon is None else sizes[:, horizon - 1]
    features = [Feature(*pair) for pair in zip(scores, np.nan_to_num(means).tolist(), strict=True)]
    return sorted(features, key=lambda feature: -feature.score)


def _sfr(seat: _Seat) -> Scores:
    arrays = {name: array[..., seat.column] for name, array in seat.model.arrays.items()}
    lags = arrays["lags"] * arrays["range"]
    change = "change in " if seat.model.settings["differencing"] else ""
    scores = _lags(f"{change}own", lags[:, :, 0])
    if (seat.model.links["neighbors"][:, seat.column] >= 0).any():
        scores |= _lags(f"{change}neighbors' mean", lags[:, :, 1])
    # A block of dummies also carries the constant, which says nothing, so it is taken out.
    slots, days = (arrays[name] - arrays[name].mean(axis=0) for name in ("slot", "day"))
    for index, effect in enumerate(slots):
        hour, minute = divmod(index * 24 * 60 // len(slots), 60)
        scores[f"slot {hour:02}:{minute:02}"] = effect
    return scores | {f"day {name}": effect for name, effect in zip(DAY_NAMES, days, strict=True)}


def _tru_var(seat: _Seat) -> Scores:
    model, count = seat.model, seat.model.settings["lags"]
    neighbors: Ints = model.links["neighbors"][:, seat.column]
    weights = model.state["weights"][:, 1:, seat.column] * seat.unit
    scores: Scores = {}
    for place, column in enumerate([seat.column, *neighbors[neighbors >= 0].tolist()]):
        block = weights[:, place * count : (place + 1) * count] * model.arrays["range"][column]
        scores |= _lags(f"station {seat.stations[column]}" if place else "own", block)
    return scores


def _lags(source: str, block: Floats) -> Scores:
    """From horizons × lags, oldest first. Lag 0 is the origin."""
    return {f"{source}, lag {lag}": column for lag, column in enumerate(block.T[::-1])}


_SCORERS: dict[str, Callable[[_Seat], Scores]] = {"sfr": _sfr, "tru_var": _tru_var}
