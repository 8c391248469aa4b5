"""The counts, forecasts and events that an agent publishes, and its stand-ins for neighbors."""

from collections.abc import Sequence

from edgefc.agent.config import AgentConfig
from edgefc.agent.events import Events
from edgefc.agent.forecasting.messages import to_counts
from edgefc.agent.forecasting.neighbors import Neighbors
from edgefc.agent.store.store import Store
from edgefc.agent.uplink.no_broker import Link
from edgefc.protocol.messages import COUNTS_SLOTS, Counts, Forecast
from edgefc.protocol.topics import StationKind, Topics


class Publisher:
    """Publishes each slot. Nothing is queued while the link is down: `repeat` sends the newest."""

    def __init__(
        self,
        config: AgentConfig,
        connection: Link,
        store: Store,
        neighbors: Neighbors,
        stations: Sequence[str] | None = None,
    ) -> None:
        self._config, self._connection = config, connection
        self._store, self._neighbors = store, neighbors
        self._topics = Topics(config.network)
        self._dropped = set() if stations is None else set(store.state.stations) - set(stations)
        self._counts: Sequence[Counts] = ()
        self._forecasts: tuple[int, Sequence[Forecast]] | None = None

    @property
    def newest(self) -> Sequence[Forecast]:
        """The last slot's forecasts, whether they could be sent or not."""
        return self._forecasts[1] if self._forecasts else ()

    def share(self, slot: int, stations: Sequence[str]) -> None:
        interval_s = self._config.interval_s
        readings = self._store.own(slot - (COUNTS_SLOTS - 1) * interval_s, slot + interval_s)
        self._counts = to_counts(stations, readings, slot, interval_s)
        self._send_counts()

    def publish(self, slot: int, forecasts: Sequence[Forecast]) -> None:
        """Publish the forecasts that are due, and clear those retained for other stations."""
        self._forecasts = slot, forecasts
        if not self._connection.connected:
            return
        before = set(self._store.state.published)
        due = {f.station: f for f in forecasts if self._is_due(f, slot, f.station in before)}
        uncleared = {s for s in before - due.keys() if not self._send("forecast", s, None)}
        self._store.state.published = sorted(due.keys() | uncleared)
        if due.keys() - before:  # so that it is cleared even after a power cut
            self._store.save()
        for station, forecast in due.items():
            self._send("forecast", station, forecast)

    def repeat(self) -> None:
        """Send the newest again, and clear the counts of stations that we no longer read."""
        for station in self._dropped:
            self._send("counts", station, None)
        self._send_counts()
        if self._forecasts:
            self.publish(*self._forecasts)

    def send_events(self, events: Events) -> None:
        topic = self._topics.device("event", self._config.device)
        while events.waiting and self._connection.publish(topic, events.waiting[0]):
            events.waiting.popleft()

    def _is_due(self, forecast: Forecast, slot: int, standing_in: bool) -> bool:
        if forecast.role == "neighbor" and self._is_dropped(forecast.station):
            return False
        if forecast.role == "own" or self._config.publish_neighbors == "always":
            return True
        if forecast.station not in self._neighbors.owners:  # a segment, which nobody counts
            return False
        if standing_in:
            return not self._neighbors.is_heard(forecast.station, slot)
        return self._neighbors.is_silent(forecast.station, slot)

    def _is_dropped(self, series: str) -> bool:
        """Whether it has left our configuration, and the bundle names no other owner."""
        if owner := self._neighbors.owners.get(series):
            return owner == self._config.device
        return not self._dropped.isdisjoint((series, series.rpartition(":")[0]))

    def _send_counts(self) -> None:
        for counts in self._counts:
            self._send("counts", counts.station, counts)

    def _send(self, kind: StationKind, station: str, message: Counts | Forecast | None) -> bool:
        topic = self._topics.station(kind, station, self._config.device)
        return self._connection.publish(topic, message, retain=True)
