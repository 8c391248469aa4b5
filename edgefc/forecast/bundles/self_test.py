"""Proof that a device computes what the center computed, with the ONNX graphs or without."""

from dataclasses import replace

import numpy as np

from edgefc.core.arrays import Floats
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.container import BundleError, TooNew
from edgefc.forecast.engine import Engine
from edgefc.forecast.fitted import Arrays, Fitted, UnknownKind
from edgefc.forecast.graph import GraphError

# Processors round differently, which can tip a tie between two days in KNN or a split in a tree.
TOLERANCE = 0.01  # of each forecast
MOST_ASTRAY = 0.25  # share of the forecasts that may be outside it


def self_test_vectors(bundle: Bundle) -> dict[str, Floats]:
    """The forecasts that a device must reproduce: with its graphs, and without optional ones."""
    vectors = {"whole": _next_forecast(bundle)}
    if any(part.optional and part.needs_onnx for part in bundle.model.walk()):
        vectors["without_graphs"] = _next_forecast(_without_graphs(bundle))
    return vectors


def run_self_test(bundle: Bundle, vectors: Arrays) -> tuple[Bundle, str | None]:
    """The bundle as this machine can run it, and why its graphs were left out, if they were."""
    try:
        _compare(bundle, vectors.get("whole"))
    except GraphError as error:
        if "without_graphs" not in vectors:
            raise BundleError(f"cannot run here: {error}. Use a model without ONNX") from None
        try:
            _compare(reduced := _without_graphs(bundle), vectors["without_graphs"])
        except GraphError:
            raise BundleError(f"cannot run here: {error}. Use a model without ONNX") from None
        return reduced, str(error)
    return bundle, None


def _compare(bundle: Bundle, expected: Floats | None) -> None:
    try:
        forecast = _next_forecast(bundle)
    except GraphError:
        raise
    except UnknownKind as error:
        raise TooNew(
            f'has a model of kind "{error.kind}", which this edgefc lacks. Upgrade edgefc'
        ) from None
    except Exception as error:  # whatever a bundle does wrong, the one in service must live on
        raise BundleError(f"crashed in its self-test ({error}). Train it again") from None
    if expected is None or forecast.shape != expected.shape:
        raise BundleError("has no self-test that fits it. Train it again")
    astray = ~np.isclose(forecast, expected, rtol=TOLERANCE, atol=TOLERANCE)
    if astray.mean() > MOST_ASTRAY:
        raise BundleError(
            "failed its self-test: this machine's forecasts differ from the center's. "
            "Run the same release of edgefc on both"
        )


def _next_forecast(bundle: Bundle) -> Floats:
    """The targets' forecasts if the newest readings came again: horizons × targets."""
    engine = Engine(bundle, frozen=True)
    engine.step(engine.next_slot, bundle.recent.last)
    value: Floats = engine.bundle.state["forecast"]  # before `Limits`, which older agents lack
    return value[:, bundle.info.columns(bundle.info.targets)]


def _without_graphs(bundle: Bundle) -> Bundle:
    def prune(model: Fitted) -> Fitted:
        members = {name: prune(member) for name, member in model.members.items()}
        kept = {name: m for name, m in members.items() if not (m.optional and m.needs_onnx)}
        return replace(model, members=kept)

    return replace(bundle, model=prune(bundle.model))
