"""Training examples: stretches of one station's readings, varied to stand for other stations.

An episode is cut from a source, moved to another interval, thinned, given weather, closures and
gaps, and then forecast from some of its slots. Half of the episodes have little or no history.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from edgefc.core.arrays import Floats, Ints
from edgefc.core.calendar import EPOCH
from edgefc.forecast.models.pretrained import windows
from edgefc.forecast.models.pretrained.windows import AGES, CHUNK, DAYS, DENSE, PAST, Windows
from edgefc.forecast.view import MAX_HORIZONS
from pretraining.corpus import Source

ORIGINS = 56  # drawn from an episode
FORECAST_DAYS = 7  # at an episode's end, in which they lie
# The intervals that edgefc allows, in minutes, and how often each is chosen beside a source's own.
INTERVALS = {1: 1, 2: 0.4, 3: 0.3, 4: 0.1, 6: 0.2, 10: 2, 12: 0.2, 15: 4, 20: 0.5, 30: 2, 60: 2}
OWN_INTERVAL = 0.6
FAR_CHUNK = 0.12  # share of the episodes that forecast beyond the first 12 horizons
WITH_STEP, AFTER_STEP = 0.25, 0.2  # share of the episodes, and of their origins that follow it

Examples = tuple[Windows, Floats, Floats]  # with the truth, and the size of the station's errors


def draw(sources: Sequence[Source], episodes: int, random: Generator) -> Examples:
    """The examples of this many episodes, in the episodes' order."""
    shares = np.array([source.share for source in sources])
    found: list[Examples] = []
    while len(found) < episodes:
        source = sources[random.choice(len(sources), p=shares / shares.sum())]
        if examples := _episode(source, random):
            found.append(examples)
    given, truth, scale = zip(*found, strict=True)
    joined = Windows(*map(np.concatenate, zip(*given, strict=True)))
    return joined, np.concatenate(truth), np.concatenate(scale)


def _episode(source: Source, random: Generator) -> Examples | None:
    stations, held, _ = source.values.shape
    history = random.choice([0, random.integers(1, DAYS), DAYS], p=[0.42, 0.2, 0.38])
    days = min(history + FORECAST_DAYS, held)
    first = random.integers(held - days + 1)
    is_count = source.measure == "count"
    values = source.values[random.integers(stations), first : first + days]
    if is_count and random.random() < 0.2:  # two roads merge, whose peaks are hours apart
        other = source.values[random.integers(stations), first : first + days]
        values = values + np.roll(other, round(random.normal(0, 2) * other.shape[1] / 24))
    values = _at_another_interval(values, is_count, random)
    per_day = values.shape[1]
    series = values.ravel().copy()
    if random.random() < 0.7:  # people elsewhere keep other hours
        series = np.roll(series, round(random.normal(0, 0.9) * per_day / 24))
    if np.isnan(series[-FORECAST_DAYS * per_day :]).mean() > 0.7:
        return None
    if is_count:
        series = _at_another_volume(_with_another_day(series, per_day, random), per_day, random)
    else:
        series = _with_other_jams(series, random)
    change = np.abs(series[per_day:] - series[:-per_day])
    change = np.sort(change[~np.isnan(change)])
    if not change.any():
        return None
    scale = 0.5 * change[len(change) // 2] + 0.3 * change.mean() + 0.1 * is_count

    start = max(days - FORECAST_DAYS, 0) * per_day
    if not history and random.random() < 0.5:  # a cabinet is switched on at any hour
        start = random.integers(per_day)
        series[:start] = np.nan
    origins = random.integers(start, len(series) - 1, ORIGINS)
    if random.random() < WITH_STEP:
        began, length = _add_step(series, per_day, source.measure, random)
        count = int(AFTER_STEP * ORIGINS)
        after = random.integers(min(length + 6, max(per_day // 4, 12)), size=count)
        origins[:count] = np.minimum(began + after, len(series) - 1)
    day = source.first_day + first + (random.random() < 0.02)  # some rest on Friday and Saturday
    given, truth = _cut(series, per_day, day, origins, source, random)
    return given, truth, np.full(ORIGINS, scale, np.float32)


def _at_another_interval(values: Floats, is_count: bool, random: Generator) -> Floats:
    """days × slots of the day. Five-minute readings are split into minutes where that is needed."""
    own = 1440 // values.shape[1]
    choices = [minutes for minutes in INTERVALS if own == 5 or minutes % own == 0]
    if random.random() < OWN_INTERVAL:
        return values
    odds = np.array([INTERVALS[minutes] for minutes in choices])
    minutes = random.choice(choices, p=odds / odds.sum())
    if minutes % own:
        values, own = _by_minute(values, is_count, random), 1
    groups = values.reshape(len(values), -1, minutes // own)
    return groups.sum(axis=2) if is_count else groups.mean(axis=2)


def _by_minute(values: Floats, is_count: bool, random: Generator) -> Floats:
    """Vehicles fall into a slot's minutes at random, and behind a signal in platoons."""
    minutes = np.arange(5 * values.size)
    if not is_count:
        smooth = np.interp(minutes, minutes[2::5], values.ravel())
        noisy = smooth * np.exp(random.normal(0, random.uniform(0.01, 0.08), len(smooth)))
        return noisy.reshape(len(values), -1).astype(np.float32)
    cycle = np.sin(2 * np.pi * minutes / random.uniform(1.1, 2.6))
    rates = (1 + max(random.uniform(-0.8, 0.8), 0) * cycle).reshape(-1, 5)
    totals = np.nan_to_num(values.ravel()).astype(int)
    split = random.multinomial(totals, rates / rates.sum(axis=1, keepdims=True))
    return (split + 0 * values.reshape(-1, 1)).reshape(len(values), -1).astype(np.float32)


def _with_another_day(series: Floats, per_day: int, random: Generator) -> Floats:
    """Some counts get a flatter or a steeper day, and other peaks.

    A dozen places are too few to tell how days go everywhere. Without this, the net forecasts a
    station's first day with confidence as that of the place that it most resembles.
    """
    if random.random() < 0.55:
        return series
    days = series.reshape(-1, 24, per_day // 24)
    hourly = np.nansum(days, axis=(0, 2)) / np.maximum((~np.isnan(days)).sum(axis=(0, 2)), 1)
    shape = (hourly + 0.02 * hourly.mean() + 0.1) / (hourly.mean() + 0.1)
    bumps = np.interp(np.arange(24), 3 * np.arange(8), random.normal(0, 0.25, 8), period=24)
    factor = shape ** random.uniform(-0.6, 0.25) * np.exp(bumps + random.normal(0.1, 0.3))
    by_slot = np.interp(
        (np.arange(per_day) + 0.5) * 24 / per_day - 0.5, range(24), factor, period=24
    )
    scaled = series.reshape(-1, per_day) * by_slot
    return np.floor(scaled + random.random(scaled.shape)).ravel().astype(np.float32)


def _at_another_volume(series: Floats, per_day: int, random: Generator) -> Floats:
    """Some counts are thinned: to a quiet road, or to bicycles, who mind the rain."""
    if random.random() < 0.65:
        return series
    time = np.arange(len(series)) / per_day
    log_share = np.zeros(len(series))
    if random.random() < 0.4:
        strength = random.uniform(0.05, 0.35)
        for knots_per_day, size in ((0.3, 0.7), (1, 1), (6, 0.6), (per_day, random.random())):
            knots = random.normal(0, strength * size, int(time[-1] * knots_per_day) + 2)
            log_share += np.interp(time * knots_per_day, np.arange(len(knots)), knots)
    least = min(0.5 / (np.nanmean(series) + 1e-3), 1)
    share = np.exp(log_share - log_share.max()) * least ** (random.random() ** 1.5)
    return _thinned(series, share, random)


def _with_other_jams(series: Floats, random: Generator) -> Floats:
    """Some speeds and occupancies get deeper or shallower jams, and a noisier detector."""
    if random.random() < 0.4:
        middle = np.nanmedian(series) + 1e-3
        series = middle * (series / middle) ** np.exp(random.normal(0, 0.35))
    if random.random() < 0.35:
        series = series * np.exp(random.normal(0, 0.1 * random.random() ** 2, len(series)))
    return series.astype(np.float32)


def _thinned(counts: Floats, share: Floats | float, random: Generator) -> Floats:
    kept = random.binomial(np.nan_to_num(counts).astype(int), share)
    return (kept + 0 * counts).astype(np.float32)


def _add_step(series: Floats, per_day: int, measure: str, random: Generator) -> tuple[int, int]:
    """A closure, a detour or roadworks, in place. Returns its first slot and its length."""
    day = len(series) // per_day - 1 - random.integers(min(FORECAST_DAYS, len(series) // per_day))
    began = int((day + random.triangular(0, 0.45, 1)) * per_day)
    length = max(int(np.exp(random.normal(np.log(8), 1.2)) * per_day / 24), 2)
    part = series[began : began + length]
    if measure == "speed":
        factor = random.uniform(0.3, 0.85)
        part *= factor * np.exp(random.normal(0, random.uniform(0, 0.12), len(part)))
        return began, length
    factor = random.choice([random.uniform(0, 0.1), random.uniform(0.1, 0.75), 0])
    if random.random() < 0.45:
        factor = np.exp(random.uniform(np.log(1.3), np.log(4)))
    if measure != "count":
        part *= factor
    elif factor < 1:
        part[:] = _thinned(part, factor, random)
    else:  # the traffic that joins has a noise of its own
        blurred = np.convolve(np.pad(np.nan_to_num(part), 2, "edge"), np.ones(5) / 5, "valid")
        part += random.poisson((factor - 1) * blurred)
    return began, length


def _cut(
    series: Floats, per_day: int, day: int, origins: Ints, source: Source, random: Generator
) -> tuple[Windows, Floats]:
    """The windows at these origins, as the engine would cut them, and what happened next."""
    far = random.random() < FAR_CHUNK
    lead = CHUNK * random.integers(1, MAX_HORIZONS // CHUNK) if far else 0
    padded = np.concatenate([[np.nan], series, [np.nan]], dtype=np.float32)
    truth = padded.take(origins[:, None] + lead + 2 + np.arange(CHUNK), mode="clip")
    _lose_readings(padded, per_day, random)
    offsets = windows.offsets(per_day, lead) - per_day * AGES[:, None]
    readings = padded.take(origins[:, None, None] + 1 + offsets, mode="clip")
    readings[:, offsets > 0] = np.nan
    for example in np.flatnonzero(random.random(len(origins)) < 0.04):  # the station is dark
        slots = np.exp(random.uniform(0, np.log(max(3 * per_day, 4 * DENSE))))
        readings[example, offsets > -slots] = np.nan
    if random.random() < 0.1:  # a detector's glitch
        readings[0, 0, random.integers(PAST) // 4] *= random.choice([0, 3, 10])

    times = windows.times_of(origins % per_day, per_day, lead)
    weekdays = (windows.days_of(day + origins // per_day, times) + EPOCH.weekday()) % 7
    ones = np.ones(len(origins), np.float32)
    settings = (lead, 1440 / per_day, source.measure == "count", source.measure == "speed")
    return Windows(readings, weekdays, times, *(float(x) * ones for x in settings)), truth


def _lose_readings(series: Floats, per_day: int, random: Generator) -> None:
    if random.random() < 0.1:
        series[random.random(len(series)) < 0.5 * random.random() ** 2] = np.nan
    if random.random() < 0.1:
        began = random.integers(len(series))
        series[max(began - int(random.exponential(4) * per_day), 0) : began] = np.nan
