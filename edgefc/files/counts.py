"""Count files in, readings out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TextIO

import numpy as np
import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import MEASURES, Measure, Reading
from edgefc.core.times import DAY, format_duration, format_time, load_zone
from edgefc.files import series, slots, tidy
from edgefc.files.distinct import by_distinct, map_distinct
from edgefc.files.findings import Findings, counted
from edgefc.files.gather import gather
from edgefc.files.layouts import events
from edgefc.files.layouts.cells import Parsed
from edgefc.files.layouts.quality import QUALITY
from edgefc.files.options import ReadOptions
from edgefc.files.steps import lengths_of

__all__ = ["Counts", "ReadOptions", "read_counts"]

MAX_PANEL_CELLS = 500_000_000  # 2 GB of float32
MAX_EMPTY_SPAN = 15 * 366 * DAY  # no network pauses this long: it is a clock that was reset
_WRITE_BATCH = 500_000


@dataclass(frozen=True)
class Counts:
    frame: pl.DataFrame  # slot, station, value, quality; by slot, then station
    interval_s: int
    measure: Measure
    summary: str
    warnings: list[str]
    own_intervals: dict[str, int] = field(default_factory=dict)  # by station, before summing

    def readings(self) -> Iterator[Reading]:
        return map(Reading._make, self.frame.select(Reading._fields).iter_rows())

    def panel(self) -> Panel:
        """The `ok` readings on one grid."""
        ok = self.frame.filter(pl.col("quality") == "ok")
        if ok.is_empty():
            raise EdgefcError('none of the readings is "ok". See them with edgefc inspect.')
        stations = ok["station"].unique().sort()
        times = ok["slot"].to_numpy()
        rows = (times - times[0]) // self.interval_s
        shape = (int(rows[-1]) + 1, len(stations))
        if shape[0] * shape[1] > MAX_PANEL_CELLS or np.diff(times).max(initial=0) > MAX_EMPTY_SPAN:
            raise EdgefcError(
                f"the readings of {counted(len(stations), 'station')} run from "
                f"{format_time(times[0])} to {format_time(times[-1])}, too long a span to hold. "
                "Mend any stray dates, or pass fewer files or a longer --interval."
            )
        values = np.full(shape, np.nan, np.float32)
        columns = np.searchsorted(stations.to_physical(), ok["station"].to_physical())
        values[rows, columns] = ok["value"].to_numpy()
        return Panel(int(times[0]), self.interval_s, tuple(stations), values, self.measure)

    def with_imputed(self, filled: Panel) -> "Counts":
        """With a filled panel's values, as `imputed`, wherever there is no reading."""
        rows, columns = np.nonzero(np.isfinite(filled.values))
        values = filled.values[rows, columns].astype(np.float64)
        added = pl.DataFrame(
            {
                "slot": filled.slots[rows],
                "station": pl.Series(filled.stations, dtype=self.frame["station"].dtype)[columns],
                "value": values.round(0 if self.measure == "count" else 1),
            }
        ).join(self.frame, ["slot", "station"], how="anti")
        added = added.with_columns(quality=pl.lit("imputed", QUALITY))
        return replace(self, frame=pl.concat([self.frame, added]).sort("slot", "station"))

    def write(self, out: TextIO, progress: Progress = no_progress) -> None:
        """What `tidy.write_readings` writes, many times faster."""
        tidy.write_readings([], out)
        for first in range(0, len(self.frame), _WRITE_BATCH):
            batch = self.frame.slice(first, _WRITE_BATCH)
            texts = batch.select(
                by_distinct(batch["slot"], _stamps).to_series(),
                map_distinct(batch["station"], tidy.station_cell, pl.String),
                map_distinct(batch["value"], tidy.number, pl.String),
                "quality",
            )
            out.write(texts.write_csv(include_header=False, quote_style="never"))
            progress("Writing", first, len(self.frame))


def read_counts(
    paths: Sequence[Path | str], options: ReadOptions, progress: Progress = no_progress
) -> Counts:
    """Read files, folders, archives or "-", in any layout, as one set of readings."""
    load_zone(options.timezone)
    findings = Findings()
    gathered = gather(paths, options, findings, progress)
    tables, measure = _of_one_measure(gathered.tables, findings)
    described = "; ".join(list(dict.fromkeys(table.description for table in tables))[:3])
    stated = {
        t.rows["table"][0]: t.stated_step_s for t in tables if t.stated_step_s and len(t.rows)
    }
    by_class = any(table.by_class for table in tables)
    by_channel = any(table.silence_s == events.CONTROLLER_SILENCE_S for table in tables)
    rows = _all_rows(tables, options, findings)
    gathered.tables.clear()
    tables.clear()
    _require(rows, paths, findings)

    progress("Checking", 0, 4)
    rows, known = series.number_series(rows, measure, by_channel, findings)
    if options.station and not gathered.any_unnamed:
        rows, known = series.chosen_station(rows, known, options.station)
    rows = rows.with_columns(length=lengths_of(rows, stated, options.interval_s, findings.places))
    lengths = rows.group_by("series").agg(pl.col("length").unique())
    interval_s = series.common_interval(
        lengths["length"].explode().unique().to_list(), options.interval_s, findings
    )
    if options.stamps is None:
        slots.report_likely_ends(rows, findings)
    progress("Checking", 1, 4)
    rows = slots.with_utc(rows, options.timezone, findings)
    rows = slots.as_counts(slots.with_slots(rows, findings), findings)
    progress("Checking", 2, 4)
    rows = slots.possible(rows, known["measure"], findings)
    rows, collapsed = slots.without_duplicates(rows, known["name"], findings)
    _require(rows, paths, findings)
    slots.report_strays(rows, findings)
    progress("Checking", 3, 4)
    frame = series.summed(rows, known, interval_s, by_class)

    own = {known["name"][number]: max(each) for number, each in lengths.iter_rows()}
    summary = _summary(frame, measure, interval_s, gathered.files, described, collapsed)
    return Counts(frame, interval_s, measure, summary, findings.messages(), own)


def _of_one_measure(tables: list[Parsed], findings: Findings) -> tuple[list[Parsed], Measure]:
    measure = min((table.measure for table in tables), key=MEASURES.index)
    for table in tables:
        if table.measure != measure and len(table.rows):
            findings.note(
                f"passed over {findings.places[table.rows['table'][0]]}: its measure is "
                f"{table.measure}, not {measure}. Read it by itself."
            )
    return [table for table in tables if table.measure == measure], measure


def _all_rows(tables: list[Parsed], options: ReadOptions, findings: Findings) -> pl.DataFrame:
    """Logs are counted together, since a slot's events may lie in two files."""
    frames = [table.rows for table in tables if table.silence_s is None]
    interval_s = options.interval_s or events.DEFAULT_INTERVAL_S
    for silence_s in {table.silence_s for table in tables if table.silence_s}:
        logs = pl.concat(table.rows for table in tables if table.silence_s == silence_s)
        frames.append(events.count_events(logs, silence_s, options.timezone, interval_s, findings))
    return pl.concat(frames)


def _require(rows: pl.DataFrame, paths: Sequence[Path | str], findings: Findings) -> None:
    if rows.is_empty():
        cause = next(reversed(findings.messages()), "Its rows hold no values or detections.")
        raise EdgefcError(f"{', '.join(map(str, paths[:3]))}: no reading is left. {cause}")


def _summary(
    frame: pl.DataFrame,
    measure: Measure,
    interval_s: int,
    files: int,
    described: str,
    collapsed: int,
) -> str:
    qualities = frame["quality"].value_counts().sort("quality").iter_rows()
    asides = [f"{count:,} {quality}" for quality, count in qualities if quality != "ok"]
    if collapsed:
        asides.append(f"{counted(collapsed, 'identical duplicate')} collapsed")
    aside = f" ({', '.join(asides)})" if asides else ""
    return (
        f"Read {counted(len(frame), measure.replace('_', ' ') + ' reading')}{aside} of "
        f"{counted(frame['station'].n_unique(), 'station')} every {format_duration(interval_s)}, "
        f"{format_time(frame['slot'][0])} to {format_time(frame['slot'][-1])}, "
        f"from {counted(files, 'file')}: {described}."
    )


def _stamps(times: pl.Series) -> pl.DataFrame:
    return pl.from_epoch(times, "s").dt.strftime("%Y-%m-%dT%H:%M:%SZ").alias("stamp").to_frame()
