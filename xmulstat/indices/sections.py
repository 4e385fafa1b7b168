"""The header, the rows of data and the footer of a table, among its titles and notes.

Text above and below the data is passed over. A row that may be damaged data never is: it raises
an error, so that no value is lost in silence.
"""

import collections
import re
from collections.abc import Callable
from typing import NamedTuple

from ..errors import MulstatValueError
from . import values
from .text import Row

# What a row under the columns' names may hold: "(K)", "[hPa]", "-----", "UTC" or nothing.
_UNITS_OR_RULE = re.compile(r"[(\[].*[)\]]|[-=]*|UTC")
# A cell that begins as a date does, such as "1997x" or "31/12/".
_START_OF_DATE = re.compile(r"\d{4}\S|\d+[-/.]\d+[-/.]")
# Such as -99.99, 9999 or -9.9.
_CODE_OF_NINES = re.compile(r"-?9{2,}([.,]\d*)?|-9([.,]\d*)?")
_MAX_QUOTED_CHARACTERS = 40


class Table(NamedTuple):
    """The sections of a table."""

    header: list[str]  # A name for each of `width` columns, or none at all.
    body: list[Row]  # The rows of data.
    footer: list[Row]  # Every row after them.
    width: int  # The commonest number of cells in a row of data.

    def declared_codes(self) -> tuple[float, ...]:
        """NOAA's tables give their code for a gap alone on the line after the data."""
        if not self.footer:
            return ()
        cells = [cell for cell in self.footer[0].cells if cell]
        if len(cells) == 1 and _CODE_OF_NINES.fullmatch(cells[0]):
            return (float(cells[0].replace(",", ".")),)
        return ()


def _find_header(rows_above: list[Row], width: int) -> list[str]:
    """Find the last row that is as wide as the data and has at least two words."""
    candidates = []
    for row in rows_above:
        words = [cell for cell in row.cells if cell and not values.is_number(cell)]
        if len(words) > 1 and len(row.cells) == width:
            candidates.append(row.cells)
    if not candidates:
        return []
    # A row of units, or a rule, does not replace the names above it.
    if len(candidates) > 1 and all(map(_UNITS_OR_RULE.fullmatch, candidates[-1])):
        return candidates[-2]
    return candidates[-1]


def _refuse_stray_rows(rows: list[Row], header: list[str], is_data: Callable[[Row], bool]) -> None:
    """Among the data, only a repeat of the header is allowed."""
    for row in rows:
        if not is_data(row) and row.cells != header:
            quoted = " ".join(row.cells)[:_MAX_QUOTED_CHARACTERS]
            raise MulstatValueError(
                f"line {row.line} ({quoted!r}) lies among the data but has no date like the "
                "others. Correct or remove it."
            )


def _refuse_damaged_date(row: Row) -> None:
    """A first or last row of data whose date is damaged would pass for a title or a note."""
    starts_like_data = _START_OF_DATE.match(row.cells[0])
    if starts_like_data and len(row.cells) > 1 and values.is_number(row.cells[-1]):
        raise MulstatValueError(
            f"line {row.line} has {row.cells[0]!r} where a date belongs. Correct it."
        )


def split_table(rows: list[Row], is_data: Callable[[Row], bool]) -> Table:
    """Split the rows at the first and the last that `is_data` accepts. There must be one."""
    positions = [position for position, row in enumerate(rows) if is_data(row)]
    start = positions[0]
    stop = positions[-1] + 1
    body = [rows[position] for position in positions]
    footer = rows[stop:]
    widths = collections.Counter(len(row.cells) for row in body)
    width, _ = widths.most_common(1)[0]
    header = _find_header(rows[:start], width)

    _refuse_stray_rows(rows[start:stop], header, is_data)
    if start > 0:
        _refuse_damaged_date(rows[start - 1])
    if footer:
        _refuse_damaged_date(footer[0])
    return Table(header=header, body=body, footer=footer, width=width)
