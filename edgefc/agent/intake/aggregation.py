"""From samples to a detector's total for a slot, and from lanes to a station's readings."""

from collections import deque
from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from edgefc.core.readings import MAX_VALUE, Quality, Reading, series_id
from firmware_bridge import Sample

SLACK = 0.01  # the share of a slot by which its samples may fall short, or overlap
EDGE_S = 0.001  # a sample that ends this near a slot's edge ends on it
WORST_FIRST: tuple[Quality, ...] = ("suspect", "partial", "imputed", "ok")


class DetectorTotal(msgspec.Struct, frozen=True):
    """One detector in one slot."""

    samples: tuple[Sample, ...]
    count: float | None
    quality: Quality


def start_of(sample: Sample, offset: float) -> float:
    """When a sample starts on the wall clock, which is `offset` ahead of the monotonic one."""
    return sample.start if sample.dated else sample.start + offset


def end_of(sample: Sample, offset: float) -> float:
    """When a sample ends on the wall clock."""
    return start_of(sample, offset) + sample.length


def split(sample: Sample, head_s: float) -> tuple[Sample, Sample]:
    """Cut a sample after `head_s` seconds. Vehicles stay whole, and none is lost."""
    head = tail = sample.count
    if sample.count is not None:
        head = min(round(sample.count * head_s / sample.length), sample.count)
        tail = sample.count - head
    return (
        replace(sample, length=head_s, count=head, position=None),
        replace(sample, start=sample.start + head_s, length=sample.length - head_s, count=tail),
    )


def take_until(samples: deque[Sample], end: float, offset: float = 0) -> list[Sample]:
    """Remove all that lies before `end`."""
    taken = []
    while samples:
        head_s = end - start_of(samples[0], offset)
        if head_s <= EDGE_S:
            break
        sample = samples.popleft()
        if sample.length > head_s + EDGE_S:
            sample, rest = split(sample, head_s)
            samples.appendleft(rest)
        taken.append(sample)
    return taken


def aggregate(samples: Sequence[Sample], interval_s: int) -> DetectorTotal:
    """Sum one detector's samples of a slot, and grade the sum by how much they cover."""
    counts = [sample.count for sample in samples if sample.count is not None]
    covered = sum(sample.length for sample in samples if sample.count is not None) / interval_s
    qualities = {sample.quality for sample in samples}
    if covered < 1 - SLACK:
        qualities.add("partial")
    if covered > 1 + SLACK:  # the same time was reported twice
        qualities.add("suspect")
    known = any(counts) or covered > SLACK  # an empty instant is no zero
    return DetectorTotal(tuple(samples), sum(counts) if known else None, _worst(qualities))


def station_readings(station: str, slot: int, lanes: Sequence[DetectorTotal]) -> list[Reading]:
    """The lanes' sum, with their mean occupancy and their vehicles' mean speed if known."""
    counts = [lane.count for lane in lanes if lane.count is not None]
    if not counts or sum(counts) > MAX_VALUE:
        return []
    quality = _worst(lane.quality for lane in lanes)
    readings = [Reading(station, slot, float(sum(counts)), quality)]
    samples = [sample for lane in lanes for sample in lane.samples]
    if (occupancy := mean_occupancy(samples)) is not None:
        readings.append(
            Reading(series_id(station, "occupancy"), slot, round(occupancy, 2), quality)
        )
    if (speed := mean_speed(samples)) is not None:
        readings.append(Reading(series_id(station, "speed"), slot, round(speed, 2), quality))
    return readings


def mean_occupancy(samples: Iterable[Sample]) -> float | None:
    """The samples' occupancy, weighted by their lengths."""
    return _weighted_mean((sample.occupancy, sample.length) for sample in samples)


def mean_speed(samples: Iterable[Sample]) -> float | None:
    """The samples' speed, weighted by their vehicles."""
    return _weighted_mean((sample.speed, sample.count) for sample in samples)


def _weighted_mean(pairs: Iterable[tuple[float | None, float | None]]) -> float | None:
    known = [(value, weight) for value, weight in pairs if value is not None and weight]
    total = sum(weight for _, weight in known)
    return sum(value * weight for value, weight in known) / total if known else None


def _worst(qualities: Iterable[Quality]) -> Quality:
    return min(qualities, key=WORST_FIRST.index)
