"""When an event log was running: zeros there are true, and anywhere else is a gap."""

from itertools import pairwise

import polars as pl
from msgspec.structs import replace

from edgefc.core.times import MINUTE
from firmware_bridge.controller_logs.cursor import begin_file

# Events that are about the log itself have these in place of a channel.
FILE_BEGUN, STOPPED, POWERED = "file begun", "stopped", "powered"


def logged_slots(events: pl.DataFrame, silence_s: int, interval_s: int) -> pl.DataFrame:
    """Each device's slots, which are partial where its log starts, stops or pauses."""
    minute, longest = pl.col("minute"), silence_s // MINUTE
    minutes = events.select("station", minute=pl.col("utc") // MINUTE).unique().sort("minute")
    following = minute.shift(-1).over("station")
    until = pl.when(following - minute <= longest).then(following).otherwise(minute + 1)
    logged = minutes.select("station", minute=pl.int_ranges(minute, until)).explode("minute")
    logged = logged.with_columns(whole=True)
    if events["branch"].is_in([FILE_BEGUN, STOPPED, POWERED]).any():
        lost, keys = _lost_minutes(events, longest), ["station", "minute"]
        touched = minutes.join(lost, keys, "semi").with_columns(whole=False)
        logged = pl.concat([logged.join(lost, keys, "anti"), touched])
    whole = pl.col("whole").sum() == interval_s // MINUTE
    return logged.group_by("station", wall=minute * MINUTE // interval_s * interval_s).agg(
        quality=pl.when(whole).then(pl.lit("ok")).otherwise(pl.lit("partial"))
    )


def _lost_minutes(events: pl.DataFrame, longest: int) -> pl.DataFrame:
    """The minutes that a known break touches. Beyond `longest`, the silence is a gap as it is."""
    utc, kind = pl.col("utc"), pl.col("branch")
    seconds = events.select("station", "utc").unique().sort("utc")
    seconds = seconds.with_columns(
        before=utc.shift().over("station").fill_null(utc),
        after=utc.shift(-1).over("station").fill_null(utc + 1),
    )
    marks = events.filter(kind.is_in([FILE_BEGUN, STOPPED, POWERED]))
    marks = marks.select("station", "utc", "branch").unique().join(seconds, ["station", "utc"])
    breaks = pl.concat(
        [
            marks.filter(kind == STOPPED).select("station", start=utc, end="after"),
            marks.filter(kind == POWERED).select("station", start="before", end=utc),
            *(
                _after_missing_files(files).select("station", start="before", end=utc)
                for files in marks.filter(kind == FILE_BEGUN).sort("utc").partition_by("station")
            ),
        ]
    )
    first, last = pl.col("start") // MINUTE, (pl.col("end") - 1) // MINUTE
    near = pl.int_ranges(first, pl.min_horizontal(last, first + longest) + 1)
    minutes = breaks.select("station", minute=pl.concat_list(near, pl.max_horizontal(first, last)))
    return minutes.explode("minute").drop_nulls("minute")


def _after_missing_files(files: pl.DataFrame) -> pl.DataFrame:
    """Those of one controller's files that do not follow on from the one before."""
    mark, lost = begin_file(1000 * files["utc"][0], None)[0], [False]
    for _, (began, last_event) in pairwise(files.select("utc", "before").iter_rows()):
        mark, missing = begin_file(1000 * began, replace(mark, time=1000 * last_event))
        lost.append(missing)
    return files.filter(pl.Series(lost))
