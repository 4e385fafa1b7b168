"""From the bytes of a table, as people save it, to rows of cells.

`decode` finds the encoding and evens out the characters. `split_rows` finds the separator and
splits the lines. Nothing here knows what a cell means.
"""

import codecs
import csv
import re
import unicodedata
from typing import NamedTuple

from ..errors import MulstatValueError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_SIGNATURES = (
    b"PK\3\4",  # zip, and so .xlsx
    b"\x1f\x8b",  # gzip
    b"\xd0\xcf\x11",  # .xls
)
_PLAIN_CHARACTERS = str.maketrans(
    {
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
        "\N{ZERO WIDTH SPACE}": None,
        "\N{LEFT-TO-RIGHT MARK}": None,
        "\N{RIGHT-TO-LEFT MARK}": None,
        "\x1a": None,  # DOS ends a file with this.
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
    }
)
# The encoding and the separator are judged from this much of the file's start.
_SAMPLE_BYTES = 4096
_SAMPLE_LINES = 2000

# In the order of trial. The comma is last, since it may also be a decimal mark.
_SEPARATORS = ";\t|,"
# A line whose first or second word has a digit, as a line of data has.
_LIKELY_DATA = re.compile(r"\W*(\w+\W*)?\d")
# As in "1951  1,5  0,9", where the commas are decimal marks.
_SPACED_DECIMAL_COMMAS = re.compile(r"\d\s+[-+]?\d+,\d+(\s|$)")
# As in "1951  1.5  0.9": spaces part the numbers, whatever else the line holds.
_SPACED_DECIMALS = re.compile(r"\d +[-+]?\d+[.,]\d")
# Excel's first line, such as "sep=;".
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*')
# Such as "# year month value". The names of the columns are often commented out.
_COMMENTED_WORDS = re.compile(r"\s*#+\s*[^\W\d]")
# ="0012" is how a spreadsheet is told to keep a cell as text.
_TEXT_FORMULA = re.compile(r'^="(.*)"$')
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_OR_WORD = re.compile(r'"[^"]*"|\S+')
# A word that continues the date before it, such as "12:00:00Z" or "PM".
_CLOCK_WORD = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?|[AP]M|UTC")
# As in "1.2-99.9": a minus sign may be all that parts two columns of fixed width.
_GLUED_NUMBERS = re.compile(r"-?\d+(\.\d*)?(-\d+\.\d+)+")


class Cell(NamedTuple):
    """One entry of a table."""

    line: int  # Its line in the file, from 1, for error messages.
    text: str  # Without quotes or surrounding spaces.


class Row(NamedTuple):
    """One line of a table."""

    line: int  # Its number in the file, from 1.
    cells: list[str]  # The text of each cell.

    def text_at(self, column: int) -> str:
        """Return a cell's text, which is empty past the end of a short row."""
        return self.cells[column] if column < len(self.cells) else ""


def is_majority(count: int, total: int) -> bool:
    return 2 * count > total


def _detect_wide_or_marked_encoding(data: bytes) -> str | None:
    """Recognise a byte order mark, or UTF-16 without one."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 every ASCII character has a zero byte, so up to half of all bytes are zero.
    sample = data[:_SAMPLE_BYTES]
    if sample.count(0) <= len(sample) / 4:
        return None
    zeros_come_second = sample[1::2].count(0) > sample[::2].count(0)
    return "utf-16-le" if zeros_come_second else "utf-16-be"


def _decode_unknown(data: bytes) -> str:
    """Try UTF-8, and then the Western code page of Windows.

    Dates and numbers are ASCII in every code page, so a wrong guess can only misspell a name.
    """
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def decode(data: bytes, encoding: str | None) -> str:
    """Return the file's text, with plain digits, spaces and minus signs."""
    encoding = encoding or _detect_wide_or_marked_encoding(data)
    try:
        text = data.decode(encoding) if encoding else _decode_unknown(data)
    except (UnicodeError, LookupError) as error:
        raise MulstatValueError(f"it is not {encoding} text ({error}). Set encoding=.") from None
    # Zeros at the end are padding. Anywhere else they give away a binary file.
    text = text.rstrip("\0")
    if "\0" in text or data.startswith(_BINARY_SIGNATURES):
        raise MulstatValueError("it is neither text nor NetCDF. Unpack it, or save it as CSV.")
    return unicodedata.normalize("NFKC", text).translate(_PLAIN_CHARACTERS)


def _detect_separator(lines: list[str]) -> str:
    """Find the first separator that most lines of data have. A space means any white space."""
    data_lines = []
    for line in lines[:_SAMPLE_LINES]:
        if _LIKELY_DATA.match(line):
            data_lines.append(_QUOTED.sub("0", line))  # A mark within quotes separates nothing.

    for separator in _SEPARATORS:
        marked_lines = [line for line in data_lines if separator in line]
        if not is_majority(len(marked_lines), len(data_lines)):
            continue
        spaced = _SPACED_DECIMAL_COMMAS if separator == "," else _SPACED_DECIMALS
        spaced_lines = [line for line in marked_lines if spaced.search(line)]
        if is_majority(len(spaced_lines), len(marked_lines)):
            return " "
        return separator
    return " "


def _split_at_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in _QUOTED_OR_WORD.findall(line):
        if cells and _CLOCK_WORD.fullmatch(word):
            cells[-1] += " " + word
        elif _GLUED_NUMBERS.fullmatch(word):
            cells += re.findall(r"-?[\d.]+", word)
        else:
            cells.append(word.strip('"'))
    return cells


def _split_line(line: str, separator: str) -> list[str]:
    if _COMMENTED_WORDS.match(line):
        line = line.lstrip("# ")
    if separator == " ":
        cells = _split_at_spaces(line)
    else:
        # A reader for each line, so that a stray quote cannot swallow the lines after it.
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("'").strip() for cell in cells]


def _drop_empty_columns(rows: list[Row]) -> list[Row]:
    used_columns = set()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if cell:
                used_columns.add(column)
    trimmed = []
    for row in rows:
        cells = [cell for column, cell in enumerate(row.cells) if column in used_columns]
        trimmed.append(Row(row.line, cells))
    return trimmed


def split_rows(text: str, sep: str | None) -> list[Row]:
    """Return the lines that hold anything, without the columns that are empty in all of them."""
    lines = re.split(r"\r\n|\r|\n", text)
    declaration = _DECLARED_SEPARATOR.fullmatch(lines[0])
    if declaration:
        sep = sep or declaration[1]
        lines[0] = ""  # Emptied and not removed, so that the others keep their numbers.
    separator = sep or _detect_separator(lines)

    rows = []
    for line_number, line in enumerate(lines, start=1):
        try:
            cells = _split_line(line, separator)
        except csv.Error as error:
            raise MulstatValueError(f"line {line_number} cannot be read: {error}.") from None
        if any(cells) and not cells[0].startswith("#"):
            rows.append(Row(line_number, [_TEXT_FORMULA.sub(r"\1", cell) for cell in cells]))
    return _drop_empty_columns(rows)
