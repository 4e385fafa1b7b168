"""The dates of a table's rows."""

import calendar
import re

import numpy as np

from ..errors import MulstatValueError

_NAMES = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_CLOCK = re.compile(
    r"[T ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([AP]M)?\s*(?:Z|UTC|GMT|[+-]\d\d:?\d\d)?$",
    re.I,
)
Parts = tuple[int, ...]


def month_number(word: str) -> int | None:
    word = word.lower().rstrip(".")
    return next(
        (i for i, name in enumerate(_NAMES, 1) if len(word) > 2 and name.startswith(word)), None
    )


def is_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{3,4}([.,]0+)?", cell))


def whole(cell: str) -> int | None:
    return int(match[1]) if (match := re.fullmatch(r"(\d{1,8})([.,]0+)?", cell)) else None


def _split(cell: str) -> tuple[list[str], int]:
    """The words of the date, and the second of the day. A time zone is ignored."""
    second = 0
    if clock := _CLOCK.search(cell):
        hour = int(clock[1]) % 12 + 12 * (clock[4].upper() == "PM") if clock[4] else int(clock[1])
        cell, second = cell[: clock.start()], 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0)
    if compact := re.fullmatch(r"(\d{4})[Mm]?(\d\d)(\d\d)?", cell):
        return [part for part in compact.groups() if part], second
    cell = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(?<=\d)(st|nd|rd|th)\b", "", cell)
    return re.findall(r"\d+|[^\W\d]+", cell), second


def is_date(cell: str) -> bool:
    """Whether it is meant as a date, even if not a clear or a valid one."""
    words = _split(cell)[0]
    names = [word for word in words if not word.isdecimal()]
    if len(words) not in (2, 3) or any(len(word) > 4 for word in words if word.isdecimal()):
        return False
    if names:
        return len(names) == 1 and month_number(names[0]) is not None
    if len(words) == 2:
        return bool(re.fullmatch(r"\d{4}[-/Mm]?\d\d|\d{4}[-/]\d|\d\d?[-/.](1[6-9]|2\d)\d\d", cell))
    return cell[0].isdecimal()


def _readings(line: int, cell: str) -> dict[bool | None, Parts]:
    """(year, month, day), under the key None, or for each value of `dayfirst`."""
    words = _split(cell)[0]
    named = [month_number(word) or 0 for word in words if not word.isdecimal()]
    digits = [word for word in words if word.isdecimal()]
    years = [word for word in digits if len(word) > 2]
    if len(years) != 1:
        raise MulstatValueError(
            f"line {line} has the date {cell!r}, whose century is unknown. Write years with four "
            "digits, or set date_format=, such as '%d/%m/%y'."
        )
    year, rest = int(years[0]), [int(word) for word in digits if word is not years[0]]
    if named or len(rest) == 1 or digits[0] is years[0]:
        month, day = [*named, *rest, 1][:2]
        return {None: (year, month, day)}
    return {True: (year, rest[1], rest[0]), False: (year, rest[0], rest[1])}


def _exists(parts: Parts) -> bool:
    year, month, day = parts
    return (
        1 <= month <= 12 and 1 <= year <= 9999 and 1 <= day <= calendar.monthrange(year, month)[1]
    )


def assembled(lines: list[int], parts: list[Parts], seconds: list[int] | int = 0) -> np.ndarray:
    for line, date in zip(lines, parts, strict=True):
        if not _exists(date):
            raise MulstatValueError(
                "line {} has the date {}-{:02d}-{:02d}, which does not exist. Correct it.".format(
                    line, *date
                )
            )
    year, month, day = np.array(parts).T
    days = (12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]") + (day - 1)
    return days.astype("M8[s]") + np.asarray(seconds)


def of_cells(
    cells: list[tuple[int, str]], dayfirst: bool | None, date_format: str | None
) -> np.ndarray:
    lines = [line for line, _ in cells]
    if date_format is not None:
        return np.array([formatted(cell, date_format) for _, cell in cells], "M8[s]")
    readings = [_readings(line, cell) for line, cell in cells]
    orders = {
        order: [r.get(None) or r[order] for r in readings]
        for order in (True, False)
        if dayfirst in (None, order)
    }
    possible = [parts for parts in orders.values() if all(map(_exists, parts))]
    if len(possible) == 2 and possible[0] != possible[1]:
        line, cell = next(c for c, a, b in zip(cells, *possible, strict=True) if a != b)
        raise MulstatValueError(
            f"line {line} has the date {cell!r}, and no date in the file tells the day from the "
            "month. Set dayfirst=True or dayfirst=False."
        )
    best = max(orders.values(), key=lambda parts: sum(map(_exists, parts)))
    return assembled(lines, best, [_split(cell)[1] for _, cell in cells])


def formatted(cell: str, date_format: str) -> np.datetime64 | None:
    import datetime

    try:
        return np.datetime64(
            datetime.datetime.strptime(cell, date_format).replace(tzinfo=None), "s"
        )
    except (ValueError, re.error):
        return None
