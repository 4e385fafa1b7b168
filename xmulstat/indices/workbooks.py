"""The sheets of an Excel workbook, as the rows that a text file would give."""

import datetime
import io
import warnings
from collections.abc import Iterator
from typing import Any

from ..errors import MulstatValueError
from . import text

_ZIP_SIGNATURE = b"PK\3\4"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# An .xlsx file is a zip archive with this member, whose name is stored as plain text.
_XLSX_MEMBER = b"xl/workbook.xml"


def is_workbook(data: bytes) -> bool:
    """Whether it is an .xlsx file, whatever its name. Its unreadable relatives are an error."""
    if data.startswith(_XLS_SIGNATURE):
        raise MulstatValueError(
            "it is an old .xls workbook, or one with a password. Save it as .xlsx or CSV."
        )
    if data.startswith(_ZIP_SIGNATURE) and _XLSX_MEMBER not in data:
        raise MulstatValueError(
            "it is neither text nor NetCDF nor a whole .xlsx workbook. Unpack it, or save it as "
            "CSV."
        )
    return data.startswith(_ZIP_SIGNATURE)


def _as_text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).replace(".", decimal)  # As in the numbers that were typed as text.
    return str(value).replace("\n", " ").replace("\r", " ").replace("\t", " ")


def _cells_of_rows(data: bytes) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Yield the sheet's name and the values, for each row of each visible sheet."""
    try:
        import openpyxl
    except ImportError:
        raise MulstatValueError(
            "it is an Excel workbook, which needs openpyxl. Run `pip install openpyxl`, or save "
            "it as CSV."
        ) from None
    try:
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs record too small a size.
                yield from ((sheet.title, row) for row in sheet.iter_rows(values_only=True))
    except Exception as error:  # Those of zipfile, zlib, the XML parser and openpyxl share no base.
        raise MulstatValueError(
            f"it is a damaged workbook ({error}). Download or save it again."
        ) from None


def _split_sheet(rows: list[list[str]]) -> list[text.Row]:
    # Text that was pasted into one column has yet to be split.
    if all(sum(map(bool, cells)) <= 1 for cells in rows):
        return text.split_rows("".join("".join(cells) + "\n" for cells in rows), sep=None)
    # A workbook leaves out the empty cells at the end of a row.
    width = max(map(len, rows))
    lines = ["\t".join(cells + [""] * (width - len(cells))) + "\n" for cells in rows]
    return text.split_rows("".join(lines), sep="\t")


def read_sheets(data: bytes, decimal: str, size_limit: int) -> dict[str, list[text.Row]]:
    """Return the rows of each sheet by its name. A formula gives the value last computed."""
    sheets: dict[str, list[list[str]]] = {}
    size = 0
    with warnings.catch_warnings():
        # They are about styles and other features that have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        for name, row in _cells_of_rows(data):
            cells = [_as_text(value, decimal) for value in row]
            sheets.setdefault(name, []).append(cells)
            size += len("\t".join(cells))
            if size > size_limit:
                raise MulstatValueError(
                    f"its sheets hold more than {size_limit / 1e6:.0f} MB. Save the index alone."
                )
    return {name: _split_sheet(rows) for name, rows in sheets.items()}
