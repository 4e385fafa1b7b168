"""The three layouts of index tables. `read_series` tells them apart, and tries them in this order.

a column of dates     a year in each row               the date in parts
1997-11-01  2.4       1997  -0.5  -0.3  ...  2.3       1997  11  2.4
1997-12-01  2.3       1998   2.2   1.9  ... -1.6       1997  12  2.3
"""

import collections
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import MulstatValueError
from . import columns, stamps, values
from .sections import Table, split_table
from .stamps import Date
from .text import Cell, Row, is_majority

# The layout is judged from this much of the table's start.
_LAYOUT_ROWS = 300
_LAYOUT_COLUMNS = 20
_HEADING_ROWS = 200

# Where a row is a year, its months follow it. Further columns, such as an annual mean, are ignored.
_MONTH_COLUMNS = slice(1, 13)
_YEAR_AND_MONTHS = 13

_PART_HEADINGS = {
    "year": re.compile(r"(year|yr|yyyy|yy)s?", re.IGNORECASE),
    "month": re.compile(r"(month|mon|mo|mm|mth)s?", re.IGNORECASE),
    "day": re.compile(r"(day|dd|dy)s?", re.IGNORECASE),
}
_LARGEST_OF_PART = {"month": 12, "day": 31}


@dataclass(frozen=True)
class ReadOptions:
    """What the caller of `open_index` has settled. None leaves it to be found from the table."""

    variable: str | int | None  # The series' column, by its name or its number from 1.
    dayfirst: bool | None  # Whether 01/02/2000 is in February.
    date_format: str | None  # The ``strptime`` format of the dates.
    decimal: str | None  # The decimal mark.


class Series(NamedTuple):
    """A series in the order of its file, with the codes of gaps still among its values."""

    name: str | None  # The heading of its column, if there is one.
    time: np.ndarray  # Each value's date, as datetime64[s].
    values: np.ndarray  # float64.
    lines: list[int]  # Each value's line in the file.
    declared_codes: tuple[float, ...]  # The code for a gap that the file itself gives, if any.


def _is_year_range(texts: list[str]) -> bool:
    """NOAA's tables begin with a line that holds their first and their last year."""
    return len(texts) == 2 and all(map(stamps.is_year, texts))


def _column_cells(table: Table, column: int) -> list[Cell]:
    return [Cell(row.line, row.text_at(column)) for row in table.body]


def _read_part(row: Row, column: int) -> int:
    """Read a year, a month or a day. What is unreadable gives 0, which no date has."""
    text = row.text_at(column)
    return values.whole_number(text) or stamps.month_number(text) or 0


# A column of dates.


def _is_date(text: str, date_format: str | None) -> bool:
    if date_format:
        return stamps.parse_with_format(text, date_format) is not None
    return stamps.is_date(text)


def _find_date_column(sample: list[Row], date_format: str | None) -> int | None:
    """Find the column of dates in the first rows of a table, if it has one."""
    dates_in_column: collections.Counter[int] = collections.Counter()
    for row in sample:
        if len(row.cells) < 2:
            continue
        for column, text in enumerate(row.cells[:_LAYOUT_COLUMNS]):
            if _is_date(text, date_format):
                dates_in_column[column] += 1
    if not dates_in_column:
        return None

    most_dates = max(dates_in_column.values())
    # Values such as 1.2000 look like dates too, so rows that begin with a year may outvote them.
    n_year_rows = sum(stamps.is_year(row.cells[0]) for row in sample)
    if most_dates < n_year_rows:
        return None
    # A lone date is part of a title, unless there is room for just a header and one row.
    if most_dates == 1 and len(sample) > 2:
        return None
    well_filled = [
        column for column, count in dates_in_column.items() if is_majority(count, most_dates)
    ]
    return min(well_filled)


def _read_with_date_column(rows: list[Row], date_column: int, options: ReadOptions) -> Series:
    def is_data(row: Row) -> bool:
        return _is_date(row.text_at(date_column), options.date_format)

    table = split_table(rows, is_data)
    time = stamps.read_dates(
        _column_cells(table, date_column),
        dayfirst=options.dayfirst,
        date_format=options.date_format,
    )
    column = columns.choose_column(table, {date_column}, options.variable)
    return Series(
        name=columns.column_name(table, column),
        time=time,
        values=np.array(values.read_values(_column_cells(table, column), options.decimal)),
        lines=[row.line for row in table.body],
        declared_codes=table.declared_codes(),
    )


# A year in each row.


def _has_year_in_each_row(sample: list[Row]) -> bool:
    """Whether the first rows of a table mostly hold a year and at least 12 values."""
    year_rows = [row for row in sample if stamps.is_year(row.cells[0])]
    wide_rows = [row for row in year_rows if values.count_values(row.cells) >= _YEAR_AND_MONTHS]
    # A monthly table of many series is as wide, but repeats each year.
    distinct_years = {row.cells[0] for row in wide_rows}
    if not is_majority(len(distinct_years), len(wide_rows)):
        return False
    # One of the rows that begin with a year may be NOAA's range of years.
    return len(wide_rows) >= (len(year_rows) - 1) / 2


def _find_year_range(rows: list[Row]) -> Row | None:
    for row in rows:
        if _is_year_range([text for text in row.cells if text]):
            return row
    return None


def _require_calendar_order(header: list[str]) -> None:
    """Refuse a header that names the months, but not as January to December."""
    names = header[_MONTH_COLUMNS]
    months = [stamps.month_number(name) for name in names]
    names_months = bool(months) and None not in months
    if names_months and months != list(range(1, 13)):
        raise MulstatValueError(
            f"its months run {' '.join(names)}. Put them in the order January to December."
        )


def _require_whole_years(table: Table) -> None:
    """Only the last year may stop early. Elsewhere nothing tells which month is absent."""
    for row in table.body:
        is_too_long = len(row.cells) > table.width
        is_too_short = len(row.cells) < _YEAR_AND_MONTHS and row is not table.body[-1]
        if is_too_long or is_too_short:
            raise MulstatValueError(
                f"line {row.line} has {len(row.cells) - 1} values for 12 months. Mark a gap with "
                "-99.99."
            )


def _read_with_year_in_each_row(rows: list[Row], options: ReadOptions) -> Series:
    year_range = _find_year_range(rows)

    def is_data(row: Row) -> bool:
        if row is year_range or not stamps.is_year(row.cells[0]):
            return False
        months = row.cells[_MONTH_COLUMNS]
        return is_majority(values.count_values(months), len(months))

    table = split_table(rows, is_data)
    _require_calendar_order(table.header)
    _require_whole_years(table)

    cells = []
    dates = []
    for row in table.body:
        year = _read_part(row, column=0)
        for month, text in enumerate(row.cells[_MONTH_COLUMNS], start=1):
            cells.append(Cell(row.line, text))
            dates.append(Date(year, month, day=1))
    lines = [cell.line for cell in cells]
    return Series(
        name=None,
        values=np.array(values.read_values(cells, options.decimal)),
        time=stamps.to_datetimes(dates, lines),
        lines=lines,
        declared_codes=table.declared_codes(),
    )


# The date in parts. `part_columns` maps "year", and "month" and "day" if present, to their columns.


def _find_part_headings(rows: list[Row]) -> dict[str, int]:
    """Find the last row that names a year and something besides the date.

    If there is none, the year is taken to come first.
    """
    part_columns = {"year": 0}
    for row in rows[:_HEADING_ROWS]:
        named = {}
        for column, text in enumerate(row.cells):
            for part, heading in _PART_HEADINGS.items():
                if heading.fullmatch(text):
                    named[part] = column
        if "year" in named and len(row.cells) > len(named):
            part_columns = named
    return part_columns


def _add_unnamed_parts(body: list[Row], part_columns: dict[str, int]) -> dict[str, int]:
    """While dates repeat, take the next column for the month or the day if its numbers fit."""
    part_columns = dict(part_columns)
    for part, largest in _LARGEST_OF_PART.items():
        if part in part_columns:
            continue
        distinct_dates = set()
        for row in body:
            distinct_dates.add(tuple(_read_part(row, column) for column in part_columns.values()))
        if len(distinct_dates) == len(body):
            break
        next_column = max(part_columns.values()) + 1
        if all(1 <= _read_part(row, next_column) <= largest for row in body):
            part_columns[part] = next_column
    return part_columns


def _date_from_parts(row: Row, part_columns: dict[str, int]) -> Date:
    parts = {part: _read_part(row, column) for part, column in part_columns.items()}
    return Date(year=parts["year"], month=parts.get("month", 1), day=parts.get("day", 1))


def _read_with_date_in_parts(rows: list[Row], options: ReadOptions) -> Series:
    part_columns = _find_part_headings(rows)
    year_column = part_columns["year"]

    def is_data(row: Row) -> bool:
        if not stamps.is_year(row.text_at(year_column)):
            return False
        other_cells = row.cells[:year_column] + row.cells[year_column + 1 :]
        return any(map(values.is_value, other_cells))

    data_widths = [len(row.cells) for row in rows if is_data(row)]
    if not data_widths:
        raise MulstatValueError(
            "no dates were found. It needs a column of dates, columns of years and months, or a "
            "year and 12 values in each row. For dates of another form, set date_format=."
        )
    # In a table of two columns, "1997 1013" is a year and its value. In a wider one it is a range.
    if sum(width > 2 for width in data_widths) > 1:
        rows = [row for row in rows if not _is_year_range(row.cells)]

    table = split_table(rows, is_data)
    part_columns = _add_unnamed_parts(table.body, part_columns)
    dates = [_date_from_parts(row, part_columns) for row in table.body]
    column = columns.choose_column(table, set(part_columns.values()), options.variable)
    lines = [row.line for row in table.body]
    return Series(
        name=columns.column_name(table, column),
        values=np.array(values.read_values(_column_cells(table, column), options.decimal)),
        time=stamps.to_datetimes(dates, lines),
        lines=lines,
        declared_codes=table.declared_codes(),
    )


def read_series(rows: list[Row], options: ReadOptions) -> Series:
    """Recognise the layout of a table, and read its series."""
    sample = rows[:_LAYOUT_ROWS]
    date_column = _find_date_column(sample, options.date_format)
    if date_column is not None:
        return _read_with_date_column(rows, date_column, options)
    # Asking for a column says that the columns are series, and not the months of one.
    if _has_year_in_each_row(sample) and options.variable is None:
        return _read_with_year_in_each_row(rows, options)
    return _read_with_date_in_parts(rows, options)
