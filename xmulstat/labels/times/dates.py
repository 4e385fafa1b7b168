"""Dates of any calendar as plain integers, which numpy can count with in any year."""

import datetime
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ...numerics.arrays import Array

HOUR = 3600
DAY = 24 * HOUR
GREGORIAN = "proleptic_gregorian"
YEAR_DAYS = 365.25
YEARS_IN_DECADE = 10
# numpy counts months from January of this year.
EPOCH_YEAR = 1970
# The calendars whose years are all equally long. The days of all others are our own.
MODEL_YEAR_DAYS = {"360_day": 360, "noleap": 365, "all_leap": 366}
SEASONS = ("DJF", "MAM", "JJA", "SON")
MONTHS_IN_YEAR = 12
# `calendar.month_name` would follow the locale.
_FULL_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_SHORTEST_MONTH_NAME = 3  # "ma" and "ju" would each fit two months.
MONTH_NAMES = tuple(name[:_SHORTEST_MONTH_NAME].upper() for name in _FULL_MONTH_NAMES)

_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_CALENDAR_ALIASES = {
    "360": "360_day",
    "365": "noleap",
    "365_day": "noleap",
    "no_leap": "noleap",
    "366": "all_leap",
    "366_day": "all_leap",
    "gregorian": "standard",
}
# In the standard calendar, the Julian 4 October 1582 is followed by the Gregorian 15 October.
_REFORM_MONTH = 1582 * 12 + 9
_REFORM_DAY = 15
_REFORM_GAP = 10
# Times that were stored as floats miss their mark by microseconds, maybe across midnight.
_HALF_SECOND = datetime.timedelta(milliseconds=500)


def month_number(word: str) -> int | None:
    """Return 1 to 12 for an English month's name or its abbreviation, and otherwise None."""
    word = word.lower().rstrip(".")
    if len(word) < _SHORTEST_MONTH_NAME:
        return None
    for number, name in enumerate(_FULL_MONTH_NAMES, start=1):
        if name.startswith(word):
            return number
    return None


def calendar_name(name: str) -> str:
    name = name.strip().lower()
    return _CALENDAR_ALIASES.get(name, name)


def day_number(calendar: str, months: Array, day: Array | int) -> Array:
    """Days since an origin of the calendar's own. `months` counts from January of year 0."""
    if calendar == "360_day":
        return 30 * months + day
    year, month = np.divmod(months, 12)
    noleap = 365 * year + _DAYS_BEFORE_MONTH[month] + day
    if calendar == "noleap":
        return noleap
    last_february = np.where(month < 2, year - 1, year)
    if calendar == "all_leap":
        return noleap + last_february
    # The 2 makes the two counts run on without a break at the reform.
    julian = noleap + last_february // 4 - 2
    gregorian = noleap + last_february // 4 - last_february // 100 + last_february // 400
    if calendar == "standard":
        is_julian = (months < _REFORM_MONTH) | ((months == _REFORM_MONTH) & (day < _REFORM_DAY))
        return np.where(is_julian, julian, gregorian)
    return julian if calendar == "julian" else gregorian


def month_start(calendar: str, months: Array) -> Array:
    """The instant at which each month begins, in the seconds of `Dates.local`."""
    return day_number(calendar, months, 1) * DAY


def last_day(calendar: str, months: Array) -> Array:
    """The number of each month's last day."""
    days = day_number(calendar, months + 1, 1) - day_number(calendar, months, 1)
    return np.where(days < 28, days + _REFORM_GAP, days)


@dataclass(frozen=True, eq=False)
class Dates:
    """Dates as the local clock shows them, to the second."""

    calendar: str
    # Counted from January of year 0.
    months: Array
    # The day of the month, from 1.
    day: Array
    # The second of the day.
    second: Array
    # The seconds by which the clock is ahead of UTC. Dates without a zone are in UTC.
    utc_offset: Array

    @classmethod
    def from_stamps(cls, values: Array | pd.Index) -> "Dates":
        """From the dates of numpy, pandas, cftime or Python."""
        if len(values) > 0 and hasattr(values[0], "calendar"):
            return cls._from_cftime(values)
        index = pd.DatetimeIndex(values)
        clock = index.tz_localize(None).to_numpy()
        utc = clock if index.tz is None else index.tz_convert(None).to_numpy()
        seconds = (clock + np.timedelta64(500, "ms")).astype("M8[s]")
        months = seconds.astype("M8[M]")
        days = seconds.astype("M8[D]")
        return cls(
            calendar=GREGORIAN,
            months=months.astype(np.int64) + 12 * EPOCH_YEAR,
            day=(days - months).astype(np.int64) + 1,
            second=(seconds - days).astype(np.int64),
            utc_offset=(clock - utc).astype("m8[s]").astype(np.int64),
        )

    @classmethod
    def _from_cftime(cls, values: Array | pd.Index) -> "Dates":
        fields = []
        for date in values:
            if date.microsecond:
                date = date + _HALF_SECOND
            second = HOUR * date.hour + 60 * date.minute + date.second
            fields.append((12 * date.year + date.month - 1, date.day, second))
        months, day, second = np.array(fields).T
        return cls.from_fields(calendar_name(values[0].calendar), months, day, second)

    @classmethod
    def from_fields(
        cls, calendar: str, months: Array, day: Array | int = 1, second: Array | int = 0
    ) -> "Dates":
        """Dates in UTC."""
        zeros = np.zeros(len(months), np.int64)
        return cls(calendar, months.astype(np.int64), zeros + day, zeros + second, zeros)

    @classmethod
    def from_local(cls, calendar: str, local: Array, utc_offset: Array | int = 0) -> "Dates":
        """The inverse of `local`."""
        days, second = np.divmod(np.round(local).astype(np.int64), DAY)
        # The calendar's mean month, over its 400-year cycle, gives the month to within one.
        origin, after_cycle = day_number(calendar, np.array([0, 4800]), 1)
        months = ((days - origin) * 4800 // (after_cycle - origin)).astype(np.int64)
        months = np.where(day_number(calendar, months, 1) > days, months - 1, months)
        months = np.where(day_number(calendar, months + 1, 1) <= days, months + 1, months)
        day = days - day_number(calendar, months, 1) + 1
        if calendar == "standard":
            after_reform = (months == _REFORM_MONTH) & (day >= _REFORM_DAY - _REFORM_GAP)
            day = np.where(after_reform, day + _REFORM_GAP, day)
        return cls(calendar, months, day, second, np.zeros_like(day) + utc_offset)

    def __len__(self) -> int:
        return len(self.months)

    def __getitem__(self, key: slice | Array) -> "Dates":
        return Dates(
            self.calendar, self.months[key], self.day[key], self.second[key], self.utc_offset[key]
        )

    @cached_property
    def local(self) -> Array:
        """Seconds on the local clock, since the calendar's origin."""
        return day_number(self.calendar, self.months, self.day) * DAY + self.second

    @property
    def instants(self) -> Array:
        """Seconds in UTC, since the calendar's origin."""
        return self.local - self.utc_offset

    @property
    def earliest(self) -> "Dates":
        position = int(self.instants.argmin())
        return self[position : position + 1]

    @cached_property
    def last_day(self) -> Array:
        return last_day(self.calendar, self.months)

    @cached_property
    def month_position(self) -> Array:
        """Months since year 0, with their fraction. This is alike in all calendars."""
        return self.months + (self.day - 1 + self.second / DAY) / self.last_day

    def in_calendar(self, calendar: str) -> "Dates":
        """The dates of the same names in another calendar, which may lack some: see `exists`."""
        if calendar == self.calendar:
            return self
        return Dates(calendar, self.months, self.day, self.second, self.utc_offset)

    @property
    def exists(self) -> Array:
        return self.day <= self.last_day

    def days_lacking_in(self, calendar: str) -> Array:
        """How many days since the earliest month, such as 29 February, that calendar has not."""
        first = self.months.min()
        months = np.arange(first, self.months.max())
        lacking = np.maximum(last_day(self.calendar, months) - last_day(calendar, months), 0)
        return np.append(0, np.cumsum(lacking))[self.months - first]

    def to_cftime(self) -> Array:
        import cftime

        year, month = np.divmod(self.months, 12)
        hour, second_of_hour = np.divmod(self.second, HOUR)
        minute, second = np.divmod(second_of_hour, 60)
        fields = zip(year, month + 1, self.day, hour, minute, second, strict=True)
        date = partial(cftime.datetime, calendar=self.calendar)
        return np.array([date(*each) for each in fields])

    def text(self, position: int, *, with_day: bool = True, with_time: bool = True) -> str:
        """Such as "2001-03-16". The time of day is left out if all dates are at midnight."""
        year, month = divmod(int(self.months[position]), 12)
        text = f"{year:04d}-{month + 1:02d}"
        if with_day:
            text += f"-{self.day[position]:02d}"
        if with_day and with_time and self.second.any():
            hour, minute = divmod(int(self.second[position]) // 60, 60)
            text += f" {hour:02d}:{minute:02d}"
            if (self.second % 60).any():
                text += f":{self.second[position] % 60:02d}"
        return text
