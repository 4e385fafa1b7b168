"""Dates of any calendar as plain integers, and the step of an axis of dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

DAY = 86400
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_LEAP_RULES = {"365_day": "noleap", "366_day": "all_leap", "gregorian": "standard"}
SEASONS = ("DJF", "MAM", "JJA", "SON")


def day_number(calendar: str, months: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    """Days since an origin of the calendar's own. `months` counts from January of year 0."""
    year, month = np.divmod(months, 12)
    if calendar == "360_day":
        return 30 * months + day
    plain = 365 * year + _MONTH_STARTS[month] + day
    passed = year - (month < 2)  # The last year whose February is over.
    if calendar in ("noleap", "all_leap"):
        return plain + passed * (calendar == "all_leap")
    julian = plain + passed // 4 - 2
    gregorian = plain + passed // 4 - passed // 100 + passed // 400
    if calendar == "standard":
        return np.where(months * 32 + day < (1582 * 12 + 9) * 32 + 15, julian, gregorian)
    return julian if calendar == "julian" else gregorian


@dataclass(frozen=True)
class Frequency:
    """`count` units between samples. The unit is "month", "day" or "second"."""

    unit: str
    count: int

    def __str__(self) -> str:
        if self.unit == "month":
            return {1: "monthly", 3: "seasonal", 12: "yearly"}.get(self.count) or (
                f"{self.count}-monthly"
            )
        if self.unit == "day":
            return "daily" if self.count == 1 else f"{self.count}-daily"
        if self.count % 3600:
            return f"sampled every {self.count} s"
        return "hourly" if self.count == 3600 else f"{self.count // 3600}-hourly"

    @property
    def seconds(self) -> float:
        return self.count * {"month": 30.44 * DAY, "day": DAY, "second": 1}[self.unit]

    @property
    def frequency(self) -> str:
        """The step as ``resample`` spells it."""
        if self.unit == "month":
            return {1: "MS", 3: "QS-DEC", 12: "YS"}.get(self.count, f"{self.count}MS")
        if self.unit == "day":
            return f"{self.count}D"
        return f"{self.count}s" if self.count % 3600 else f"{self.count // 3600}h"


@dataclass(frozen=True, eq=False)
class Dates:
    calendar: str
    months: np.ndarray
    day: np.ndarray
    second: np.ndarray

    @classmethod
    def from_stamps(cls, values: np.ndarray | pd.Index) -> "Dates":
        if isinstance(values, pd.PeriodIndex):
            values = values.to_timestamp()
        if len(values) and hasattr(values[0], "calendar"):
            import datetime

            # Decoded float times miss their mark by microseconds, maybe across midnight.
            half = datetime.timedelta(milliseconds=500)
            stamps = [v + half if v.microsecond else v for v in values]
            fields = np.array(
                [(12 * v.year + v.month - 1, v.day, 3600 * v.hour + 60 * v.minute + v.second)
                 for v in stamps]
            )  # fmt: skip
            return cls(_LEAP_RULES.get(values[0].calendar, values[0].calendar), *fields.T)
        exact = pd.DatetimeIndex(values).tz_localize(None).to_numpy()
        seconds = (exact + np.timedelta64(500, "ms")).astype("M8[s]")
        months, days = seconds.astype("M8[M]"), seconds.astype("M8[D]")
        return cls(
            "proleptic_gregorian",
            months.astype(np.int64) + 1970 * 12,
            (days - months).astype(np.int64) + 1,
            (seconds - days).astype(np.int64),
        )

    def __getitem__(self, key: slice | np.ndarray) -> "Dates":
        return Dates(self.calendar, self.months[key], self.day[key], self.second[key])

    @property
    def instants(self) -> np.ndarray:
        return day_number(self.calendar, self.months, self.day) * DAY + self.second

    def month_length(self, calendar: str) -> np.ndarray:
        days = day_number(calendar, self.months + 1, 1) - day_number(calendar, self.months, 1)
        return np.maximum(days, 28) + 3 * (days < 28)  # October 1582 is short but ends on the 31st.

    def step(self) -> Frequency | None:
        """The regular step, holes allowed; None for an irregular axis or a single date."""
        instants, first = np.unique(self.instants, return_index=True)
        gaps = np.diff(instants)
        if len(gaps) == 0:
            return None
        months = self.months[first]
        if gaps.min() >= 330 * DAY and np.all(np.diff(months // 12) > 0):
            years = np.gcd.reduce(np.diff(months // 12))
            month_step = np.gcd.reduce(np.diff(months))
            # 18-monthly is not yearly, but a yearly stamp may stray into the next month.
            if month_step % 12 == 0 or month_step <= 2:
                return Frequency("month", 12 * int(years))
        if np.median(gaps) >= 27 * DAY and np.all(np.diff(months) > 0):
            # A fixed count of days, such as 35, drifts through the months.
            drift = np.abs(gaps / DAY - 30.4 * np.diff(months)).max()
            if drift <= 4 + 0.5 * np.diff(months).max() or np.ptp(gaps) > 0:
                return Frequency("month", int(np.gcd.reduce(np.diff(months))))
        days = np.diff(instants // DAY)
        if np.median(gaps) >= 0.75 * DAY and np.all(days > 0):
            return Frequency("day", int(days.min())) if np.all(days % days.min() == 0) else None
        if gaps.min() >= 1800:
            gaps = 60 * np.round(gaps / 60).astype(np.int64)
        return Frequency("second", int(gaps.min())) if np.all(gaps % gaps.min() == 0) else None

    def periods(self, step: Frequency, calendar: str) -> tuple[np.ndarray, int]:
        """The period of each date as `calendar` numbers them, and the numbers in one step.

        Dates that the calendar lacks, such as 30 February, get NO_PERIOD.
        """
        if step.unit == "month":
            if step.count % 12 == 0:
                return self.months // 12, step.count // 12
            if step.count == 3:
                # A stamp on a month's last day closes its season: 31 March goes with January.
                closing = self.day >= self.month_length(self.calendar)
                return (self.months + 1 - closing.all()) // 3, 1
            return self.months, step.count
        days, stride = day_number(calendar, self.months, self.day), step.count
        if step.unit == "second":
            slack = 30 if step.count >= 1800 else 0
            days, stride = (days * DAY + self.second + slack) // step.count, 1
        return np.where(self.day <= self.month_length(calendar), days, NO_PERIOD), stride

    def text(self, position: int, step: Frequency | None) -> str:
        year, month = divmod(int(self.months[position]), 12)
        text = f"{year:04d}-{month + 1:02d}"
        if step is None or step.unit != "month":
            text += f"-{self.day[position]:02d}"
        if (step is None or step.unit == "second") and self.second.any():
            text += " {:02d}:{:02d}".format(*divmod(int(self.second[position]) // 60, 60))
        return text


NO_PERIOD = -(1 << 62)
