"""What a user can say about count files, where the files do not say it themselves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from edgefc.core.readings import Measure

Layout = Literal["long", "wide", "events", "vehicles", "pems", "scats"]


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left unset is worked out from the files."""

    timezone: str
    interval_s: int | None = None
    measure: Measure | None = None
    station: str | None = None
    day_first: bool | None = None
    layout: Layout | None = None
    columns: tuple[str, ...] = ()
    station_columns: tuple[str, ...] = ()
    time_columns: tuple[str, ...] = ()
    stamps: Literal["start", "end"] | None = None
    start: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    keep_others: bool = False  # `station` names a lone one, but drops none of several
    time_format: str | None = None
    per_hour: bool | None = None
    running_total: bool | None = None
    sum_over: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    site_from_name: str | None = None
    layout_file: str | Path | None = None  # says whatever the other fields leave unset

    def advice(self, **ways: str) -> str:
        """The sentences of advice, by field, whose flags were not given already."""
        fresh = [way for name, way in ways.items() if getattr(self, name) in (None, ())]
        return " ".join(fresh) or "Check the flags against the file."
