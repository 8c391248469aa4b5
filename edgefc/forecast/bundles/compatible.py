"""Makes of today's bundle one that an agent of release 0.1.0 can run."""

from dataclasses import replace

from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.fitted import Fitted
from edgefc.forecast.models import pretrained


def for_first_release(bundle: Bundle) -> Bundle:
    """The bundle without the pretrained net, which that release lacks; itself if it has none.

    A blend goes on with its other members, and `scaled` replaces a net that stood alone. The
    intervals are then multiples of a count's noise again, which every bundle holds widths for.
    """
    parts = [*bundle.model.walk(), *(bundle.fallback.walk() if bundle.fallback else ())]
    if all(part.kind != pretrained.KIND for part in parts):
        return bundle
    model, history = _without_pretrained(bundle.model), bundle.history
    weeks = max(part.history_weeks for part in model.walk())
    return replace(
        bundle,
        model=model,
        fallback=bundle.fallback and _without_pretrained(bundle.fallback),
        history=history.with_readings(history.slots[:0], history.values[:0], weeks),
        state={name: array for name, array in bundle.state.items() if name != "stretch"},
    )


def _without_pretrained(model: Fitted) -> Fitted:
    if model.kind == pretrained.KIND:
        return Fitted("scaled")
    members = dict(model.members)
    others = {name: member for name, member in members.items() if member.kind != pretrained.KIND}
    if model.kind == "blend" and not all(member.needs_onnx for member in others.values()):
        members = others
    return replace(model, members={name: _without_pretrained(m) for name, m in members.items()})
