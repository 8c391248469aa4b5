"""An ordinary subscriber, which tells what it hears beside what really happened."""

from collections.abc import Callable
from datetime import datetime

import numpy as np

from edgefc.core.panel import Panel
from edgefc.core.times import HOUR, load_zone
from edgefc.demo import SAMPLE_ZONE
from edgefc.protocol.messages import Event, Forecast, Status

LINE_EVERY_S = HOUR
LEAD_S = HOUR  # of the forecasts that are shown


class Audience:
    def __init__(self, truth: Panel, shown: str, say: Callable[[str], None]) -> None:
        self.statuses: dict[str, Status] = {}
        self.newest: dict[str, int] = {}  # each device's newest origin
        self._truth, self._shown, self._say = truth, shown, say
        self._forecasts: dict[tuple[str, int], Forecast] = {}  # by station and origin
        self._standing_in: set[str] = set()
        self._told_until = 0

    @property
    def now(self) -> int:
        return max(self.newest.values(), default=0)

    def tell(self, news: str) -> None:
        self._say(f"{_clock(self.now)}  * {news}")

    def header(self) -> str:
        return (
            f"Vehicles in 15 minutes at detector {self._shown}, forecast an hour ahead:\n"
            f"{'origin':<9}  forecast  90% interval  counted  from"
        )

    def hear(self, message: object) -> None:
        match message:
            case Forecast(device=device) if device in self.statuses:
                self._hear_forecast(message)
            case Status():
                self._hear_status(message)
            case Event(kind="unusual_traffic"):
                self.tell(f"Event from {message.device}, at {message.station}: {message.text}")

    def errors(self) -> tuple[int, float, float]:
        """How many forecasts were heard, their mean absolute error, and the last value's."""
        ours, held = [], []
        for (station, origin), forecast in self._forecasts.items():
            last, *later = self._counted(station, origin, 1 + len(forecast.value))
            ours.append(np.subtract(forecast.value, later))
            held.append(np.subtract(last, later))
        return len(ours), float(np.nanmean(np.abs(ours))), float(np.nanmean(np.abs(held)))

    def _hear_forecast(self, forecast: Forecast) -> None:
        origin, station = int(forecast.origin.timestamp()), forecast.station
        self.newest[forecast.device] = max(origin, self.newest.get(forecast.device, 0))
        if forecast.role == "own" or (station, origin) not in self._forecasts:
            self._forecasts[station, origin] = forecast
        if station != self._shown:
            return
        if forecast.role == "neighbor" and forecast.device not in self._standing_in:
            self._standing_in.add(forecast.device)
            self.tell(f"{forecast.device} stands in for {station}, from the detectors around it.")
        if origin > self._told_until and origin % LINE_EVERY_S == 0:
            self._told_until, step = origin, LEAD_S // forecast.interval_s
            interval = f"{forecast.lower[step - 1]:.0f} to {forecast.upper[step - 1]:.0f}"
            self._say(
                f"{_clock(origin)}  {forecast.value[step - 1]:8.0f}  {interval:>12}  "
                f"{self._counted(station, origin, step + 1)[-1]:7.0f}  {forecast.device}, "
                f"{forecast.model} v{forecast.model_version}, {forecast.basis}"
            )

    def _hear_status(self, status: Status) -> None:
        before, self.statuses[status.device] = self.statuses.get(status.device), status
        if before is None or not self.newest:
            return
        if before.online and not status.online:
            self.tell(f"{status.device} is offline.")
        elif status.online and not before.online:
            self.tell(f"{status.device} is back, with {status.backlog} readings to upload.")
        elif status.model_version > before.model_version:
            self.tell(f"{status.device} now runs {status.model}, version {status.model_version}.")

    def _counted(self, station: str, start: int, slots: int) -> list[float]:
        span = self._truth.between(start, start + slots * self._truth.interval_s)
        counted: list[float] = span.values[:, span.stations.index(station)].tolist()
        return counted


def _clock(time: int) -> str:
    return datetime.fromtimestamp(time, load_zone(SAMPLE_ZONE)).strftime("%a %H:%M")
