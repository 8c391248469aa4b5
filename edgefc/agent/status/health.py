"""The agent's status: what is in it, and when it is worth the data to publish it."""

import time

from msgspec.structs import replace

from edgefc import __version__
from edgefc.agent.intake.closed import NOT_JUDGED
from edgefc.agent.parts import Parts
from edgefc.agent.screening import Screening
from edgefc.agent.status.activity import Activity
from edgefc.agent.status.report import Report
from edgefc.core.times import MINUTE
from edgefc.protocol.fields import to_time
from edgefc.protocol.messages import Status, clip
from edgefc.protocol.topics import Topics

HEARTBEAT_S = 30 * MINUTE
SETTLE_S = 3  # a backlog that is acknowledged sooner than this is not news
MAX_DETECTOR_TEXT = 100  # so that the largest device's status fits in a message


class Health:
    """Gathers the agent's status, and publishes it when it changes."""

    def __init__(self, parts: Parts, screening: Screening | None = None) -> None:
        self.report: Report | None = None
        self._parts, self._screening = parts, screening
        self.activity = Activity(parts)
        self._topic = Topics(parts.config.network).device("status", parts.config.device)
        self._published: Status | None = None
        self._published_at = self._agreed_at = 0.0

    def update(self) -> None:
        parts, now = self._parts, time.monotonic()
        self.report = report = self._gather()
        parts.notifier.status(summarize(report))
        status = Status(**{name: getattr(report, name) for name in Status.__struct_fields__})
        # A center takes anything but "ok" for a fault.
        judged = {name: text for name, text in status.detectors.items() if text != NOT_JUDGED}
        status = replace(status, detectors=judged)
        if last := self._published:
            same = replace(status, time=last.time)
            if same == last:
                self._agreed_at = now
            but_for_numbers = replace(same, backlog=last.backlog, lost=last.lost) == last
            settling = but_for_numbers and now - self._agreed_at < SETTLE_S
            if settling and now - self._published_at < HEARTBEAT_S:
                return
        if parts.connection.publish(self._topic, status, retain=True):
            self._published, self._published_at, self._agreed_at = status, now, now

    def repeat(self) -> None:
        self._published = None

    def sign_off(self) -> None:
        """Publish that we are offline, since a clean disconnect sends no will."""
        self.update()
        if self._published:
            last = replace(self._published, online=False, backlog=self._parts.store.state.backlog)
            self._parts.connection.publish(self._topic, last, retain=True)

    def _gather(self) -> Report:
        parts = self._parts
        state, record, entry = parts.store.state, parts.shelf.record, parts.forecaster.entry
        now = parts.intake.now()
        detectors = parts.intake.health()
        if self._screening:
            detectors = self._screening.health(detectors)
        due = self.activity.next_due(now)
        return Report(
            device=parts.config.device,
            online=parts.connection.connected,
            running=True,
            instance=parts.instance,
            software=__version__,
            time=None if now is None else to_time(now),
            replay=parts.is_replay,
            stations=list(parts.intake.stations),
            model=entry.model if entry else "cold",
            model_version=entry.version if entry else 0,
            on_trial=parts.forecaster.on_trial,
            refused=record.refused,
            backlog=state.backlog,
            lost=state.lost,
            detectors={name: text[:MAX_DETECTOR_TEXT] for name, text in detectors.items()},
            problems=[clip(problem) for problem in self._problems(now) if problem],
            last_slot=None if state.last_slot is None else to_time(state.last_slot),
            center_answers=parts.connection.connected and parts.center.outbox.in_touch,
            counts=self.activity.counted(now),
            forecasts=tuple(parts.publisher.newest),
            next_forecast=None if due is None else to_time(due),
        )

    def _problems(self, now: float | None) -> list[str | None]:
        parts = self._parts
        return [
            parts.store.problem,
            parts.connection.problem,
            parts.connection.limit.problem,
            parts.center.updates.problem,
            parts.center.outbox.problem,
            parts.forecaster.problem,
            *parts.intake.cautions(),
            "The clock is not set, so counts are held until it is." if now is None else None,
        ]


def summarize(report: Report) -> str:
    """One line for `systemctl status`."""
    link = "connected" if report.online else "not connected"
    line = f"{report.model} v{report.model_version}, {link}, backlog {report.backlog:,}"
    return "; ".join([line, *report.problems[:1]])
