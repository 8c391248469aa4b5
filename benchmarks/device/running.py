"""Memory and processor time of an agent at work, with a broker and a center."""

import time

from benchmarks.device.bench import Bench, add_cabinet, configure, roll_out
from benchmarks.device.install import imports
from benchmarks.device.usage import usage_after, usage_of
from benchmarks.field.site import Outcome
from edgefc.core.times import HOUR

STATIONS = slice(16)
MOST_MB, MOST_MB_WITH_ONNX = 72, 96
MOST_IDLE_PERCENT = 0.5
IDLE_S = 60  # two keep-alives
SPEED = 3000  # ten slots a second: the center's answer to each comes before the next


def memory(bench: Bench, model: str, with_onnx: bool = False) -> Outcome:
    """Over two days, with a refit that is fetched, checked and tried beside the old bundle."""
    install = bench.installs.whole
    refit, outcome = bench.bundle(model, day=1), Outcome()
    with bench.site(model) as site:
        cabinet = add_cabinet(site, install, bench.live(STATIONS, days=2))
        configure(cabinet, speed=SPEED)
        cabinet.start()
        cabinet.play_until(refit.info.trained_until)
        roll_out(site, cabinet, refit)
        cabinet.finish()
        used, report = usage_of(cabinet.pid), cabinet.report
    outcome.figures |= {
        "MB resident at the end": used.resident_mb,
        "MB at the peak": used.peak_mb,
        "MB to import the dependencies": usage_after(install.python, imports(with_onnx)).peak_mb,
    }
    most = MOST_MB_WITH_ONNX if with_onnx else MOST_MB
    outcome.expect(used.resident_mb <= most, f"at most {most} MB at the end")
    outcome.expect(used.peak_mb <= most, f"at most {most} MB at the peak")
    outcome.expect(not report.on_trial and not report.refused, "the refit passed its trial")
    outcome.expect(not with_onnx or not report.problems, "it ran its graphs")
    return outcome


def processor(bench: Bench) -> Outcome:
    """A whole slot of all 22 stations: read, commit, share, forecast, publish and upload."""
    outcome = Outcome()
    with bench.site("blend") as site:
        cabinet = add_cabinet(site, bench.installs.whole, panel := bench.live(slice(None), days=1))
        configure(cabinet, speed=SPEED)
        cabinet.start()
        cabinet.play_until(panel.start + 2 * HOUR)  # past the start, and the bundle's trial
        began, first = usage_of(cabinet.pid), cabinet.played_until
        cabinet.finish()
        ended, idle_from = usage_of(cabinet.pid), time.monotonic()
        time.sleep(IDLE_S)
        idle = 100 * (usage_of(cabinet.pid).cpu_s - ended.cpu_s) / (time.monotonic() - idle_from)
    slots = (panel.end - first) // panel.interval_s
    outcome.figures |= {
        "CPU ms a slot": 1000 * (ended.cpu_s - began.cpu_s) / slots,
        "% of a core while idle": idle,
    }
    outcome.expect(idle < MOST_IDLE_PERCENT, f"under {MOST_IDLE_PERCENT}% of a core while idle")
    return outcome
