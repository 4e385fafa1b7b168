"""The layouts of index tables: a date column, year and month columns, or a year in each row."""

import collections
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import MulstatValueError
from . import stamps, text
from .text import Row

CODES = (-99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, 1e20)
_HEADINGS = {
    "year": r"(year|yr|yyyy|yy)s?", "month": r"(month|mon|mo|mm|mth)s?", "day": r"(day|dd|dy)s?",
}  # fmt: skip


@dataclass(frozen=True)
class Reading:
    variable: str | int | None
    dayfirst: bool | None
    date_format: str | None
    decimal: str | None


class Series(NamedTuple):
    name: str | None
    lines: list[int]
    time: np.ndarray
    values: np.ndarray
    codes: tuple[float, ...] = ()


def _cell(row: Row, i: int) -> str:
    return row.cells[i] if i < len(row.cells) else ""


def _body(
    rows: list[Row], belongs: Callable[[Row], bool]
) -> tuple[list[str], list[Row], list[Row]]:
    """The header, the rows of data and the footer. No row among the data is skipped."""
    places = [i for i, row in enumerate(rows) if belongs(row)]
    first, last = places[0], places[-1] + 1
    widths = collections.Counter(len(rows[i].cells) for i in places)
    above = [
        row for row in rows[:first] if sum(bool(c) and not text.is_number(c) for c in row.cells) > 1
    ]
    fitting = [row for row in above if len(row.cells) == widths.most_common(1)[0][0]][-2:]
    if len(fitting) == 2 and not all(
        re.fullmatch(r"[(\[].*[)\]]|[-=]*|UTC", c) or not c for c in fitting[1].cells
    ):
        fitting = fitting[1:]  # A second row of units does not replace the names.
    header = fitting[0].cells if fitting else []
    for row in rows[first:last]:
        if not belongs(row) and row.cells != header:
            raise MulstatValueError(
                f"line {row.line} ({' '.join(row.cells)[:40]!r}) lies among the data but has no "
                "date like the others. Correct or remove it."
            )
    for row in rows[max(first - 1, 0) : first] + rows[last : last + 1]:
        damaged = re.match(r"\d{4}\S|\d+[-/.]\d+[-/.]", row.cells[0]) and text.is_number(
            row.cells[-1]
        )
        if damaged and len(row.cells) > 1:
            raise MulstatValueError(
                f"line {row.line} has {row.cells[0]!r} where a date belongs. Correct it."
            )
    return header, [rows[i] for i in places], rows[last:]


def _footer_codes(footer: list[Row], decimal: str | None) -> tuple[float, ...]:
    """NOAA's tables give their missing code alone on the line after the data."""
    cells = [cell for cell in footer[0].cells if cell] if footer else []
    if len(cells) == 1 and re.fullmatch(r"-?9{2,}([.,]\d*)?|-9([.,]\d*)?", cells[0]):
        return (float(cells[0].replace(",", ".")),)
    return ()


def _by_months(rows: list[Row], how: Reading) -> Series:
    span = next(
        (
            r
            for r in rows
            if len(ends := [c for c in r.cells if c]) == 2 and all(map(stamps.is_year, ends))
        ),
        None,
    )

    def belongs(row: Row) -> bool:
        values = row.cells[1:13]
        return (
            row is not span
            and stamps.is_year(row.cells[0])
            and bool(values)
            and 2 * sum(map(text.is_value, values)) > len(values)
        )

    header, body, footer = _body(rows, belongs)
    if [stamps.month_number(c) for c in header[1:13]] not in ([], list(range(1, 13))) and all(
        map(stamps.month_number, header[1:13])
    ):
        raise MulstatValueError(
            f"its months run {' '.join(header[1:13])}. Put them in the order January to December."
        )
    width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
    cells, parts = list[tuple[int, str]](), list[stamps.Parts]()
    for row in body:
        if len(row.cells) > width or (len(row.cells) < 13 and row is not body[-1]):
            raise MulstatValueError(
                f"line {row.line} has {len(row.cells) - 1} values for 12 months. Mark a gap with "
                "-99.99."
            )
        cells += [(row.line, cell) for cell in row.cells[1:13]]
        parts += [
            (stamps.whole(row.cells[0]) or 0, month, 1)
            for month in range(1, len(row.cells[1:13]) + 1)
        ]
    lines = [line for line, _ in cells]
    values = np.array(text.numbers(cells, how.decimal))
    return Series(
        None, lines, stamps.assembled(lines, parts), values, _footer_codes(footer, how.decimal)
    )


def _column(header: list[str], body: list[Row], dates: set[int], how: Reading) -> Series:
    """The values of the chosen column, without their dates yet."""
    width = collections.Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        if any(row.cells[width:]) or (
            width > len(dates) + 1 and len(dates) < len(row.cells) < width
        ):
            raise MulstatValueError(
                f"line {row.line} has {len(row.cells)} fields, but the others have {width}. "
                "Correct it, or set sep=."
            )
    filled = {
        i: [c for row in body if (c := _cell(row, i))] for i in range(width) if i not in dates
    }
    numeric = [i for i, cells in filled.items() if 2 * sum(map(text.is_value, cells)) > len(cells)]
    # A spreadsheet's row numbers are no series.
    counting = [
        i
        for i in numeric
        if i < min(dates) and [stamps.whole(c) for c in filled[i][:3]] in ([0, 1, 2], [1, 2, 3])
    ]
    numeric = [i for i in numeric if i not in counting]
    names = [header[i] if header and header[i] else str(k) for k, i in enumerate(numeric, 1)]
    wanted = " ".join(str(how.variable).casefold().split())
    chosen = [
        k
        for k, name in enumerate(names)
        if how.variable is None or " ".join(name.casefold().split()) == wanted
    ]
    if not chosen and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        chosen = [int(wanted) - 1]
    if len(chosen) != 1:
        problem = (
            f"no single column {how.variable!r}, but" if how.variable is not None else "the columns"
        )
        raise MulstatValueError(
            f"it has {problem} {names}. Choose one with variable=, by its name or its number from "
            "1."
            if names else "it has dates but no column of numbers. Check the file, or set sep=."
        )  # fmt: skip
    i = numeric[chosen[0]]
    values = np.array(text.numbers([(row.line, _cell(row, i)) for row in body], how.decimal))
    return Series(
        header[i] or None if header else None, [row.line for row in body], np.empty(0), values
    )


def _by_parts(rows: list[Row], how: Reading) -> Series:
    columns: dict[str, int] = {}
    for row in rows[:200]:
        found = {
            k: i
            for i, c in enumerate(row.cells)
            for k, p in _HEADINGS.items()
            if re.fullmatch(p, c, re.I)
        }
        columns = found if "year" in found and len(row.cells) > len(found) else columns
    year = columns.get("year", 0)

    def belongs(row: Row) -> bool:
        return (
            len(row.cells) > 1
            and stamps.is_year(_cell(row, year))
            and any(map(text.is_value, row.cells[:year] + row.cells[year + 1 :]))
        )

    if not any(map(belongs, rows)):
        raise MulstatValueError(
            "no dates were found. It needs a column of dates, columns of years and months, or a "
            "year and 12 values in each row. For dates of another form, set date_format=."
        )
    if sum(len(row.cells) > 2 for row in rows if belongs(row)) > 1:  # Not NOAA's "first last" line.
        rows = [
            row for row in rows if not (len(row.cells) == 2 and all(map(stamps.is_year, row.cells)))
        ]
    header, body, footer = _body(rows, belongs)

    def number(row: Row, i: int) -> int:
        return stamps.whole(_cell(row, i)) or stamps.month_number(_cell(row, i)) or 0

    columns = columns or {"year": 0}
    for name, most in (("month", 12), ("day", 31)):
        keys = [tuple(number(row, i) for i in columns.values()) for row in body]
        i = max(columns.values()) + 1
        if (
            name not in columns
            and len(set(keys)) < len(keys)
            and all(1 <= number(row, i) <= most for row in body)
        ):
            columns[name] = i
    parts = [
        (
            number(row, year),
            *(number(row, columns[k]) if k in columns else 1 for k in ("month", "day")),
        )
        for row in body
    ]
    series = _column(header, body, set(columns.values()), how)
    return series._replace(
        time=stamps.assembled(series.lines, parts), codes=_footer_codes(footer, how.decimal)
    )


def read(rows: list[Row], how: Reading) -> Series:
    def is_date(cell: str) -> bool:
        return (
            stamps.formatted(cell, how.date_format) is not None
            if how.date_format
            else stamps.is_date(cell)
        )

    some = rows[:300]
    years = [row for row in some if stamps.is_year(row.cells[0])]
    wide = [row for row in years if sum(map(text.is_value, row.cells)) >= 13]
    dated = collections.Counter(
        i for row in some if len(row.cells) > 1 for i, c in enumerate(row.cells[:20]) if is_date(c)
    )
    if dated and (count := max(dated.values())) >= len(years) and count >= min(2, len(some) - 1):
        i = min(i for i in dated if 2 * dated[i] > count)
        header, body, footer = _body(rows, lambda row: is_date(_cell(row, i)))
        time = stamps.of_cells(
            [(row.line, row.cells[i]) for row in body], how.dayfirst, how.date_format
        )
        return _column(header, body, {i}, how)._replace(
            time=time, codes=_footer_codes(footer, how.decimal)
        )
    yearly = len({row.cells[0] for row in wide}) * 2 > len(wide)
    if yearly and 2 * len(wide) >= len(years) - 1 and how.variable is None:
        return _by_months(rows, how)
    return _by_parts(rows, how)
