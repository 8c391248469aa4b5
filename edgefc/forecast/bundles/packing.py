"""A `Bundle` to the bytes of its file, and back. Nothing in them is pickled or executable."""

import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np

from edgefc.core.arrays import Array
from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError
from edgefc.core.times import WEEK
from edgefc.forecast import partitioned
from edgefc.forecast.bundles import container
from edgefc.forecast.bundles.bundle import Bundle, Info
from edgefc.forecast.bundles.compatible import for_first_release
from edgefc.forecast.bundles.container import Blob, BundleError, Manifest
from edgefc.forecast.bundles.keys import SigningKey, TrustedKey
from edgefc.forecast.bundles.self_test import self_test_vectors
from edgefc.forecast.features import Recent
from edgefc.forecast.fitted import Arrays, Fitted
from edgefc.forecast.graph import Graph
from edgefc.forecast.history import History
from edgefc.forecast.intervals import Intervals
from edgefc.forecast.profile import Profile

T = TypeVar("T")

MODEL_ARRAYS = ("arrays", "shared", "links", "state", "learned")


class Stored(msgspec.Struct, array_like=True):
    """An array: little-endian, with each byte of its items stored together to deflate better."""

    blob: int
    dtype: Literal["b1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "f2", "f4", "f8"]
    shape: list[int]


Group = dict[str, Stored]


class StoredModel(msgspec.Struct):
    """A `Fitted` in the manifest, with blob numbers in place of its arrays and graphs."""

    kind: str
    settings: dict[str, Any]
    groups: dict[str, Group]
    graphs: dict[str, int]
    station_graphs: list[int | None]
    members: dict[str, "StoredModel"]
    optional: bool
    history_weeks: int


class StoredModels(msgspec.Struct):
    """A bundle's own models with their self-test, where the first release cannot run them."""

    model: StoredModel
    fallback: StoredModel | None
    self_test: Group


class Layout(msgspec.Struct, omit_defaults=True):
    """A `Bundle` in the manifest, with blob numbers in place of its arrays.

    `model`, `fallback` and the group "self_test" are always such as the first release can run. It
    ignores `newer`, which takes their place for later ones. So one file serves a mixed fleet.
    """

    origin: int
    learned_until: int
    model: StoredModel
    fallback: StoredModel | None
    groups: dict[str, Group]
    weeks: list[int]
    history: list[list[Stored]]  # stations × weeks, so a new cut or refit reuses what a device has
    newer: StoredModels | None = None


def pack(bundle: Bundle, key: SigningKey | None = None, self_test: bool = True) -> bytes:
    """The bytes of a bundle's file. A checkpoint stays on its machine, so needs no `self_test`."""
    writer, history = _Writer(), bundle.history

    def store_models(of: Bundle) -> StoredModels:
        vectors = self_test_vectors(of) if self_test else {}
        fallback = writer.model(of.fallback) if of.fallback else None
        return StoredModels(writer.model(of.model), fallback, writer.group(vectors))

    compatible = for_first_release(bundle) if self_test else bundle
    first = store_models(compatible)
    groups = {
        "profile": writer.group(bundle.profile.arrays),
        "recent": writer.group(bundle.recent.arrays),
        "intervals": writer.group(bundle.intervals.arrays),
        "state": writer.group(bundle.state),
        "self_test": first.self_test,
    }
    by_station = history.values.T.reshape(len(bundle.info.stations), -1, history.slots_per_week)
    layout = Layout(
        origin=bundle.origin,
        learned_until=bundle.learned_until,
        model=first.model,
        fallback=first.fallback,
        groups=groups,
        weeks=history.weeks.tolist(),
        history=[[writer.array(week) for week in weeks] for weeks in by_station],
        newer=None if compatible is bundle else store_models(bundle),
    )
    manifest = Manifest(bundle.info, writer.blobs, layout)
    return container.join_blobs(container.make_head(manifest, key), manifest, writer.stored)


def unpack(
    content: bytes,
    trusted: Sequence[TrustedKey] | None = None,
    max_bytes: int = container.MAX_UNPACKED_BYTES,
) -> tuple[Bundle, Arrays]:
    """The bundle and its self-test vectors. Every hash is checked."""
    manifest = container.read_manifest(content, trusted)
    reader = _Reader(manifest.blobs, container.split_blobs(content, manifest), max_bytes)
    info = manifest.info
    try:
        layout = msgspec.convert(manifest.layout, Layout)
        own = layout.newer or StoredModels(
            layout.model, layout.fallback, layout.groups["self_test"]
        )
        groups = {name: reader.group(group) for name, group in layout.groups.items()}
        calendar = Calendar(info.timezone, info.interval_s, info.holidays)
        bundle = Bundle(
            info=info,
            origin=layout.origin,
            learned_until=layout.learned_until,
            model=reader.model(own.model),
            fallback=reader.model(own.fallback) if own.fallback else None,
            profile=Profile(**groups["profile"]),
            history=reader.history(calendar, layout.weeks, layout.history),
            recent=Recent(**groups["recent"]),
            intervals=Intervals(**groups["intervals"]),
            state=groups["state"],
        )
        return bundle, reader.group(own.self_test)
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        raise BundleError(f"is not laid out as a bundle ({error}). Train it again") from None


def read_bundle(path: Path) -> Bundle:
    """Read a bundle file without asking for a signature, as the office does."""
    return _read(path, lambda content: unpack(content)[0])


def read_info(path: Path) -> Info:
    """Read what a bundle file says of itself, without unpacking its arrays."""
    return _read(path, container.read_manifest).info


def _read(path: Path, parse: Callable[[bytes], T]) -> T:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise EdgefcError(f"{path}: {error.strerror}. Check the path.") from None
    except BundleError as error:
        raise EdgefcError(f"{path} {error}.") from None


class _Writer:
    def __init__(self) -> None:
        self.blobs: list[Blob] = []
        self.stored: dict[str, bytes] = {}
        self._index: dict[str, int] = {}

    def blob(self, content: bytes) -> int:
        stored = zlib.compress(content)
        name = container.digest(stored)
        if name not in self.stored:
            self._index[name], self.stored[name] = len(self.blobs), stored
            self.blobs.append(Blob(name, len(stored), len(content)))
        return self._index[name]

    def array(self, array: Array) -> Stored:
        items = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel()
        planes = items.view(np.uint8).reshape(-1, items.itemsize).T
        dtype: Any = items.dtype.str[1:]
        return Stored(self.blob(planes.tobytes()), dtype, list(array.shape))

    def group(self, arrays: Arrays) -> Group:
        return {name: self.array(array) for name, array in arrays.items()}

    def model(self, model: Fitted) -> StoredModel:
        return StoredModel(
            kind=model.kind,
            settings=dict(model.settings),
            groups={name: self.group(getattr(model, name)) for name in MODEL_ARRAYS},
            graphs={name: self.blob(graph.content) for name, graph in model.graphs.items()},
            station_graphs=[self.blob(g.content) if g else None for g in model.station_graphs],
            members={name: self.model(member) for name, member in model.members.items()},
            optional=model.optional,
            history_weeks=model.history_weeks,
        )


class _Reader:
    def __init__(self, blobs: list[Blob], stored: Mapping[str, bytes], max_bytes: int) -> None:
        self.blobs, self.stored, self.max_bytes = blobs, stored, max_bytes
        self.unpacked = 0

    def check_room(self, size: int) -> None:
        if self.unpacked + size > self.max_bytes:
            raise BundleError(
                f"unpacks to over {self.max_bytes // 2**20:,} MiB. Give it fewer stations"
            )

    def blob(self, index: int) -> bytes:
        """Counted at each use, since one small blob may be named many times."""
        blob = self.blobs[index]
        self.check_room(blob.unpacked)
        self.unpacked += blob.unpacked
        return container.inflate(self.stored[blob.sha256], blob.unpacked)

    def array(self, stored: Stored) -> Array:
        dtype = np.dtype(f"<{stored.dtype}")
        planes = np.frombuffer(self.blob(stored.blob), np.uint8).reshape(dtype.itemsize, -1)
        array = np.stack(list(planes), axis=1).view(dtype).reshape(stored.shape)
        array.flags.writeable = False
        return array

    def group(self, group: Group) -> dict[str, Array]:
        return {name: self.array(stored) for name, stored in group.items()}

    def history(
        self, calendar: Calendar, weeks: list[int], stations: list[list[Stored]]
    ) -> History:
        shape = (len(weeks), WEEK // calendar.interval_s, len(stations))
        self.check_room(4 * math.prod(shape))
        values = np.empty(shape, np.float32)
        for column, parts in enumerate(stations):
            for week, part in zip(values, parts, strict=True):
                week[:, column] = self.array(part)
        return History(calendar, np.array(weeks, np.int64), values.reshape(-1, len(stations)))

    def model(self, stored: StoredModel) -> Fitted:
        groups: dict[str, Any] = {name: self.group(stored.groups[name]) for name in MODEL_ARRAYS}
        return (partitioned.Partitioned if stored.kind == partitioned.KIND else Fitted)(
            kind=stored.kind,
            settings=stored.settings,
            graphs={name: Graph(self.blob(index)) for name, index in stored.graphs.items()},
            station_graphs=tuple(
                None if index is None else Graph(self.blob(index))
                for index in stored.station_graphs
            ),
            members={name: self.model(member) for name, member in stored.members.items()},
            optional=stored.optional,
            history_weeks=stored.history_weeks,
            **groups,
        )
