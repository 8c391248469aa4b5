"""What a user can say about count files, where the files do not say it themselves."""

from dataclasses import dataclass

from edgefc.core.readings import Measure


@dataclass(frozen=True)
class ReadOptions:
    timezone: str
    interval_s: int | None = None  # None: the files' own
    measure: Measure | None = None  # None: what the header says, else counts
    station: str | None = None
