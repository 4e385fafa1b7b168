"""The numbers in a table's cells, with either decimal mark, and the words that stand for gaps."""

import math
import re

from ..errors import MulstatValueError
from .text import Cell

_GAP_WORDS = frozenset(["na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nd", "missing"])
# A cell of nothing but these is a gap too. Fortran fills a field with asterisks when it overflows.
_GAP_MARKS = "*-.?"
# One of these after a number says that it is estimated or provisional.
_FOOTNOTE_MARKS = "*#"
# Digits with any marks among them. Fortran writes the exponent of a double with a d.
_ANY_NUMBER = re.compile(rf"[-+]?[\d.,' ]*\d[.,]?([eEdD][-+]?\d+)?[{_FOOTNOTE_MARKS}]?")
# Such as "1,013" or "1,013.5": each comma is where one between thousands would be.
_COMMAS_AT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def is_number(text: str) -> bool:
    """Whether it is meant as a number, even if not a well-formed one."""
    return bool(_ANY_NUMBER.fullmatch(text))


def is_value(text: str) -> bool:
    """Whether it is a number or a gap."""
    return is_number(text) or text.lower() in _GAP_WORDS or not text.strip(_GAP_MARKS)


def is_remark(text: str) -> bool:
    """Whether, at the end of a row, it is a word or a mark about that row."""
    return not is_value(text) or (len(text) == 1 and text in _FOOTNOTE_MARKS)


def count_values(texts: list[str]) -> int:
    return sum(map(is_value, texts))


def whole_number(text: str) -> int | None:
    """Read a year, a month, a day or a row number. A spreadsheet may have saved 7 as 7.0."""
    match = re.fullmatch(r"(\d{1,8})([.,]0+)?", text)
    return int(match[1]) if match else None


def n_decimals(text: str) -> int:
    """Count the characters after the last point or comma."""
    match = re.search(r"[.,]([^.,]*)$", text)
    return len(match[1]) if match else 0


def _detect_decimal_mark(numbers: list[Cell]) -> str:
    """Tell from all the numbers of a series whether their commas mark decimals or thousands."""
    with_comma = [cell for cell in numbers if "," in cell.text]
    if not with_comma:
        return "."
    if not all(_COMMAS_AT_THOUSANDS.fullmatch(cell.text) for cell in with_comma):
        return ","
    # Every comma could mark thousands. A point anywhere, or two commas in a number, confirms it.
    if any("." in cell.text or cell.text.count(",") > 1 for cell in numbers):
        return "."
    example = with_comma[0]
    raise MulstatValueError(
        f"line {example.line} has {example.text!r}, whose comma may mark decimals or thousands. "
        "Set decimal=',' or decimal='.'."
    )


def _thousands_marks(decimal: str) -> str:
    other_mark = "." if decimal == "," else ","
    return other_mark + "' "


def _require_well_formed(numbers: list[Cell], decimal: str) -> None:
    in_thousands = rf"[1-9]\d{{0,2}}([{_thousands_marks(decimal)}]\d{{3}})+"
    fraction = rf"{re.escape(decimal)}\d*"
    exponent = r"[eEdD][-+]?\d+"
    well_formed = re.compile(rf"[-+]?(\d*|{in_thousands})({fraction})?({exponent})?")
    for cell in numbers:
        if not well_formed.fullmatch(cell.text):
            raise MulstatValueError(
                f"line {cell.line} has {cell.text!r}, but the decimal mark is {decimal!r} "
                "elsewhere. Write all numbers alike, or set decimal=."
            )


def read_values(cells: list[Cell], decimal: str | None) -> list[float]:
    """Read the values of one series, with NaN for a gap. They must share a decimal mark."""
    for cell in cells:
        if not is_value(cell.text):
            raise MulstatValueError(
                f"line {cell.line} has {cell.text!r} where a number belongs. Correct or empty it."
            )
    cells = [Cell(cell.line, cell.text.rstrip(_FOOTNOTE_MARKS)) for cell in cells]
    numbers = [cell for cell in cells if is_number(cell.text)]
    if decimal is None:
        decimal = _detect_decimal_mark(numbers)
    _require_well_formed(numbers, decimal)

    # The decimal mark becomes a point, Fortran's d becomes e, and marks of thousands are dropped.
    to_python = str.maketrans(decimal + "dD", ".ee", _thousands_marks(decimal))
    values = []
    for cell in cells:
        if is_number(cell.text):
            values.append(float(cell.text.translate(to_python)))
        else:
            values.append(math.nan)
    return values
