"""Whether a refit must be held back. Each measure is judged apart, since their units differ.

A refit makes two fits: one for validation that leaves out the newest readings, and the final one
that is published. Only the first has honest errors, so the gate judges those, and then checks that
nothing sets the final fit apart from it: neither the newest readings, nor a fault in the fitting.

An ordinary refit should go out, so every margin is wide.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from edgefc.center.models.replays import cold_errors, errors_since, load, sample
from edgefc.center.models.shift import SPAN_S, find_shift
from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import Calendar
from edgefc.core.readings import Measure
from edgefc.core.times import DAY, HOUR, format_time
from edgefc.forecast.bundles.bundle import Bundle, Info, MeasureScores
from edgefc.forecast.models import pretrained
from edgefc.training.parallel.network import Source
from edgefc.training.train import Trained
from edgefc.training.validation import Errors

CLEARLY_WORSE = 1.15  # times the error
MOST_HOURS = 0.75  # the share of them in which it must also be behind
FAR_WORSE = 1.5  # times the error, which is enough in any share of the hours
ODD_HOURS = 2  # the worst, which one incident may explain, do not count toward `FAR_WORSE`
LEAST_HOURS = 6
WORSE_THAN_PERSISTENCE = 1.05  # times its error, over a day or more
WORSE_THAN_PRETRAINED = 1.02  # a narrow margin, as that is published instead and nothing is lost
REPLAYED_S = 2 * DAY  # the newest, on which final fits are run

Worse = tuple[float, float]  # the refit's mean error, and its rival's


class Hourly(NamedTuple):
    """Two models' errors on the same readings, summed for each hour that has any."""

    scored: Floats
    new: Floats
    old: Floats

    def worse_by(self, margin: float) -> Worse | None:
        """Return both mean errors, if the new one is over `margin` times the old."""
        count = self.scored.sum()
        return _if_worse(self.new.sum() / count, self.old.sum() / count, margin) if count else None


def objection(
    refit: Trained, serving: Bundle | None, readings: Source, accepted_until: int | None = None
) -> str | None:
    """Return why the refit should be held back, or None. `serving` is the model in service.

    An operator has vouched for the readings up to `accepted_until`. An ordinary refit vouches for
    nothing, or daily ones would let a bad week through a day at a time.
    """
    return next(_objections(refit, serving, readings, accepted_until), None)


def loses_to_pretrained(refit: Trained, readings: Source) -> bool:
    """Whether a blend with the pretrained net did worse in validation than that net alone.

    Any other model is an operator's choice, which may have reasons other than its error.
    """
    bundle, info = refit.bundle, refit.bundle.info
    if not {"blend", pretrained.KIND} <= {part.kind for part in bundle.model.walk()}:
        return False
    stations = sample(info, set(info.by_measure().get(info.measure, ())).difference(info.young))
    if not stations or info.segments:
        return False
    start = int(refit.held_out.origins[0]) + info.interval_s
    alone = cold_errors(bundle, stations, readings, start, info.trained_until)
    return _by_hour(refit.held_out.of(stations), alone).worse_by(WORSE_THAN_PRETRAINED) is not None


def compare_errors(new: Errors, old: Errors) -> Worse | None:
    """Return both mean errors, if the new one is clearly worse where both forecast the same."""
    hours = _by_hour(new, old)
    if len(hours.scored) < LEAST_HOURS:
        return None
    ordinary = np.argsort(hours.new - hours.old)[:-ODD_HOURS]
    is_far_worse = Hourly._make(sums[ordinary] for sums in hours).worse_by(FAR_WORSE)
    is_steady = (hours.new > hours.old).mean() >= MOST_HOURS
    return hours.worse_by(CLEARLY_WORSE) if is_steady or is_far_worse else None


def compare_rehearsals(new: Info, old: Info, measure: Measure | None = None) -> Worse | None:
    """Compare the validation scores of two fits that end together, if they are of the same."""
    if not (scores := _alike_scores(new, old, measure or new.measure)):
        return None
    ours, theirs = (score.last_value_mae for score in scores)
    # The spans differ a little, and persistence's errors tell how much harder one is.
    harder = max(ours / theirs, 1) if ours and theirs else 1
    return _if_worse(scores[0].mae, scores[1].mae * harder, CLEARLY_WORSE)


def _objections(
    refit: Trained, serving: Bundle | None, readings: Source, accepted: int | None
) -> Iterator[str]:
    new = refit.bundle.info
    if serving and (serving.info.horizons, serving.info.measure) != (new.horizons, new.measure):
        serving = None  # the operator asked for something else, and the errors are not alike
    for measure, targets in new.by_measure().items():
        stations = sample(new, set(targets).difference(new.young))
        if not stations:
            continue
        of_measure = "" if measure == new.measure else f" of {measure.replace('_', ' ')}"
        if measure != "travel_time" and (shift := _shift(new, accepted, readings, stations)):
            yield f"the readings{of_measure} {shift}"
        judge = _Judge(refit, readings, measure, targets, stations)
        for worse, rival in judge.rivals(serving):
            if worse:
                ours, theirs = (f"{error:,.{0 if error >= 100 else 2}f}" for error in worse)
                yield (
                    f"its error on recent readings{of_measure} is {ours}, "
                    f"against {theirs} for {rival}"
                )


def _shift(new: Info, accepted: int | None, readings: Source, stations: list[str]) -> str | None:
    panel = load(readings, stations, new.trained_until - SPAN_S, new.trained_until)
    if not (shift := find_shift(panel, accepted)):
        return None
    return (
        f"since {format_time(shift.since)} are unlike those of any earlier week at "
        f'{len(shift.stations):,} of {len(stations):,} stations. At "{shift.stations[0]}" they are '
        f"{shift.ratio:.2g} times as high, and the new model would take that for typical"
    )


class _Judge:
    """Compares a refit with each of its rivals, on one measure."""

    def __init__(
        self,
        refit: Trained,
        readings: Source,
        measure: Measure,
        targets: list[str],
        sampled: list[str],
    ) -> None:
        self._refit, self._readings, self._measure = refit, readings, measure
        self._info, self._sampled = refit.bundle.info, sampled
        self._validated = refit.held_out.of(targets)
        self._validated_from = int(refit.held_out.origins[0]) + self._info.interval_s
        self._replayed_from = max(self._validated_from, self._info.trained_until - REPLAYED_S)

    def rivals(self, serving: Bundle | None) -> Iterator[tuple[Worse | None, str]]:
        """Yield for each rival whether the refit is too much worse, and the rival's name."""
        final = self._errors(self._refit.bundle, self._sampled, self._replayed_from)
        is_improvement = False
        if serving:
            worse, is_improvement = self._against_serving(serving, final)
            yield worse, f"version {serving.info.model_version}, which stays in service"
        if not is_improvement:  # which is worth having, however far it is from good
            yield self._against_persistence(), "persistence (holding the last value)"
        yield (
            _by_hour(final, self._validated).worse_by(FAR_WORSE),
            "its own validation fit, so the final fit went wrong",
        )

    def _against_serving(self, serving: Bundle, final: Errors) -> tuple[Worse | None, bool]:
        """Whether the refit is clearly worse, and whether it is clearly better."""
        new, old = self._info, serving.info
        known = set(old.targets).difference(old.young)
        shared = sample(new, known.intersection(self._validated.stations).difference(new.young))
        if not shared:
            return None, False
        if new.trained_until - old.trained_until >= LEAST_HOURS * HOUR:
            unseen = self._errors(serving, shared, max(old.trained_until, self._validated_from))
            if len(_by_hour(self._validated, unseen).scored) >= LEAST_HOURS:
                return _both_ways(self._validated, unseen)
        if _alike_scores(new, old, self._measure):
            pairs = (new, old), (old, new)
            worse, better = (compare_rehearsals(*pair, self._measure) for pair in pairs)
            return worse, better is not None
        # Too little is left that neither has seen, so they meet on what both have.
        if shared != self._sampled:
            final = self._errors(self._refit.bundle, shared, self._replayed_from)
        return _both_ways(final, self._errors(serving, shared, self._replayed_from))

    def _against_persistence(self) -> Worse | None:
        if (last_value := self._refit.last_value) is None:
            return None
        # A validation fit that never saw a Saturday says nothing of the final fit, which has.
        calendar, ours = self._refit.bundle.calendar, self._validated
        seen = np.arange(self._info.trained_from, self._validated_from, HOUR)
        hours_seen = np.bincount(_kind_of_day(calendar, seen), minlength=3)
        reach = ours.origins, ours.origins + self._info.horizons * self._info.interval_s
        is_fair = np.all([hours_seen[_kind_of_day(calendar, t)] >= 20 for t in reach], axis=0)
        ours = replace(ours, count=ours.count * is_fair[:, None])
        if len((hours := _by_hour(ours, last_value)).scored) >= 24:
            return hours.worse_by(WORSE_THAN_PERSISTENCE)
        return compare_errors(ours, last_value)

    def _errors(self, bundle: Bundle, stations: list[str], start: int) -> Errors:
        return errors_since(bundle, stations, self._readings, start, self._info.trained_until)


def _kind_of_day(calendar: Calendar, slots: Ints) -> Ints:
    """0 on a working day, 1 on a Saturday, and 2 on a Sunday or a holiday."""
    local = calendar.local(slots)
    return np.where(local.holiday, 2, np.maximum(local.weekday.astype(int) - 4, 0))


def _both_ways(new: Errors, old: Errors) -> tuple[Worse | None, bool]:
    return compare_errors(new, old), compare_errors(old, new) is not None


def _by_hour(new: Errors, old: Errors) -> Hourly:
    new, old = new.shared_with(old), old.shared_with(new)
    new_order, old_order = (np.argsort(np.array(e.stations, str)) for e in (new, old))
    alike = (new.count[:, new_order] == old.count[:, old_order]) & (old.count[:, old_order] > 0)
    hour = np.unique(new.origins // HOUR, return_inverse=True)[1]
    sums = [
        np.bincount(hour, np.where(alike, cells, 0).sum(axis=1))
        for cells in (new.count[:, new_order], new.total[:, new_order], old.total[:, old_order])
    ]
    return Hourly._make(column[sums[0] > 0] for column in sums)


def _alike_scores(new: Info, old: Info, measure: Measure) -> list[MeasureScores] | None:
    """Both bundles' validation scores, if they are of the same stations and nearly one span."""
    if not new.scores or not old.scores:
        return None
    same_stations = set(new.targets) - set(new.young) == set(old.targets) - set(old.young)
    if not same_stations or abs(new.scores.start - old.scores.start) >= LEAST_HOURS * HOUR:
        return None
    found = [info.scores.by_measure.get(measure) for info in (new, old) if info.scores]
    if len(old.by_measure()) == 1:  # as the first release wrote them, which pooled all measures
        found = [MeasureScores(s.mae, s.last_value_mae) for s in (new.scores, old.scores)]
    return [score for score in found if score] if all(found) else None


def _if_worse(new: float, old: float, margin: float) -> Worse | None:
    return (new, old) if new > margin * old + 0.01 else None  # forecasts have two decimals
