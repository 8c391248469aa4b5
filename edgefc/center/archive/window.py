"""Which readings a refit is given: a window counted back from the newest believable one."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from edgefc.center.archive.reader import ArchiveReader
from edgefc.center.config import SHORTEST_WINDOW_S
from edgefc.core.times import DAY, HOUR

LONGEST_PAUSE_S = 2 * HOUR  # within one stretch of readings
SHORTEST_STRETCH = 6  # slots; fewer, standing alone, are taken for a wrong clock


def training_window(archive: ArchiveReader, window_s: int, now: float) -> tuple[int, int] | None:
    """Return the start and exclusive end of a refit's readings; None for an empty archive."""
    interval_s = archive.interval_s

    def slots(end: float) -> Iterator[int]:
        return (slot for slot in archive.busy_slots(newest_first=True) if slot < end)

    newest = (
        newest_to_fit(slots(now + DAY), interval_s, window_s)
        # What is dated after tomorrow counts only where nothing else will do, as in a simulation.
        or newest_to_fit(slots(math.inf), interval_s, window_s)
        # Too little to fit on; the refit says how much there is.
        or next(slots(now + DAY), None)
    )
    return None if newest is None else (newest + interval_s - window_s, newest + interval_s)


def newest_to_fit(newest_first: Iterable[int], interval_s: int, window_s: int) -> int | None:
    """The newest slot that ends a stretch of readings, with enough before it to fit on.

    So a stray reading is passed over, and so are the first live hours after an import of old years.
    """
    enough = int(0.9 * SHORTEST_WINDOW_S / interval_s) + 1
    slots = iter(newest_first)
    run = deque(islice(slots, enough - 1))
    for slot in slots:
        run.append(slot)
        pause = max(run[index] - run[index + 1] for index in range(SHORTEST_STRETCH - 1))
        if pause <= LONGEST_PAUSE_S and run[0] - run[-1] < window_s:
            return run[0]
        run.popleft()
    return None
