"""Fits the `segments` model: one set of boosted trees for every segment and horizon."""

from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta
from sklearn.ensemble import HistGradientBoostingRegressor

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import LocalTime
from edgefc.core.errors import UsageError
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models.segments.features import Scene, is_day_off, segment_columns
from edgefc.training import train
from edgefc.training.data import TrainingData
from edgefc.training.models.segments.tables import fit_tables, usual_times
from edgefc.training.onnx_export import export
from edgefc.training.recipes import Member, member_recipe

FEATURE_SHARE = 0.3  # tried at each split
FEWEST_IN_LEAF = 100
ROWS_PER_TREE = 100  # a few days of travel times cannot feed hundreds of trees
REHEARSAL_SHARE = 4  # a validation fit only sizes the errors, so it takes one example in this many
CHECKED_ROWS = 5000  # on which the ONNX graph must agree with the trees


class Settings(msgspec.Struct, frozen=True):
    """What a `segments` recipe can set."""

    stations: Member = "profile"  # the model for the columns that are not segments
    neighbors: Annotated[int, Meta(ge=0, le=16)] = 3  # stations read beside a segment's own
    weeks: Annotated[int, Meta(ge=1, le=52)] = 8  # of the past, to learn from and to search
    examples: Annotated[int, Meta(ge=1000)] = 200_000
    trees: Annotated[int, Meta(ge=1, le=5000)] = 60
    leaves: Annotated[int, Meta(ge=2, le=1024)] = 64
    depth: Annotated[int, Meta(ge=1, le=30)] = 7
    rate: Annotated[float, Meta(gt=0, le=1)] = 0.1


def fit(data: TrainingData, settings: Settings) -> Fitted:
    """Fit the stations' model, the tables of the past and the trees."""
    if not data.is_segment.any():
        raise UsageError(
            'the model "segments" forecasts travel times, and there are none to learn from. '
            "Give it segments and their travel times (--segments and --travel-times)."
        )
    recipe = member_recipe(settings.stations)
    if recipe.kind == "segments":
        raise UsageError('the setting "stations" needs a model of counts, such as "blend".')
    members = {"stations": train.fit(recipe, data)}
    model, flows, rows = fit_tables(data, settings.neighbors, settings.weeks)
    most = settings.examples // (REHEARSAL_SHARE if data.rehearsal else 1)
    if examples := _examples(Scene(model, data.view, flows), data, rows, most):
        data.progress("Boosting trees", 0, 1)
        members["trees"] = _boost(*examples, settings)
        data.progress("Boosting trees", 1, 1)
    return replace(model, members=members)


def _examples(
    scene: Scene, data: TrainingData, rows: Ints, most: int
) -> tuple[Floats, Floats] | None:
    """Features and targets: travel times drawn at random, each seen from one horizon."""
    model, random = scene.model, np.random.default_rng(0)
    median_s, segments = model.arrays["median_s"], segment_columns(model)
    local = LocalTime._make(field[rows] for field in data.view.local)
    days, first, day = np.unique(local.day, return_index=True, return_inverse=True)
    features, targets = [], []
    for done, segment in enumerate(segments):
        data.progress("Finding similar moments", done, len(segments))
        shares = data.panel.values[rows, segment] / median_s[segment] - 1
        timed = np.flatnonzero(~np.isnan(shares) & (rows >= data.horizons))
        # A share of a long trip is more seconds, so long segments give more of the examples.
        timed = random.permutation(timed)[: 1 + int(most * median_s[segment] / median_s.sum())]
        if len(timed):
            horizons = random.integers(1, data.horizons + 1, len(timed))
            by_day = usual_times(shares, local, data.calendar, days, is_day_off(local)[first])
            usual = by_day[:, day[timed], local.slot_of_day[timed], None]
            origins = rows[timed] - horizons
            features.append(scene.features(segment, origins, horizons[:, None], usual))
            targets.append(shares[timed] - usual[1, :, 0])
    data.progress("Finding similar moments", len(segments), len(segments))
    return (np.concatenate(features), np.concatenate(targets)) if targets else None


def _boost(features: Floats, targets: Floats, settings: Settings) -> Fitted:
    trees = HistGradientBoostingRegressor(
        loss="absolute_error",
        learning_rate=settings.rate,
        max_iter=min(settings.trees, 1 + len(targets) // ROWS_PER_TREE),
        max_leaf_nodes=settings.leaves,
        max_depth=settings.depth,
        min_samples_leaf=FEWEST_IN_LEAF,
        max_features=FEATURE_SHARE,
        max_bins=63,
        early_stopping=False,
        random_state=0,
    ).fit(features, targets)
    graph = export(trees, features[:: 1 + len(features) // CHECKED_ROWS])
    return Fitted("segments", graphs={"trees": graph}, optional=True)
