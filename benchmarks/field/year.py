"""A cabinet plays a year without a restart. Its memory must stay flat, and its store capped."""

import time
from pathlib import Path

from benchmarks.field.site import FLAT_OUT, Cabinet, Outcome, open_site
from edgefc.core.panel import Panel
from edgefc.core.times import DAY

GROWTH_LIMIT_MB = 5
MB = 10**6


def run(folder: Path, history: Panel, live: Panel, model: str, *, cap_mb: float = 2) -> Outcome:
    """The cap is small, so that it is the cap and not the retention that trims the store."""
    outcome = Outcome()
    with open_site(folder, history, model) as site:
        cabinet = site.add_cabinet(live)
        cabinet.configure({"speed": FLAT_OUT}, max_store_mb=cap_mb)
        cabinet.start()
        cabinet.play_until(live.start + 7 * DAY)
        samples = [_sample(cabinet)]
        while cabinet.running and cabinet.played_until < live.end:
            time.sleep(0.5)
            samples.append(_sample(cabinet))
        cabinet.finish()
        resident, store, log = map(max, zip(*samples, strict=True))
        outcome.figures |= {
            "slots": len(live.values),
            "MB resident after a week": samples[0][0],
            "MB grown at most": resident - samples[0][0],
            "MB of cap": cap_mb,
            "MB of store at most": store,
            "MB of write-ahead log at most": log,
        }
        outcome.expect(cabinet.report.model_version, "it runs the center's bundle")
        outcome.expect(resident - samples[0][0] < GROWTH_LIMIT_MB, "memory stays flat")
        outcome.expect(store <= cap_mb, "the store stays under its cap")
        site.audit(outcome)
    return outcome


def _sample(cabinet: Cabinet) -> tuple[float, float, float]:
    """Resident memory, the store and its write-ahead log."""
    status = Path(f"/proc/{cabinet.pid}/status").read_text()
    resident = int(status.partition("VmRSS:")[2].split()[0]) * 1024
    store, log = (cabinet.config.state_dir / name for name in ("store.db", "store.db-wal"))
    return resident / MB, store.stat().st_size / MB, log.stat().st_size / MB
