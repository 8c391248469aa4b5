"""What a forecast is made of, and which inputs a linear model leans on.

Inputs are ranked as the SFR paper does. A feature's score is the size of its coefficient once the
feature is scaled to run from 0 to 1, so it says how far that feature alone can move the forecast.
"""

import calendar
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from edgefc.core.arrays import Floats, Ints
from edgefc.core.errors import EdgefcError, UsageError, suggestion
from edgefc.core.times import format_time
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.partitioned import Partitioned
from edgefc.training.explain.breakdown import Breakdown, break_down

DAY_NAMES = (*calendar.day_name, "holiday")


class Feature(msgspec.Struct, frozen=True):
    """An input, and how far it can move the forecast."""

    name: str
    score: float


class Ranking(msgspec.Struct, frozen=True):
    """One station's inputs in one linear model, strongest first."""

    station: str
    model: str  # the bundle's, or the member's
    features: list[Feature]


class Explanation(msgspec.Struct, frozen=True):
    """What `model explain` prints."""

    model: str
    horizon: int | None  # None is the mean over all horizons
    rankings: list[Ranking]
    unexplained: list[str]  # members without coefficients to rank
    origin: str | None = None  # of the forecasts
    forecasts: list[Breakdown] = []


class _Place(NamedTuple):
    """One station's place in a model."""

    model: Fitted
    column: int
    stations: Sequence[str]  # the model's own station axis
    unit: float


Scores = dict[str, Floats]  # for each feature, by horizon


def explain_forecast(
    bundles: Sequence[Bundle],
    stations: Sequence[str] = (),
    horizon: int | None = None,
    top: int = 10,
) -> Explanation:
    """The forecasts from the bundles' newest slot, with the `top` inputs where they can be ranked.

    The first bundle is the trained one. A later one takes over the stations that it forecasts.
    """
    by_station = {station: bundle for bundle in bundles for station in bundle.info.targets}
    trained = bundles[0]
    _check(list(by_station), trained.info.horizons, stations, horizon)
    chosen = list(dict.fromkeys(stations or by_station))
    ranked = _ranked(trained, [s for s in chosen if by_station[s] is trained], horizon, top)
    forecasts = [break_down(by_station[station], station, horizon) for station in chosen]
    return msgspec.structs.replace(ranked, origin=format_time(trained.origin), forecasts=forecasts)


def explain(
    bundle: Bundle, stations: Sequence[str] = (), horizon: int | None = None, top: int = 10
) -> Explanation:
    """Rank the inputs of a linear model, for these stations or all that the bundle forecasts."""
    info = bundle.info
    _check(info.targets, info.horizons, stations, horizon)
    ranked = _ranked(bundle, stations or info.targets, horizon, top)
    if not ranked.rankings:
        raise EdgefcError(
            f'"{info.model}" has no coefficients that can be ranked. '
            "Train with --model sfr or --model tru-var to see which inputs matter."
        )
    return ranked


def _check(
    targets: Sequence[str], horizons: int, stations: Sequence[str], horizon: int | None
) -> None:
    if horizon is not None and not 1 <= horizon <= horizons:
        raise UsageError(f"the bundle has horizons 1 to {horizons}, not {horizon}.")
    for station in stations:
        if station not in targets:
            fix = suggestion(station, targets)
            raise UsageError(f'the bundle does not forecast station "{station}". {fix}')


def _ranked(bundle: Bundle, stations: Sequence[str], horizon: int | None, top: int) -> Explanation:
    info = bundle.info
    chosen = [station for station in stations if station not in info.segments]
    rankings, unexplained = [], set()
    for station, column in zip(chosen, info.columns(chosen).tolist(), strict=True):
        whole = _Place(bundle.model, column, info.stations, float(bundle.profile.unit[column]))
        for name, place in _single_models(info.model, whole):
            if place.model.kind in _SCORERS and not place.model.station_graphs:
                scores = _SCORERS[place.model.kind](place)
                rankings.append(Ranking(station, name, _rank(scores, horizon)[:top]))
            else:
                unexplained.add(name)
    return Explanation(info.model, horizon, rankings, sorted(unexplained))


def _single_models(name: str, place: _Place) -> Iterator[tuple[str, _Place]]:
    """The single models that forecast a station, by name."""
    if isinstance(place.model, Partitioned):
        for model, columns, core in place.model.parts():
            for column in np.flatnonzero(core & (columns == place.column)).tolist():
                stations = [place.stations[index] for index in columns]
                yield from _single_models(name, _Place(model, column, stations, place.unit))
    elif place.model.members:
        for member_name, member in place.model.members.items():
            yield from _single_models(member_name, place._replace(model=member))
    else:
        yield name, place


def _rank(scores: Scores, horizon: int | None) -> list[Feature]:
    sizes = np.abs(np.array(list(scores.values())))
    means = np.nan_to_num(sizes).mean(axis=1) if horizon is None else sizes[:, horizon - 1]
    features = [Feature(*pair) for pair in zip(scores, np.nan_to_num(means).tolist(), strict=True)]
    return sorted(features, key=lambda feature: -feature.score)


def _sfr(place: _Place) -> Scores:
    arrays = {name: array[..., place.column] for name, array in place.model.arrays.items()}
    lags = arrays["lags"] * arrays["range"]
    change = "change in " if place.model.settings["differencing"] else ""
    scores = _lags(f"{change}own", lags[:, :, 0])
    if (place.model.links["neighbors"][:, place.column] >= 0).any():
        scores |= _lags(f"{change}neighbors' mean", lags[:, :, 1])
    # A block of dummies also carries the constant, which says nothing, so it is taken out.
    slots, days = (arrays[name] - arrays[name].mean(axis=0) for name in ("slot", "day"))
    for index, effect in enumerate(slots):
        hour, minute = divmod(index * 24 * 60 // len(slots), 60)
        scores[f"slot {hour:02}:{minute:02}"] = effect
    return scores | {f"day {name}": effect for name, effect in zip(DAY_NAMES, days, strict=True)}


def _tru_var(place: _Place) -> Scores:
    model, count = place.model, place.model.settings["lags"]
    neighbors: Ints = model.links["neighbors"][:, place.column]
    weights = model.state["weights"][:, 1:, place.column] * place.unit
    scores: Scores = {}
    for index, column in enumerate([place.column, *neighbors[neighbors >= 0].tolist()]):
        block = weights[:, index * count : (index + 1) * count] * model.arrays["range"][column]
        scores |= _lags(f"station {place.stations[column]}" if index else "own", block)
    return scores


def _lags(source: str, block: Floats) -> Scores:
    """From horizons × lags, oldest first. Lag 0 is the origin."""
    return {f"{source}, lag {lag}": column for lag, column in enumerate(block.T[::-1])}


_SCORERS: dict[str, Callable[[_Place], Scores]] = {"sfr": _sfr, "tru_var": _tru_var}
