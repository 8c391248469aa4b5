"""A column of dates or times, however spelled, as numbers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import lru_cache
from typing import Literal

import polars as pl

from edgefc.core.errors import EdgefcError
from edgefc.core.times import DAY, HOUR, load_zone
from edgefc.files.findings import Findings, quoted
from edgefc.files.text.distinct import by_distinct, distinct_texts, map_distinct
from edgefc.files.times import dates
from edgefc.files.times.time_of_day import COLON_DATE, TimeOfDay, is_day_zero, split_clock

# How a column spells its times: in words and digits, or as one number.
Spelling = Literal["text", "serial", "epoch"]

SERIAL_1970 = 25569  # a spreadsheet's number for January 1, 1970
SERIALS = (32874, 73050)  # 1990 to 2100
EPOCHS = (6e8, 4.1e9)  # the same years, in seconds
_EPOCH_UNITS = (1, 1e3, 1e6, 1e9)
# Hours east of UTC. The user's own zone is asked first, since some letters mean two things.
_ZONES = {
    **{"z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2},
    **{"mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_SCHEMA = {"clock": pl.Int32, "offset": pl.Int32, "length": pl.Int32, "rest": pl.String}


@dataclass
class DateOrder:
    """Whether days or months come first: as the user says, or as the tables so far have shown."""

    day_first: bool | None
    findings: Findings
    shown: set[dates.Order] = field(default_factory=set)
    guess_from: list[str] | None = None  # all open dates, once no table has settled them

    def of(self, texts: list[str], where: Callable[[str], str]) -> dates.Order:
        open_ = dates.open_to_order(texts)
        if self.day_first is not None:
            order: dates.Order = "day" if self.day_first else "month"
            return _checked(order, open_, where, f"--{order}-first says otherwise")
        if proven := dates.proven_order(texts):
            self.shown.add(proven)
            return _checked(proven, open_, where, f"other dates put the {proven} first")
        if not open_:
            return "day"
        if self.guess_from is not None:
            if len(self.shown) == 1:
                return next(iter(self.shown))
            if likely := dates.likely_order([*texts, *self.guess_from]):
                self.findings.note(
                    f"dates are read with the {likely} first, since only then do the days follow "
                    "one another. Pass --day-first or --month-first to be sure."
                )
                return likely
        raise dates.AmbiguousDates(where(open_[0]), open_[0], texts)


def _checked(
    order: dates.Order, texts: list[str], where: Callable[[str], str], cause: str
) -> dates.Order:
    """Refuse a column that is in the other order, in whole or in part."""
    for text in texts:
        if order != "year" and not dates.parse_date(text, order):
            other = "month" if order == "day" else "day"
            raise EdgefcError(
                f"{where(text)}: {quoted(text.strip())} puts the {other} first, but {cause}. "
                "Check the flag, or spell all dates one way."
            )
    return order


def spelling_of(texts: list[str]) -> Spelling | None:
    """How most of these cells spell a time, if they do."""
    votes = Counter(filter(None, map(_spelling, texts)))
    return next((best for best, count in votes.most_common(1) if 2 * count >= len(texts)), None)


@lru_cache(maxsize=4096)  # the columns of a wide table hold the same few counts
def _spelling(text: str) -> Spelling | None:
    clock, rest = split_clock(text[:80])
    if dates.is_date(rest) or (clock and not rest):
        return "text"
    if not re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d\d?)?", text):
        return None
    number = float(text.replace(",", "."))
    if SERIALS[0] <= number < SERIALS[1]:
        return "serial"
    return "epoch" if any(EPOCHS[0] <= number / unit < EPOCHS[1] for unit in _EPOCH_UNITS) else None


def parse_stamps(
    cells: pl.Series,
    spelling: Spelling,
    timezone: str,
    order: DateOrder,
    where: Callable[[int], str],
) -> pl.DataFrame:
    """For each cell its `day` since 1970, and in seconds its `clock`, `offset` and `length`.

    Each is null where the cell does not give it.
    """
    if spelling != "text":
        return by_distinct(cells, lambda texts: _numeric(texts, spelling))
    pieces = by_distinct(cells, _pieces)
    pieces = pieces.with_columns(_with_halves(pieces["tail"]))
    ranges = _are_ranges(pieces["tail"])
    clocks = by_distinct(pieces["tail"], lambda tails: _clocks(tails, timezone, ranges))
    texts = pieces["lead"]
    if clocks["rest"].null_count() < len(clocks):
        texts = texts.cast(pl.String) + clocks["rest"].cast(pl.String).fill_null("")
    known = distinct_texts(texts)
    chosen = order.of(known, lambda text: where((texts == text).arg_max() or 0))
    days = map_distinct(texts, lambda text: _day(text, chosen), pl.Int32)
    undated = [text for text in known if not text.strip() or is_day_zero(text)]
    # A clock beside something that is not a date is no time at all.
    readable = days.is_not_null() | texts.is_in(undated)
    if (clocks["clock"] > DAY).any():
        mistyped = (clocks["clock"] > _latest_clock(clocks["clock"])).fill_null(False)
        readable, days = readable & ~mistyped, days.set(mistyped, None)
    return clocks.select(pl.when(readable).then(pl.exclude("rest")), day=days)


def _latest_clock(clocks: pl.Series) -> int:
    """How far times run on past 24:00. A lone 27:00, hours from any other, is a typing error."""
    known = clocks.drop_nulls().unique().sort()
    leaps = (known > DAY) & (known.diff() > 2 * HOUR)
    return int(known.filter(leaps.fill_null(False).cum_sum() == 0)[-1])


def _pieces(texts: pl.Series) -> pl.DataFrame:
    """Cut before the hour, so that few distinct pieces are left to read one by one."""
    texts = texts.str.replace(r"^(1900-01-01|1904-01-02)[ T]00:00:00$", "24:00")
    if texts.head(20).str.contains(COLON_DATE).any():
        texts = texts.str.replace(COLON_DATE, "${1}${5}-${2}${6}-${3}${7} ${4}${8}")
    if texts.str.starts_with("1900-01-01 ").any():  # a spreadsheet's 24:15 and later
        texts = texts.str.replace_many({f"1900-01-01 {h:02}:": f"{24 + h}:" for h in range(24)})
    halves = texts.str.splitn(":", 2).struct.rename_fields(["head", "minutes"]).struct.unnest()
    head, minutes = pl.col("head"), pl.col("minutes")
    lead = (
        pl.when(minutes.is_null())
        .then(pl.lit(""))
        .otherwise(head.str.strip_chars_end("0123456789"))
    )
    whole_seconds = minutes.str.replace(r"^(\d+:\d+)[.,]\d+", "${1}")
    tail = pl.concat_str(
        head.str.strip_prefix(lead), whole_seconds, separator=":", ignore_nulls=True
    )
    return halves.select(lead=lead, tail=tail).cast(pl.Categorical)


def _with_halves(tails: pl.Series) -> pl.Series:
    """Printed reports say AM or PM only where it changes."""
    half, bare = r"(?i)\d ?([ap]m)$", r"^(0?[1-9]|1[0-2]):\d\d$"
    known = tails.drop_nulls().unique().cast(pl.String)
    marked, unmarked = known.str.contains(half).sum(), known.str.contains(bare).sum()
    if not marked or not unmarked or known.str.contains(r"^(1[3-9]|2\d):").any():
        return tails
    texts = tails.cast(pl.String)
    whole = texts + texts.str.extract(half).forward_fill().fill_null("")
    return whole.zip_with(texts.str.contains(bare).fill_null(False), texts).cast(pl.Categorical)


def _are_ranges(tails: pl.Series) -> bool:
    """Whether "07:00-08:00" in this column is a range of time, or a time with its offset."""
    clocks = [split_clock(tail)[0] for tail in tails.drop_nulls().unique().head(500)]
    suffixed = [clock for clock in clocks if clock and clock.offset is not None]
    return all(clock.length for clock in suffixed)


def _clocks(tails: pl.Series, timezone: str, ranges: bool) -> pl.DataFrame:
    zones = {name: hours * HOUR for name, hours in _ZONES.items()} | _own_zones(timezone)

    def row(
        clock: TimeOfDay | None, rest: str
    ) -> tuple[int | None, int | None, int | None, str | None]:
        if clock is None:
            return None, None, None, rest
        if clock.zone and clock.zone not in zones:
            return None, None, None, clock.zone
        if clock.length is not None and (ranges or clock.offset is None):
            return clock.seconds, None, clock.length, rest or None
        return clock.seconds, zones.get(clock.zone or "", clock.offset), None, rest or None

    rows = [row(*split_clock(tail[:80])) for tail in tails]
    return pl.DataFrame(rows, _SCHEMA, orient="row").cast({"rest": pl.Categorical})


def _own_zones(timezone: str) -> dict[str, int]:
    seasons = [datetime(2020, month, 1, tzinfo=load_zone(timezone)) for month in (1, 7)]
    return {
        name.lower(): int(offset.total_seconds())
        for moment in seasons
        if (name := moment.tzname()) and (offset := moment.utcoffset()) is not None
    }


def _day(text: str, order: dates.Order) -> int | None:
    day = dates.parse_date(text, order)
    return (day - date(1970, 1, 1)).days if day else None


def _numeric(texts: pl.Series, spelling: Spelling) -> pl.DataFrame:
    number = pl.lit(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
    seconds: pl.Expr
    if spelling == "serial":
        seconds = pl.when(number.is_between(*SERIALS)).then(((number - SERIAL_1970) * DAY).round())
    else:
        seconds = pl.coalesce(
            pl.when((number / unit).is_between(*EPOCHS)).then(number // unit)
            for unit in _EPOCH_UNITS
        )
    offset = pl.lit(0 if spelling == "epoch" else None)
    frame = pl.select(clock=seconds % DAY, day=seconds // DAY).with_columns(
        offset=offset, length=None
    )
    return frame.select("clock", "offset", "length", "day").cast(pl.Int32)
