"""Marks implausible readings `suspect` before they are stored: our own, and our neighbors'.

The history that they are judged by is in the store. A digest of its past days is kept beside it,
so that a start reads only the newest readings.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from edgefc.agent.forecasting.runner import Runner
from edgefc.agent.intake.closed import NOT_JUDGED
from edgefc.agent.store.store import Store
from edgefc.core.arrays import Floats
from edgefc.core.durable import write_file
from edgefc.core.plausibility import PAST_DAYS, hourly_levels
from edgefc.core.readings import Reading
from edgefc.core.screen import IMPLAUSIBLE, Change, Screens
from edgefc.core.times import DAY, HOUR

FILE_NAME = "levels.cache"
TYPICAL_DAYS = 7  # taken from a bundle's profile
FITS = 2  # times the typical level, up to which a reading bears out a bundle on trial
READ_S = 2 * HOUR  # of the store at a time: a large cabinet's day would take tens of megabytes


class Digest(msgspec.Struct, frozen=True):
    """Each series' days (int32) and their hourly levels (float32), all before `day`."""

    interval_s: int
    day: int
    series: dict[str, tuple[bytes, bytes]]


class Screening:
    """The agent's screens, kept level with its store."""

    def __init__(self, state_dir: Path, interval_s: int, store: Store) -> None:
        self._path, self._interval_s = state_dir / FILE_NAME, interval_s
        self._screens = Screens(interval_s)
        self._assumed: tuple[Runner | None, bool] | None = None
        self._unconfirmed: dict[str, Floats] = {}  # typical levels, from a bundle on trial
        self._saved_day: int | None = None
        if (last_slot := store.state.last_slot) is None:
            return
        today = last_slot // DAY
        self._load(today)
        # From the day before, so that a fault that began then is not raised again.
        first_day = today - PAST_DAYS if self._saved_day is None else self._saved_day - 1
        for start in range(first_day * DAY, last_slot + 1, READ_S):
            self._screens.judge(store.known(start, start + READ_S))

    def own(self, readings: Sequence[Reading]) -> tuple[list[Reading], list[Change]]:
        """The device's new readings as they are to be stored, and the faults that begin or end."""
        for series, slot, value, _ in readings if self._unconfirmed else ():
            typical = self._unconfirmed.get(series)
            if typical is not None and 0 < value <= FITS * typical[:, slot % DAY // HOUR].max():
                self._screens.of(series).assume(self._unconfirmed.pop(series))
        return self._screens.judge(readings)

    def heard(self, readings: Sequence[Reading]) -> list[Reading]:
        """A neighbor's readings. An agent of the first release passes any number as `ok`."""
        return self.own(sorted(readings))[0]

    def is_plausible(self, reading: Reading) -> bool:
        """Judge a reading from the center's archive, which may be days old, without learning it."""
        return not self._screens.of(reading.station).doubts(reading.slot, reading.value)

    def health(self, detectors: dict[str, str]) -> dict[str, str]:
        """The detectors' health, with the stations that give implausible readings."""
        faults = self._screens.faults
        faulty = {*faults, *(series.rpartition(":")[0] for series in faults)}
        return {
            name: IMPLAUSIBLE if state in ("ok", NOT_JUDGED) and name in faulty else state
            for name, state in detectors.items()
        }

    def assume(self, runner: Runner | None, on_trial: bool) -> None:
        """Let a bundle's typical traffic stand in for the history that a new device lacks.

        One on trial counts for a station only once a reading has borne it out. Otherwise a bad
        bundle would condemn the very readings that it is to be judged by.
        """
        if self._assumed == (runner, on_trial):
            return
        self._assumed, self._unconfirmed = (runner, on_trial), {}
        if runner is None:
            return
        bundle, info = runner.bundle, runner.info
        days = min((info.trained_until - info.trained_from) // DAY, TYPICAL_DAYS)
        if days < 1:
            return
        starts = (info.trained_until // DAY - np.arange(1, days + 1)) * DAY
        local = (bundle.calendar.local(s + np.arange(0, DAY, info.interval_s)) for s in starts)
        by_day = (bundle.profile.usual(one).T.reshape(len(info.stations), 24, -1) for one in local)
        levels = np.stack([hourly_levels(day) for day in by_day], 1)  # stations × days × hours
        for series, typical in zip(info.stations, levels, strict=True):
            if on_trial:
                self._unconfirmed[series] = typical
            else:
                self._screens.of(series).assume(typical)

    def save_if_due(self, slot: int) -> None:
        """Write the digest once a day. If the disk fails, the next start only takes longer."""
        if self._saved_day == (day := slot // DAY):
            return
        self._saved_day, series = day, {}
        for name, screen in self._screens.by_series.items():
            if len(screen.days):
                series[name] = screen.days.tobytes(), screen.levels.tobytes()
        with suppress(OSError):
            for draft in self._path.parent.glob(f".{FILE_NAME}.*.draft"):
                draft.unlink()
            if series:
                content = msgspec.msgpack.encode(Digest(self._interval_s, day, series))
                write_file(self._path, content)

    def _load(self, today: int) -> None:
        try:
            digest = msgspec.msgpack.decode(self._path.read_bytes(), type=Digest)
            if digest.interval_s != self._interval_s or not 0 <= today - digest.day < PAST_DAYS:
                return
            for name, (days, levels) in digest.series.items():
                screen = self._screens.of(name)
                screen.days = np.frombuffer(days, np.int32)
                screen.levels = np.frombuffer(levels, np.float32).reshape(len(screen.days), 24)
            self._saved_day = digest.day
        except (OSError, ValueError, msgspec.DecodeError):
            self._screens.by_series.clear()
