"""Count files in, readings out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TextIO

import numpy as np
import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.panel import Panel
from edgefc.core.progress import Progress, no_progress
from edgefc.core.readings import Measure, Reading
from edgefc.core.times import DAY, format_duration, format_time, load_zone
from edgefc.files import tidy
from edgefc.files.findings import Findings, counted
from edgefc.files.gather import About, gather
from edgefc.files.layout_file import with_layout_file
from edgefc.files.layouts.cells import Column
from edgefc.files.layouts.quality import QUALITY
from edgefc.files.options import ReadOptions
from edgefc.files.readings import amounts, checks, series, slots
from edgefc.files.readings.implausible import as_suspect, find_implausible
from edgefc.files.readings.steps import with_lengths, without_sums
from edgefc.files.text.distinct import by_distinct, map_distinct
from edgefc.files.text.inputs import InputFile

__all__ = ["CountTable", "ReadOptions", "read_counts"]

MAX_PANEL_CELLS = 500_000_000  # 2 GB of float32
MAX_EMPTY_SPAN = 15 * 366 * DAY  # no network pauses this long: it is a clock that was reset
_WRITE_BATCH = 500_000


@dataclass(frozen=True)
class TableRead:
    """How the tables that have the same columns were read."""

    places: list[str]
    columns: tuple[Column, ...]


@dataclass(frozen=True)
class CountTable:
    frame: pl.DataFrame  # slot, station, value, quality; by slot, then station
    interval_s: int
    measure: Measure
    summary: str
    warnings: list[str]
    own_intervals: dict[str, int] = field(default_factory=dict)  # by station, before summing
    tables: tuple[TableRead, ...] = ()  # what each column was taken for
    settings: Mapping[str, object] = field(default_factory=dict)  # fields of ReadOptions, as found

    def __repr__(self) -> str:
        return f"<{self.summary}>"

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

    def with_imputed(self, filled: Panel) -> "CountTable":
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

    def write(
        self,
        out: TextIO,
        progress: Progress = no_progress,
        timezone: str | None = None,
        name_measure: bool = False,
    ) -> None:
        """Write the tidy CSV, in UTC unless given a zone, many times faster than `tidy` does.

        The third column is called "count" unless it is to `name_measure`.
        """
        out.write(",".join(tidy.header_for(self.measure if name_measure else "count")) + "\n")
        for first in range(0, len(self.frame), _WRITE_BATCH):
            batch = self.frame.slice(first, _WRITE_BATCH)
            texts = batch.select(
                by_distinct(batch["slot"], lambda times: _timestamps(times, timezone)).to_series(),
                map_distinct(batch["station"], tidy.station_cell, pl.String),
                map_distinct(batch["value"], tidy.number, pl.String),
                "quality",
            )
            out.write(texts.write_csv(include_header=False, quote_style="never"))
            progress("Writing", first, len(self.frame))


def read_counts(
    paths: Sequence[Path | str | InputFile], options: ReadOptions, progress: Progress = no_progress
) -> CountTable:
    """Read files, folders, archives or "-", in any layout, as one set of readings."""
    load_zone(options.timezone)
    options = with_layout_file(options)
    findings = Findings(options)
    rows, about = gather(paths, options, findings, progress)
    _require(rows, paths, findings)

    progress("Checking", 0, 3)
    rows, known = series.number_series(rows, about.measure, about.by_channel, findings)
    keep_all = options.keep_others and known["name"].n_unique() > 1
    if options.station and not about.any_unnamed and not keep_all:
        rows, known = series.chosen_station(rows, known, options.station)
    rows = without_sums(rows, findings)
    rows = with_lengths(rows, about.stated_steps, options.interval_s, findings.places, options)
    interval_s, own_intervals = series.intervals(rows, known, options.interval_s, findings)

    progress("Checking", 1, 3)
    if options.stamps is None:
        slots.report_likely_ends(rows, findings)
    rows = slots.with_utc(rows, options.timezone, findings)
    rows = slots.with_slots(rows, findings)

    progress("Checking", 2, 3)
    values = {table.number: table.values for table in about.tables if table.measure == "count"}
    if values:
        rows = amounts.with_rates_marked(rows, values, findings)
    if options.measure is None:
        checks.report_fractions(rows, known["measure"], findings)
    rows = checks.as_counts(rows, findings)
    if options.running_total:  # which may reach any height, so its rises are judged instead
        rows = checks.without_negative(rows, findings)
    else:
        rows = checks.without_impossible(rows, known["measure"], findings)
    rows, collapsed = checks.without_duplicates(rows, known["name"], findings)
    if any(values.values()):
        rows = amounts.without_running_totals(rows, known["name"], values, findings)
    if options.running_total:
        rows = checks.without_impossible(rows, known["measure"], findings)
    _require(rows, paths, findings)
    checks.report_strays(rows, findings)

    frame = series.summed(rows, known, interval_s, about.by_class)
    frame, doubts = as_suspect(frame, find_implausible(frame, interval_s, about.measure))
    summary = _summary(frame, about, interval_s, collapsed)
    return CountTable(
        frame,
        interval_s,
        about.measure,
        summary,
        findings.messages() + doubts,
        own_intervals,
        _alike(about, findings),
        _settings(about),
    )


def _alike(about: About, findings: Findings) -> tuple[TableRead, ...]:
    alike: dict[object, TableRead] = {}
    for table in about.tables:
        key = tuple((column.name, column.taken_for) for column in table.columns)
        places = alike.setdefault(key, TableRead([], table.columns)).places
        places += [] if (place := findings.places[table.number]) in places[-1:] else [place]
    return tuple(alike.values())


def _settings(about: About) -> dict[str, object]:
    """What was worked out alike for every table."""
    first, *others = (table.settings for table in about.tables)
    shared = {key: said for key, said in first.items() if all(o.get(key) == said for o in others)}
    return shared if about.day_first is None else shared | {"day_first": about.day_first}


def _require(rows: pl.DataFrame, paths: Sequence[object], findings: Findings) -> None:
    if rows.is_empty():
        cause = next(reversed(findings.messages()), "Its rows hold no values or detections.")
        raise EdgefcError(f"{', '.join(map(str, paths[:3]))}: no reading is left. {cause}")


def _summary(
    frame: pl.DataFrame,
    about: About,
    interval_s: int,
    collapsed: int,
) -> str:
    qualities = frame["quality"].value_counts().sort("quality").iter_rows()
    asides = [f"{count:,} {quality}" for quality, count in qualities if quality != "ok"]
    if collapsed:
        asides.append(f"{counted(collapsed, 'identical duplicate')} collapsed")
    aside = f" ({', '.join(asides)})" if asides else ""
    return (
        f"Read {counted(len(frame), about.measure.replace('_', ' ') + ' reading')}{aside} of "
        f"{counted(frame['station'].n_unique(), 'station')} every {format_duration(interval_s)}, "
        f"{format_time(frame['slot'][0])} to {format_time(frame['slot'][-1])}, "
        f"from {counted(about.files, 'file')}: {about.description}."
    )


def _timestamps(times: pl.Series, timezone: str | None) -> pl.DataFrame:
    if timezone is None:
        return pl.from_epoch(times, "s").dt.strftime("%Y-%m-%dT%H:%M:%SZ").alias("text").to_frame()
    return pl.DataFrame({"text": [format_time(time, timezone) for time in times]})
