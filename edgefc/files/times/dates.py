"""Dates as people write them, and whether the day or the month comes first."""

import re
from collections.abc import Collection
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from edgefc.core.errors import EdgefcError
from edgefc.files.layouts.vocabulary import vocabulary, words_of

Order = Literal["day", "month", "year"]  # which comes first in 01/02/03
ORDERS: tuple[Order, ...] = ("day", "month", "year")
YEARS = range(1970, 2100)

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mars marzo março maart mrz mrt maerz marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in vocabulary(names)
    for length in range(3, len(name) + 1)
}
WEEKDAYS = frozenset(
    name[:length]
    for name in vocabulary("""
        monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
        donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche
        lunes martes miércoles jueves viernes sábado domingo lunedì martedì mercoledì giovedì
        venerdì sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
    """)
    for length in range(2, len(name) + 1)
)
_ENGLISH_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_BETWEEN = vocabulary("t st nd rd th er of at de del um kl г 年 月 日 년 월 일")
_IN_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}([-_./])\d\d?\1\d\d?|\d\d?([-_./])\d\d?\2(?:\d{4}|\d\d)|(?:19|20)\d{6}"
    r"|\d\d?\.?[ -][^\W\d]{3,}\.?[ -]\d{4}|[^\W\d]{3,}\.? \d\d?, \d{4})(?!\d)"
)


class AmbiguousDates(EdgefcError):
    """One table cannot tell the order of its dates, though the tables read with it may."""

    def __init__(self, where: str, example: str, texts: Collection[str]) -> None:
        days = (parse_date(example, "month"), parse_date(example, "day"))
        choices = " or ".join(f"{day:%B} {day.day}" for day in days if day)
        self.cause = f'{where}: "{example.strip()}" could be {choices}.'
        super().__init__(f"{self.cause} Pass --day-first or --month-first.")
        self.texts = texts


@lru_cache(maxsize=4096)
def parse_date(text: str, order: Order) -> date | None:
    """The date that a text spells, or None.

    The order matters only where the text leaves it open.
    """
    words = [word for word in words_of(text) if word not in _BETWEEN]
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal()]
    if len(text) > 60 or any(name not in MONTHS and name not in WEEKDAYS for name in names):
        return None
    if len(numbers) == 1 and len(numbers[0]) == len("YYYYMMDD"):
        return _date(numbers[0][:4], numbers[0][4:6], numbers[0][6:])
    months = [MONTHS[name] for name in names if name in MONTHS]
    if len(numbers) == 2 and months:
        day, year = sorted(numbers, key=lambda number: len(number) == 4)
        return _date(year, str(months[-1]), day)  # the last, since "mar" is also a Tuesday
    if len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(first) == 4 or (order == "year" and len(third) <= 2):
        return _date(first, second, third)
    if order == "year":
        return None
    return _date(third, second, first) if order == "day" else _date(third, first, second)


def _date(year: str, month: str, day: str) -> date | None:
    full_year = int(year)
    if len(year) == 2:
        full_year += 1900 if full_year >= YEARS.start % 100 else 2000
    try:
        return date(full_year, int(month), int(day)) if full_year in YEARS else None
    except (ValueError, OverflowError):
        return None


def is_date(text: str) -> bool:
    return any(parse_date(text, order) for order in ORDERS)


def find_date(text: str) -> str | None:
    """The first date within a title or a file's name."""
    return next((found[0] for found in _IN_TEXT.finditer(text) if is_date(found[0])), None)


def find_month(text: str) -> date | None:
    """The first day of a month that a title names, as in "Volumes for May 2024"."""
    named = re.search(r"([^\W\d]{3,})[ ,._-]+(\d{4})(?!\d)", text)
    return parse_date(f"1 {named[1]} {named[2]}", "day") if named else None


def open_to_order(texts: Collection[str]) -> list[str]:
    """The texts that mean one thing with the day first and another with the month first."""
    return [text for text in texts if parse_date(text, "day") != parse_date(text, "month")]


def proven_order(texts: Collection[str]) -> Order | None:
    """The order in which more of the texts are dates. Dates with dots put the day first."""
    days, months = (sum(_fits(text, order) for text in texts) for order in ORDERS[:2])
    if _runs(texts, "year") > max(_runs(texts, "day"), _runs(texts, "month")):
        return "year"
    if days != months:
        return "day" if days > months else "month"
    undecided = open_to_order(texts)
    return "day" if undecided and all(re.search(r"\d\. ?\d+\.", t) for t in undecided) else None


def _fits(text: str, order: Order) -> bool:
    """Whether a text is a date in this order, and falls on the weekday that it may name."""
    named = {word[:3] for word in words_of(text)}.intersection(_ENGLISH_WEEK)
    day = parse_date(text, order)
    return day is not None and named <= {_ENGLISH_WEEK[day.weekday()]}


def likely_order(texts: Collection[str]) -> Order | None:
    """The order in which days follow one another, if in the other order none do.

    One pair is too little: 3/4 and 3/5 may as well be counts of April 3 and May 3.
    """
    days, months = _runs(texts, "day"), _runs(texts, "month")
    if bool(days) == bool(months) or days + months < 2:
        return None
    return "day" if days else "month"


def are_running_days(texts: Collection[str]) -> bool:
    """Whether in some order most of these dates follow one another."""
    return max(_runs(texts, order) for order in ORDERS) >= max(2, len(texts) / 2)


def _runs(texts: Collection[str], order: Order) -> int:
    days = sorted({day for text in texts if (day := parse_date(text, order))})
    return sum((later - earlier).days == 1 for earlier, later in pairwise(days))
