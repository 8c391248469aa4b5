"""Makes of today's bundle one that an agent of release 0.1.0 can run."""

from dataclasses import replace

import numpy as np

from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models import pretrained

# The members of that release's blend that need no fit, and their starting weights there.
KNN_WEIGHT, SCALED_WEIGHT, FITTED_WEIGHT = 0.1, 0.05, 0.85
KNN_DEPTH, KNN_ANALOGS, KNN_WEEKS = 6, 12, 4


def for_first_release(bundle: Bundle) -> Bundle:
    """The bundle without the pretrained net, which that release lacks; itself if it has none.

    `knn` and `scaled` take the net's place, in a blend. The intervals are then multiples of a
    count's noise again, which every bundle holds widths for.
    """
    parts = [*bundle.model.walk(), *(bundle.fallback.walk() if bundle.fallback else ())]
    if all(part.kind != pretrained.KIND for part in parts):
        return bundle
    horizons = bundle.info.horizons
    return replace(
        bundle,
        model=_without_pretrained(bundle.model, horizons),
        fallback=bundle.fallback and _without_pretrained(bundle.fallback, horizons),
    )


def _without_pretrained(model: Fitted, horizons: int) -> Fitted:
    if model.kind == pretrained.KIND:
        stations = len(model.arrays["count"])
        return _with_substitutes(Fitted("blend", {"weights": {}}), {}, horizons, stations)
    is_blend = model.kind == "blend"
    members = {
        name: _without_pretrained(member, horizons)
        for name, member in model.members.items()
        if not (is_blend and member.kind == pretrained.KIND)
    }
    if len(members) == len(model.members):
        return replace(model, members=members)
    return _with_substitutes(model, members, horizons, len(model.arrays["whole"]))


def _with_substitutes(
    blend: Fitted, kept: dict[str, Fitted], horizons: int, stations: int
) -> Fitted:
    """A blend of the `kept` members, `knn` and `scaled`. Those two start as bad as the worst."""
    search = {"d": [KNN_DEPTH] * horizons, "k": [KNN_ANALOGS] * horizons}
    knn = Fitted("knn", {"function": 7, "window": 2, **search}, history_weeks=KNN_WEEKS)
    members = {"knn": knn, "scaled": Fitted("scaled")} | kept
    given = {name: blend.settings["weights"][name] for name in kept if name != "scaled"}
    shares = {name: FITTED_WEIGHT * weight / sum(given.values()) for name, weight in given.items()}
    unknown = np.full((horizons, horizons, stations), np.nan, np.float32)
    no_loss = np.zeros((horizons + 1, stations), np.float32)
    worst = np.max([no_loss, *(blend.learned[name] for name in kept)], axis=0)
    return Fitted(
        "blend",
        settings={"weights": {"knn": KNN_WEIGHT, "scaled": SCALED_WEIGHT} | shares},
        arrays={"whole": blend.arrays.get("whole", no_loss[0])},
        members=members,
        state={name: blend.state[name] if name in kept else unknown for name in members},
        learned={name: blend.learned[name] if name in kept else worst for name in members},
    )
