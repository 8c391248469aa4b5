"""Keeps the installed bundle in service, and a cold engine for the stations that it leaves out."""

import logging
import time
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress

from edgefc.agent.bundles import checkpoint
from edgefc.agent.bundles.crash_guard import crash_guard
from edgefc.agent.bundles.registry import Entry, Registry
from edgefc.agent.bundles.trial import Trial
from edgefc.agent.config import AgentConfig
from edgefc.agent.events import Events
from edgefc.agent.forecasting.episodes import Episodes
from edgefc.agent.forecasting.messages import SlotForecasts
from edgefc.agent.forecasting.runner import Known, Runner
from edgefc.core.calendar import Calendar
from edgefc.core.errors import EdgefcError
from edgefc.core.readings import MEASURES, Reading, measure_of, series_id
from edgefc.core.times import DAY, HOUR, format_duration
from edgefc.forecast.bundles.bundle import Bundle
from edgefc.forecast.bundles.container import BundleError, TooNew
from edgefc.forecast.bundles.packing import unpack
from edgefc.forecast.bundles.self_test import run_self_test
from edgefc.protocol.messages import Forecast, Refusal, clip

CHECKPOINT_EVERY_S = 6 * HOUR  # by the agent's clock
CHECKPOINT_REST_S = 60  # in real time, for the sake of fast replays

log = logging.getLogger(__name__)


def own_series(stations: Iterable[str]) -> set[str]:
    """These stations, and every further measure that they may have."""
    return {series_id(station, measure) for station in stations for measure in MEASURES}


class Forecaster:
    """Forecasts each slot, and swaps, tries and gives up bundles between slots."""

    def __init__(
        self,
        config: AgentConfig,
        stations: Sequence[str],
        known: Known,
        shelf: Registry,
        events: Events,
    ) -> None:
        self.track: Runner | None = None  # of the bundle, if it has any of our stations
        self.entry: Entry | None = None  # of the bundle in service
        self.problem: str | None = None  # why the installed bundle runs in part, or not at all
        self._followed: Entry | None = None  # what the registry named at the last swap
        self._config, self._known, self._registry, self._events = config, known, shelf, events
        self._stations, self._own = stations, own_series(stations)
        self._further: set[str] | None = None  # our speeds and occupancies that have been read
        self._episodes = Episodes(config.state_dir, known, events)
        self._cold: Runner | None = None
        self._has_run = False
        self._trial: Trial | None = None
        self._rival: Runner | None = None  # the previous bundle, during a trial
        self._checkpointed: tuple[int, float] | None = None  # a slot, and a monotonic time
        self._cover_the_rest()
        self.follow_shelf(announce=False)

    @property
    def on_trial(self) -> bool:
        return self._trial is not None

    @property
    def shared(self) -> list[str]:
        """Our series that others may need: counts, and further measures that the bundle has."""
        in_bundle = self.track.info.stations if self.track else ()
        counts = [station for station in self._stations if measure_of(station) == "count"]
        return list(dict.fromkeys([*counts, *(s for s in in_bundle if s in self._own)]))

    @property
    def inputs(self) -> dict[str, str | None]:
        """Others' series that the bundle reads or forecasts, with their owners where it knows."""
        if self.track is None:
            return {}
        info = self.track.info
        theirs = (s for s in info.stations if s not in self._own and s not in info.segments)
        return {station: info.owners.get(station) for station in theirs}

    def follow_shelf(self, announce: bool = True) -> None:
        """Swap to the bundle that the registry names. Call it between two slots."""
        while (record := self._registry.record).current != self._followed:
            newer = record.version > (self.entry.version if self.entry else 0)
            try:
                self._swap(newer)
            except TooNew as error:
                self._stand_aside(f"Bundle {record.version} {error}.")
                continue
            except Exception as error:  # whatever a bundle does wrong, forecasts must go on
                self._go_back(_reason(error))
                announce = False
                continue
            if announce and newer:
                self._events.add("model_installed", f"Installed {_name(record.current)}.")
            elif announce and record.refused:
                self._tell_gone_back(record.refused)

    def forecast(self, slot: int) -> list[Forecast]:
        """This slot's messages, from the bundle and the cold engine. It also raises events."""
        self._find_further_measures(slot)
        results = [result] if (result := self._from_bundle(slot)) else []
        if self._cold:
            results.append(SlotForecasts(self._cold.info, self._cold.step(slot)))
        begun = {s: side for one in results for s, side in one.unusual().items() if s in self._own}
        bundles = [runner.bundle for runner in (self.track, self._cold) if runner]
        self._episodes.follow(bundles, slot, begun)
        return [m for one in results for m in one.messages(self._config.device, self._own)]

    def revise(self, readings: Iterable[Reading]) -> None:
        """Note readings that have reached the store, perhaps after their slots' forecasts."""
        for slot in {reading.slot for reading in readings}:
            for runner in filter(None, (self.track, self._cold, self._rival)):
                runner.revise(slot)

    def usual(self, station: str, slot: int) -> float | None:
        """The station's typical traffic in this slot, if a profile has it."""
        tracks = filter(None, (self.track, self._cold))
        return next((t.usual(station, slot) for t in tracks if station in t.info.targets), None)

    def checkpoint_if_due(self, slot: int) -> None:
        last_slot, last_at = self._checkpointed = self._checkpointed or (slot, time.monotonic())
        rested = time.monotonic() - last_at >= CHECKPOINT_REST_S
        if abs(slot - last_slot) >= CHECKPOINT_EVERY_S and rested:
            self.checkpoint()

    def checkpoint(self) -> None:
        """Save what was learned. During a trial the previous bundle's stays, to go back to."""
        self._checkpointed = None
        if self.track and not self._trial and (settled := self.track.settle()):
            checkpoint.save_checkpoint(self._registry.folder, settled)

    def _swap(self, newer: bool) -> None:
        record = self._registry.record
        old = self.track if newer else None
        if old:
            self.checkpoint()
        elif record.on_trial and record.previous:
            with suppress(Exception):  # then the last value is its only rival
                old = self._open(record.previous)
        self.problem = None
        with crash_guard(self._registry.folder, record.version, "loading"):
            self.track = self._open(record.current, old) if record.current else None
        self.entry = self._followed = record.current
        self._checkpointed, self._has_run = None, False
        self._trial = Trial(self._config.interval_s) if record.on_trial else None
        self._rival = old if self._trial else None
        self._cover_the_rest()

    def _stand_aside(self, problem: str) -> None:
        """After a downgrade the cold model serves, and the files stay untouched."""
        self.track = self.entry = self._trial = self._rival = None
        self._followed, self.problem = self._registry.record.current, problem
        self._cover_the_rest()
        self._events.add("model_refused", problem)

    def _open(self, entry: Entry, earlier: Runner | None = None) -> Runner | None:
        whole, vectors = unpack(self._registry.path(entry).read_bytes())
        if (interval_s := whole.info.interval_s) != self._config.interval_s:
            raise BundleError(f"has an interval of {format_duration(interval_s)}, unlike ours")
        if not whole.served_by(self._own):
            return None
        whole, left_out = run_self_test(whole, vectors)
        self.problem = left_out and f"The bundle runs without its ONNX graphs: {left_out}."
        bundle = whole.for_owner(self._own) or whole
        saved = checkpoint.load_checkpoint(self._registry.folder, bundle.info)
        if saved and _parts(saved) == _parts(bundle):
            return Runner(saved, self._known)
        return Runner(bundle, self._known, earlier.bundle if earlier else None)

    def _find_further_measures(self, slot: int) -> None:
        """Sources name only their stations, so the store tells which of them measure more."""
        since = slot - DAY if self._further is None else slot
        read = {reading.station for reading in self._known(since, slot + self._config.interval_s)}
        known = self._further or set()
        self._further = known | (read & self._own).difference(self._stations)
        if self._further != known:
            self._cover_the_rest()

    def _cover_the_rest(self) -> None:
        """Run the pretrained model for what the bundle leaves out, on the bundle's terms if any.

        A further measure that the bundle lacks of a station that it has was left out on purpose.
        """
        info = self.track.info if self.track else None
        covered = own_series(info.targets).difference(info.young) if info else set()
        read = dict.fromkeys([*self._stations, *sorted(self._further or ())])
        rest = tuple(series for series in read if series not in covered)
        if not rest:
            cold = None
        elif info:
            calendar = Calendar(info.timezone, info.interval_s, info.holidays)
            cold = Runner.cold(rest, calendar, self._known, info.horizons, info.measure)
        else:
            calendar = Calendar(self._config.timezone, self._config.interval_s)
            cold = Runner.cold(rest, calendar, self._known)
        if not (cold and self._cold and self._cold.info == cold.info):  # which spares it a warm-up
            self._cold = cold

    def _from_bundle(self, slot: int) -> SlotForecasts | None:
        """A bundle that fails is gone back from within the slot, so none goes without."""
        while self.entry:
            version = self.entry.version
            try:
                result = self._run(self.track, slot) if self.track else None
                if self._trial:
                    self._judge(self._trial, slot, result)
                return result
            except Exception as error:
                self._go_back(_reason(error), version)
                self.follow_shelf(announce=False)
        return None

    def _run(self, runner: Runner, slot: int) -> SlotForecasts:
        """A proven bundle is guarded only once after a start, to spare the SD card."""
        guard = crash_guard(self._registry.folder, runner.info.model_version, "running")
        with guard if self._trial or not self._has_run else nullcontext():
            self._has_run = True
            return SlotForecasts(runner.info, runner.step(slot))

    def _judge(self, trial: Trial, slot: int, result: SlotForecasts | None) -> None:
        previous = {}
        if self._rival:
            try:
                previous = SlotForecasts(self._rival.info, self._rival.step(slot)).values()
            except Exception:  # that is no fault of the new one
                self._rival = None
        readings = self._known(slot, slot + self._config.interval_s)
        own = {r.station: r.value for r in readings if r.quality == "ok" and r.station in self._own}
        trial.observe(slot, own, result.values() if result else {}, previous)
        if failure := trial.failure():
            raise BundleError(failure)
        if trial.over and (entry := self.entry):
            self._trial = self._rival = None
            with suppress(OSError):
                self._registry.change(lambda record: record.passed(entry.version))
            log.info("%s has passed its trial.", _name(entry).capitalize())

    def _go_back(self, reason: str, version: int | None = None) -> None:
        refusal = Refusal(version or self._registry.record.version, clip(reason))
        with suppress(OSError):
            self._registry.change(lambda record: record.gone_back(refusal))
        self._tell_gone_back(refusal)

    def _tell_gone_back(self, refusal: Refusal) -> None:
        self._events.add(
            "model_rolled_back",
            f"Went back to {_name(self._registry.record.current)}, "
            f"since bundle {refusal.model_version} {refusal.reason}.",
        )


def _name(entry: Entry | None) -> str:
    return f"bundle {entry.version} ({entry.model})" if entry else "the cold model"


def _parts(bundle: Bundle) -> list[str]:
    """These differ once onnxruntime has come or gone."""
    return [part.kind for part in bundle.model.walk()]


def _reason(error: Exception) -> str:
    """It reads on from "the bundle"."""
    if isinstance(error, BundleError):
        return str(error)
    if isinstance(error, OSError):
        return f"cannot be read ({error.strerror})"
    return f"crashed ({error if isinstance(error, EdgefcError) else repr(error)})"
