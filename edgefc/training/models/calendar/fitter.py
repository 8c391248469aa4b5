"""Calendar models of one record, with any choice of estimators."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.calendar import correction_unit, forecast, scope_of, usual_week
from edgefc.forecast.models.calendar.features import slot_features, slot_flags
from edgefc.training.models.calendar.estimators import BATCH, Rows, fit_net, fit_trees
from edgefc.training.models.calendar.history import DailyHistory
from edgefc.training.models.calendar.settings import Candidate, Settings
from edgefc.training.models.calendar.week import fit_mean, fit_week, recency, with_levels

ROWS_PER_DAY = 48  # drawn as examples: the estimators learn about days, and the week has the detail
MOST_ROWS = 40_000


@dataclass(frozen=True)
class Fitter:
    """Fits calendar models to one history, sharing the work that all candidates need."""

    record: DailyHistory
    settings: Settings
    starts: Mapping[str, Fitted] = field(default_factory=dict)  # nets to go on from, by name

    def fit(self, chosen: Sequence[Candidate]) -> Fitted:
        """Fit these candidates, and return the model that averages them."""
        record = self.record
        if chosen[0].estimator == "mean":
            return fit_mean(record)
        members = {}
        for candidate in chosen:
            parts = dict(self._members(candidate))
            for name, part in parts.items():
                members[name] = replace(part, settings={"share": 1 / len(parts) / len(chosen)})
        model = replace(self._week[0], members=members)
        return with_levels(model, record, forecast(model, record.calendar, record.local))

    def _members(self, candidate: Candidate) -> Iterator[tuple[str, Fitted]]:
        settings, estimator = self.settings, candidate.estimator
        if estimator == "weekly":
            return
        sees_trend = settings.trend in ("all", estimator)
        examples = self._examples if sees_trend else self._examples.without_trend()
        if estimator in ("tree", "extra-trees"):
            trees = 1 if estimator == "tree" else settings.trees
            yield str(candidate), fit_trees(examples, trees, candidate.leaf, candidate.depth)
        else:
            steps = min(settings.epochs * len(examples.features) // BATCH, settings.steps)
            for seed in range(settings.nets if estimator == "ensemble" else 1):
                name = f"{candidate}, net {seed + 1}" if estimator == "ensemble" else str(candidate)
                start = self.starts.get(name)
                yield name, fit_net(examples, candidate.layers, steps, seed, start)

    @cached_property
    def _week(self) -> tuple[Fitted, Floats]:
        return fit_week(self.record)

    @cached_property
    def _examples(self) -> Rows:
        """What the usual week leaves unexplained, weighted so that the loss is absolute error."""
        model, drift = self._week
        count = min(ROWS_PER_DAY * len(self.record.days), MOST_ROWS)
        rows = np.sort(np.random.default_rng(0).permutation(len(drift))[:count])
        record, drift = self.record.take(rows), drift[rows]
        usual, day_off = usual_week(model, record.calendar, record.local)
        unit = correction_unit(model, usual)
        weights = ~np.isnan(record.values) * drift * recency(record) * unit / unit.mean(axis=0)
        return Rows(
            features=slot_features(record.calendar, record.local, scope_of(model), day_off),
            targets=np.nan_to_num((record.values / drift - usual) / unit),
            weights=weights / weights[weights > 0].mean(),
            slot_flags=slot_flags(record.calendar),
        )
