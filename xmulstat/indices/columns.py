"""Which column holds the series, in a table that has one date in each row."""

from ..errors import MulstatValueError
from . import values
from .sections import Table
from .text import is_majority


def _require_even_rows(table: Table, n_date_columns: int) -> None:
    """Refuse a row whose values could belong to other columns than they seem to.

    A row that has its date and nothing else is a gap in every series, and is allowed.
    """
    for row in table.body:
        is_too_long = any(row.cells[table.width :])
        lacks_some_values = n_date_columns < len(row.cells) < table.width
        if is_too_long or lacks_some_values:
            raise MulstatValueError(
                f"line {row.line} has {len(row.cells)} fields, but the others have {table.width}. "
                "Correct it, or set sep=."
            )


def _begins_as_row_numbers(texts: list[str]) -> bool:
    first_three = [values.whole_number(text) for text in texts[:3]]
    return first_three in ([0, 1, 2], [1, 2, 3])


def _series_columns(table: Table, date_columns: set[int]) -> list[int]:
    """List the columns, other than those of the date, that mostly hold values."""
    columns = []
    for column in range(table.width):
        if column in date_columns:
            continue
        texts = [row.text_at(column) for row in table.body]
        filled = [text for text in texts if text]
        # Spreadsheets and pandas number the rows in a column before the dates.
        if column < min(date_columns) and _begins_as_row_numbers(filled):
            continue
        if is_majority(values.count_values(filled), len(filled)):
            columns.append(column)
    return columns


def column_name(table: Table, column: int) -> str | None:
    if table.header and table.header[column]:
        return table.header[column]
    return None


def _ignoring_case_and_spacing(name: str) -> str:
    return " ".join(name.casefold().split())


def _matching_positions(names: list[str], variable: str | int | None) -> list[int]:
    """Find the series that `variable` may mean: by name, or failing that by number from 1."""
    if variable is None:
        return list(range(len(names)))
    wanted = _ignoring_case_and_spacing(str(variable))
    matches = []
    for position, name in enumerate(names):
        if _ignoring_case_and_spacing(name) == wanted:
            matches.append(position)
    if not matches and wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return [int(wanted) - 1]
    return matches


def choose_column(table: Table, date_columns: set[int], variable: str | int | None) -> int:
    """Return the column of the series that `variable` names, or of the only series."""
    _require_even_rows(table, n_date_columns=len(date_columns))
    columns = _series_columns(table, date_columns)
    if not columns:
        raise MulstatValueError(
            "it has dates but no column of numbers. Check the file, or set sep=."
        )
    names = []
    for number, column in enumerate(columns, start=1):
        names.append(column_name(table, column) or str(number))

    matches = _matching_positions(names, variable)
    if len(matches) == 1:
        return columns[matches[0]]
    problem = "the columns" if variable is None else f"no single column {variable!r}, but"
    raise MulstatValueError(
        f"it has {problem} {names}. Choose one with variable=, by its name or its number from 1."
    )
