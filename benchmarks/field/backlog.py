"""A cabinet is cut off for weeks. Its backlog must drain quickly, while live forecasts go on."""

import time
from pathlib import Path

from benchmarks.field.site import FLAT_OUT, Outcome, open_site, origins_heard, patiently
from edgefc.core.panel import Panel
from edgefc.core.times import DAY, format_time
from tests.support.brokers import Listener
from tests.support.messages import TOPICS

LIMIT_S = 60
LIVE_SLOT_S = 0.25  # of real time, for each slot while it drains


def run(folder: Path, history: Panel, live: Panel, model: str, *, days: int = 30) -> Outcome:
    """`live` must go on for a day after the `days` offline."""
    outcome, back_at = Outcome(), live.start + days * DAY
    with open_site(folder, history, model) as site:
        cabinet = site.add_cabinet(live)
        cabinet.configure({"speed": 1})
        with cabinet:
            patiently(lambda: cabinet.report.model_version, "its bundle")
            cabinet.stop()

        cabinet.link.refusing = True
        cabinet.configure({"speed": FLAT_OUT, "end": format_time(back_at)})
        with cabinet:
            cabinet.play_until(back_at)
            cabinet.stop()

        cabinet.configure({"speed": live.interval_s / LIVE_SLOT_S})  # a replay has only one speed
        cabinet.start()
        cabinet.play_until(back_at + 2 * live.interval_s)
        with Listener(site.broker, TOPICS.station("forecast", device=cabinet.device)) as listener:
            backlog, newest = cabinet.report.backlog, cabinet.played_until
            cabinet.link.refusing, link_back_at = False, time.monotonic()
            patiently(lambda: cabinet.report.backlog <= 2 * len(live.stations), "the backlog")
            drained_s, drained_at = time.monotonic() - link_back_at, cabinet.played_until
            cabinet.finish()
            heard = origins_heard(listener, live.stations, live.end - live.interval_s)

        first = min(min(origins) for origins in heard)
        due = range(first, live.end, live.interval_s)
        missed = sum(len(set(due) - origins) for origins in heard)
        outcome.figures |= {
            "backlog": backlog,
            "s to reconnect and drain": drained_s,
            "slots forecast meanwhile": len(range(first, drained_at, live.interval_s)),
            "forecasts missed": missed,
        }
        outcome.expect(drained_s < LIMIT_S, "it drains within a minute")
        outcome.expect(not missed and first < drained_at, "live forecasts go on")
        outcome.expect(first >= newest - 2 * live.interval_s, "no stale forecast is sent")
        site.audit(outcome)
    return outcome
