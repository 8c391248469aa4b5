"""Econolite's and MaxTime's own logs as the rows that a decoded event log would have."""

import re

import numpy as np
import polars as pl

from edgefc.files.findings import Findings, NoCounts, counted
from edgefc.files.text.inputs import InputFile
from firmware_bridge.controller_logs.cursor import BEGUN
from firmware_bridge.controller_logs.formats import (
    DEVICE_LIMIT,
    HEAD_BYTES,
    LogError,
    check_size,
    decode_log,
    maker_of,
)

BROKEN = -2  # in place of an event's code: what followed is lost, until the next event
XML_LIMIT = 2**28  # some weeks of a busy signal

_COLLECTED = re.compile(r"([^_]+)_ECON_")  # ATSPM puts the signal's id before the file's name


def is_controller_log(source: InputFile) -> bool:
    """Whether this is a controller's own log, sound or not."""
    return source.name.lower().endswith(".datz") or maker_of(source.head(HEAD_BYTES)) is not None


def controller_log_rows(source: InputFile, findings: Findings) -> pl.DataFrame:
    """`line`, which is the event's place in the file, then its time, code, parameter and signal."""
    limit = XML_LIMIT if maker_of(source.head(HEAD_BYTES)) == "MaxTime" else DEVICE_LIMIT
    try:
        check_size(source.size, limit)
        log = decode_log(source.head(source.size), limit)
    except LogError as error:
        raise NoCounts(f"{source.place}: {error}") from None
    if not log and log.maker == "MaxTime":
        raise NoCounts(f"{source.place}: this log holds no events. Fetch it with an earlier time.")
    columns = {"time": log.times, "event": log.codes, "parameter": log.parameters}
    rows = pl.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    rows = rows.with_row_index("line", 1)
    breaks = np.flatnonzero(np.diff(log.numbers) != 1).tolist()
    if breaks:
        findings.note(
            f"{source.place}: events are lost or unreadable in {counted(len(breaks), 'place')}, "
            f"first after ID {log.numbers[breaks[0]]}. That time is a gap."
        )
    if log.cut:
        findings.note(
            f"{source.place}: it is cut short after {counted(len(log), 'event')}, and the rest of "
            "its time is a gap. Fetch it again once the controller has finished it."
        )
    marks = [(index + 1, log.times[index], BROKEN, 0) for index in breaks]
    if log.maker == "Econolite":
        marks.insert(0, (0, log.began, BEGUN, 0))
        marks += [(len(log), log.times[-1] if log else log.began, BROKEN, 0)] * log.cut
    rows = pl.concat([rows, pl.DataFrame(marks, rows.schema, orient="row")])
    rows = rows.sort("line", maintain_order=True).with_columns(
        pl.col("time").cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S%.3f"),
        pl.col("event", "parameter").cast(pl.String),
    )
    signal = named[1] if (named := _COLLECTED.match(source.name)) else log.signal
    return rows.with_columns(device=pl.lit(signal)) if signal else rows
