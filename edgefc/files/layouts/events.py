"""Logs with a row for each detection, counted into slots."""

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import HOUR, MINUTE
from edgefc.files import tidy
from edgefc.files.findings import Findings, listed
from edgefc.files.layouts.cells import Parsed, as_rows
from edgefc.files.layouts.log_gaps import FILE_BEGUN, POWERED, STOPPED, logged_slots
from edgefc.files.layouts.quality import QUALITY
from edgefc.files.layouts.roles import role_of
from edgefc.files.layouts.stations import ids_in
from edgefc.files.text.controller_logs import BROKEN
from edgefc.files.text.distinct import map_distinct
from edgefc.files.text.numbers import to_numbers
from edgefc.files.text.tables import Table
from edgefc.files.times.daylight import report_daylight, to_utc
from firmware_bridge.controller_logs.cursor import BEGUN
from firmware_bridge.event_meter import (
    FAULT_LAPSE_S,
    FAULTS,
    ON,
    POWER_FAILURE,
    POWER_RESTORED,
    RESTORED,
)

DEFAULT_INTERVAL_S = 5 * MINUTE
CONTROLLER_SILENCE_S = 15 * MINUTE  # a signal logs something in every cycle
ROADSIDE_SILENCE_S = 3 * HOUR  # a quiet road may see nobody for much of a night
_MARKS = {BEGUN: FILE_BEGUN, BROKEN: STOPPED, POWER_FAILURE: STOPPED, POWER_RESTORED: POWERED}


def event_columns(table: Table, insist: bool) -> tuple[str, str] | None:
    """A controller log's columns of event codes and of their parameters."""
    by_role = {role_of(name): name for name in reversed(table.names) if table.is_named(name)}
    code = by_role.get("event") or next((n for n in table.names if n.lower() == "code"), None)
    channel = by_role.get("parameter") or by_role.get("detector")
    if code and channel and (insist or "count" not in by_role):
        return code, channel
    if insist:
        raise EdgefcError(
            f'{table.place}: an event log needs columns "event code" and "parameter", and this '
            f"one has {listed(table.names)}. Rename them, or check --layout."
        )
    return None


def controller_events(table: Table, times: pl.DataFrame, code: str, channel: str) -> Parsed:
    """A row for each event in a controller's log.

    A detector's events have a branch, its channel. Others show that the log was running, and
    those that begin or break it have a branch that says so.

    A fault has the quality "suspect", and the restoring that ends it "ok".
    """
    devices = [n for n in table.names if role_of(n) in ("station", "identifier") and n != code]
    for names, taken_for in (
        ([code], "event code"),
        ([channel], "channel"),
        (devices[:1], "station"),
    ):
        table.account(names, taken_for)
    codes = to_numbers(table.cells[code])
    channels = map_distinct(to_numbers(table.cells[channel]), tidy.number, pl.Categorical)
    detected = codes == ON
    failed = codes.is_between(min(FAULTS), max(FAULTS))
    restored = pl.when(codes == RESTORED).then(pl.lit("ok", QUALITY))
    health = pl.when(failed).then(pl.lit("suspect", QUALITY)).otherwise(restored)
    unreadable = codes.is_null() | (detected & channels.is_null())
    table.fault(
        unreadable, "events", "lack a code or a channel, and are left out.", table.cells[code]
    )
    marks = map_distinct(codes, _MARKS.get, pl.Categorical)
    rows = times.with_columns(
        station=ids_in(table, devices[:1]),
        branch=pl.when(health.is_not_null() | detected).then(channels).otherwise(marks),
        value=detected,
        quality=health,
    )
    description = f"controller events, counting code {ON} on each channel"
    return Parsed(table.number, as_rows(rows), "count", description, silence_s=CONTROLLER_SILENCE_S)


def count_events(
    events: pl.DataFrame, silence_s: int, timezone: str, interval_s: int, findings: Findings
) -> pl.DataFrame:
    """Rows of counts. A slot without a detection is zero only while its device was logging."""
    events = events.select(
        "table", "line", "station", "branch", "wall", "offset", "quality", seen="value"
    )
    events = events.hstack(to_utc(events, timezone, ["station", "branch"])).drop("offset")
    report_daylight(events, timezone, findings)
    events = events.drop("wall", "guess").drop_nulls("utc")
    slots = logged_slots(events, silence_s, interval_s)
    detections = events.filter(pl.col("seen") > 0)
    channels = detections.group_by("station", "branch").agg(pl.col("table", "line").first())
    counts = _once(detections, findings).group_by(
        "station", "branch", wall=pl.col("utc") // interval_s * interval_s
    )
    rows = channels.join(slots, on="station").join(
        counts.len("value"), on=["station", "branch", "wall"], how="left", nulls_equal=True
    )
    return as_rows(
        _with_faults(rows, events, interval_s, findings).with_columns(
            pl.col("value").fill_null(0), offset=0, length=interval_s, ends=False, hourly_rate=False
        )
    )


def _with_faults(
    rows: pl.DataFrame, events: pl.DataFrame, interval_s: int, findings: Findings
) -> pl.DataFrame:
    """A channel is suspect from the slot of a fault through the slot in which it is restored."""
    channel, failed = ["station", "branch"], pl.col("quality") == "suspect"
    notices = events.filter(pl.col("seen") == 0, pl.col("quality").is_not_null())
    faults = notices.filter(failed)
    if faults.is_empty():
        return rows
    findings.fault(
        faults, "detector faults", "make their channels suspect until they are restored."
    )
    by_slot = (
        pl.concat([notices, _unlogged_ends(events, faults)])
        .sort("utc", "line")
        .group_by(*channel, wall=pl.col("utc") // interval_s * interval_s)
        .agg(fails=failed.any(), stays=failed.last())
    )
    suspect = pl.col("fails") | pl.col("stays").forward_fill().shift().over(channel)
    return (
        rows.join(by_slot, [*channel, "wall"], "left")
        .sort("wall")
        .with_columns(quality=pl.when(suspect).then(pl.lit("suspect")).otherwise("quality"))
    )


def _unlogged_ends(events: pl.DataFrame, faults: pl.DataFrame) -> pl.DataFrame:
    """A restoring wherever a fault ends without one: at a power cycle, or at a later vehicle."""
    channel, utc = ["station", "branch"], pl.col("utc")
    powered = events.filter(pl.col("branch") == POWERED).drop("branch")
    cycled = powered.join(faults.select(channel).unique(), "station")
    lapsed = (
        events.filter(pl.col("seen") > 0)
        .sort("utc")
        .join_asof(
            faults.select(*channel, failed=utc).sort("failed"),
            left_on="utc",
            right_on="failed",
            by=channel,
            check_sortedness=False,
        )
        .filter(utc - pl.col("failed") >= FAULT_LAPSE_S)
        .unique([*channel, "failed"], keep="first")
    )
    ends = pl.concat(one.select(events.columns) for one in (cycled, lapsed))
    return ends.with_columns(quality=pl.lit("ok", QUALITY))


def _once(detections: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Where logs overlap, take each channel's second from the log that saw the most in it."""
    if detections["table"].n_unique() < 2:
        return detections
    second = ["station", "branch", "utc"]
    seen = detections.with_columns(seen=pl.len().over(*second, "table"))
    seen = seen.with_columns(
        keep=pl.col("table") == pl.col("table").get(pl.col("seen").arg_max()).over(second)
    )
    findings.fault(
        seen.filter(~pl.col("keep")), "events", "are also in another log, and count once."
    )
    return seen.filter("keep")
