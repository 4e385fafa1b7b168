"""The dates of a table's rows.

`is_year`, `is_date` and `month_number` recognise cells, for finding a table's layout. `read_dates`
reads a column of dates, and `to_datetimes` takes dates that came as separate numbers. The calendar
is the proleptic Gregorian one, and a time zone is ignored.
"""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

from ..errors import MulstatValueError
from .text import Cell

# `calendar.month_name` would follow the locale.
_MONTH_NAMES = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_SHORTEST_MONTH_NAME = 3  # "ma" and "ju" would each fit two months.
_EPOCH_YEAR = 1970  # numpy counts months from its January.

# The time of day at the end of a date, such as "T06:30:00Z" or " 6:30 PM".
_CLOCK = re.compile(
    r"[T ]+(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?P<half_day>[AP]M)?"
    r"\s*(?:Z|UTC|GMT|[+-]\d\d:?\d\d)?$",
    re.IGNORECASE,
)
# 199712, 1997M12 or 19971231.
_COMPACT_DATE = re.compile(r"(\d{4})[Mm]?(\d\d)(\d\d)?")
# The "Wed, " and the "st" of "Wed, 31st Dec 1997".
_WEEKDAY_OR_ORDINAL = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b", re.IGNORECASE
)
_DIGITS_OR_LETTERS = re.compile(r"\d+|[^\W\d]+")
# Two numbers count as a date only in these forms, or every decimal number would be one.
_YEAR_AND_MONTH = re.compile(
    r"\d{4}[-/Mm]?\d\d"  # 1997-12
    r"|\d{4}[-/]\d"  # 1997-1
    r"|\d\d?[-/.](1[6-9]|2\d)\d\d"  # 12/1997, in the years 1600 to 2999
)


class Date(NamedTuple):
    """A date as it was written, which may not exist. A month or a year is its first day."""

    year: int
    month: int
    day: int

    def exists(self) -> bool:
        if not (1 <= self.month <= 12 and datetime.MINYEAR <= self.year <= datetime.MAXYEAR):
            return False
        _, days_in_month = calendar.monthrange(self.year, self.month)
        return 1 <= self.day <= days_in_month


class _Readings(NamedTuple):
    """The two meanings of a date such as 01/02/2000. They are equal if its form is clear."""

    day_first: Date
    month_first: Date


def month_number(word: str) -> int | None:
    """Return 1 to 12 for an English month's name or its abbreviation, and otherwise None."""
    word = word.lower().rstrip(".")
    if len(word) < _SHORTEST_MONTH_NAME:
        return None
    for number, name in enumerate(_MONTH_NAMES, start=1):
        if name.startswith(word):
            return number
    return None


def is_year(text: str) -> bool:
    """Whether it has three or four digits. A spreadsheet may have saved 1997 as 1997.0."""
    return bool(re.fullmatch(r"\d{3,4}([.,]0+)?", text))


def _second_of_day(text: str) -> int:
    clock = _CLOCK.search(text)
    if clock is None:
        return 0
    hour = int(clock["hour"])
    if clock["half_day"]:
        hour %= 12  # 12 AM is midnight.
        if clock["half_day"].upper() == "PM":
            hour += 12
    return 3600 * hour + 60 * int(clock["minute"]) + int(clock["second"] or 0)


def _date_words(text: str) -> list[str]:
    """Split a date into its numbers and names, without the weekday and the time of day."""
    clock = _CLOCK.search(text)
    if clock:
        text = text[: clock.start()]
    compact = _COMPACT_DATE.fullmatch(text)
    if compact:
        return [part for part in compact.groups() if part]
    return _DIGITS_OR_LETTERS.findall(_WEEKDAY_OR_ORDINAL.sub("", text))


def is_date(text: str) -> bool:
    """Whether it is meant as a date, even if not a clear or a valid one."""
    words = _date_words(text)
    if len(words) not in (2, 3):
        return False
    if any(word.isdecimal() and len(word) > 4 for word in words):  # Longer than any year.
        return False
    names = [word for word in words if not word.isdecimal()]
    if names:
        return len(names) == 1 and month_number(names[0]) is not None
    if len(words) == 2:
        return bool(_YEAR_AND_MONTH.fullmatch(text))
    return text[0].isdecimal()


def parse_with_format(text: str, date_format: str) -> np.datetime64 | None:
    """Read a date in a ``strptime`` format, or return None if it does not fit."""
    try:
        parsed = datetime.datetime.strptime(text, date_format)
        return np.datetime64(parsed.replace(tzinfo=None), "s")
    except (ValueError, re.error):  # The second is for a format that repeats a directive.
        return None


def _read_both_ways(cell: Cell) -> _Readings:
    """Read a cell that `is_date` accepts. Its year is the one number of more than two digits."""
    words = _date_words(cell.text)
    numbers = [word for word in words if word.isdecimal()]
    years = [word for word in numbers if len(word) > 2]
    if len(years) != 1:
        raise MulstatValueError(
            f"line {cell.line} has the date {cell.text!r}, whose century is unknown. Write years "
            "with four digits, or set date_format=, such as '%d/%m/%y'."
        )
    year = int(years[0])
    others = [int(word) for word in numbers if len(word) <= 2]
    names = [word for word in words if not word.isdecimal()]

    if names:  # Dec 1997, or 31 Dec 1997 in any order.
        month = month_number(names[0]) or 0
        date = Date(year, month, day=others[0] if others else 1)
    elif len(others) == 1:  # 1997-12 or 12/1997.
        date = Date(year, month=others[0], day=1)
    elif numbers[0] == years[0]:  # 1997-12-31.
        date = Date(year, month=others[0], day=others[1])
    else:
        return _Readings(
            day_first=Date(year, month=others[1], day=others[0]),
            month_first=Date(year, month=others[0], day=others[1]),
        )
    return _Readings(day_first=date, month_first=date)


def _choose_order(cells: list[Cell], dayfirst: bool | None) -> list[Date]:
    """Read all the dates in one order: the given one, or else the one in which they exist."""
    readings = [_read_both_ways(cell) for cell in cells]
    day_first = [reading.day_first for reading in readings]
    month_first = [reading.month_first for reading in readings]
    if dayfirst is not None:
        return day_first if dayfirst else month_first

    n_valid_day_first = sum(date.exists() for date in day_first)
    n_valid_month_first = sum(date.exists() for date in month_first)
    if n_valid_day_first == n_valid_month_first == len(cells):
        for cell, reading in zip(cells, readings, strict=True):
            if reading.day_first != reading.month_first:
                raise MulstatValueError(
                    f"line {cell.line} has the date {cell.text!r}, and no date in the file tells "
                    "the day from the month. Set dayfirst=True or dayfirst=False."
                )
    # If neither order fits every date, the better one leads to an error at the line at fault.
    return day_first if n_valid_day_first >= n_valid_month_first else month_first


def to_datetimes(dates: list[Date], lines: list[int]) -> np.ndarray:
    """Return each date's midnight as datetime64[s]. `lines` says where each was written."""
    for line, date in zip(lines, dates, strict=True):
        if not date.exists():
            raise MulstatValueError(
                f"line {line} has the date {date.year}-{date.month:02d}-{date.day:02d}, which does "
                "not exist. Correct it."
            )
    year, month, day = np.array(dates).T
    months = (12 * (year - _EPOCH_YEAR) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1)
    return days.astype("M8[s]")


def read_dates(cells: list[Cell], dayfirst: bool | None, date_format: str | None) -> np.ndarray:
    """Read a column of dates, with their times of day, as datetime64[s]."""
    if date_format is not None:
        return np.array([parse_with_format(cell.text, date_format) for cell in cells], "M8[s]")
    dates = _choose_order(cells, dayfirst)
    midnights = to_datetimes(dates, lines=[cell.line for cell in cells])
    return midnights + np.array([_second_of_day(cell.text) for cell in cells])
