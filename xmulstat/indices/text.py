"""From the bytes of a table, as people save it, to rows of cells."""

import codecs
import collections
import csv
import re
import unicodedata
from typing import NamedTuple

from ..errors import MulstatValueError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DASHES = dict.fromkeys(map(ord, "\u2212\u2013"), "-")
_TIME = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?|[AP]M|UTC")
# A minus sign may be all that parts two columns of fixed width.
_GLUED = re.compile(r"-?\d+(\.\d*)?(-\d+\.\d+)+")
MISSING_WORDS = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nd", "missing", "-", "--", ".", "?"]
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def decoded(data: bytes, encoding: str | None) -> str:
    """Dates and numbers are ASCII in every code page, so a wrong guess can only misspell a name."""
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:4096]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            text = data.decode(encoding or "cp1252", "strict" if encoding else "replace")
    except (UnicodeError, LookupError) as error:
        raise MulstatValueError(f"it is not {encoding} text ({error}). Set encoding=.") from None
    if "\0" in text.rstrip("\0") or data.startswith((b"PK\3\4", b"\x1f\x8b", b"\xd0\xcf\x11")):
        raise MulstatValueError("it is neither text nor NetCDF. Unpack it, or save it as CSV.")
    return unicodedata.normalize("NFKC", text.rstrip("\0")).translate(_INVISIBLE | _DASHES)


def _by_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in re.findall(r'"[^"]*"|\S+', line):
        if cells and _TIME.fullmatch(word):
            cells[-1] += " " + word
        else:
            cells += re.findall(r"-?[\d.]+", word) if _GLUED.fullmatch(word) else [word.strip('"')]
    return cells


def _separator(lines: list[str]) -> str | None:
    """The first mark that most lines with a number have. None stands for spaces."""
    numeric = [
        re.sub(r'"[^"]*"', "0", line) for line in lines[:2000] if re.match(r"\W*(\w+\W*)?\d", line)
    ]
    for mark in ";\t|,":
        having = [line for line in numeric if mark in line]
        if len(having) * 2 > len(numeric):
            # In "1951  1,5  0,9" the commas are decimal ones.
            spaced = sum(bool(re.search(r"\d\s+[-+]?\d+,\d+(\s|$)", line)) for line in having)
            aligned = sum(bool(re.search(r"\d +[-+]?\d+[.,]\d", line)) for line in having)
            return None if (spaced if mark == "," else aligned) * 2 > len(having) else mark
    return None


def rows(text: str, sep: str | None) -> list[Row]:
    """The lines that hold anything, without the columns that are empty in all of them."""
    lines = re.split(r"\r\n|\r|\n", text)
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        sep, lines[0] = sep or declared[1], ""
    mark, found = sep or _separator(lines), []
    for number, line in enumerate(lines, 1):
        line = line.lstrip("# ") if re.match(r"\s*#+\s*[^\W\d]", line) else line
        try:
            spaced = mark is None or mark == " "
            cells = (
                _by_spaces(line)
                if spaced
                else next(csv.reader([line], delimiter=mark or ",", skipinitialspace=True), [])
            )
        except csv.Error as error:
            raise MulstatValueError(f"line {number} cannot be read: {error}.") from None
        cells = [cell.strip().strip("'").strip() for cell in cells]
        if any(cells) and not cells[0].startswith("#"):
            found.append(Row(number, [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]))
    used = collections.Counter(i for row in found for i, cell in enumerate(row.cells) if cell)
    return [Row(row.line, [c for i, c in enumerate(row.cells) if used[i]]) for row in found]


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,' ]*\d[.,]?([eEdD][-+]?\d+)?", cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING_WORDS or set(cell) == {"*"}


def numbers(cells: list[tuple[int, str]], decimal: str | None) -> list[float]:
    """The values of one series, each given with its line. They share a decimal mark."""
    for line, cell in cells:
        if not is_value(cell):
            raise MulstatValueError(
                f"line {line} has {cell!r} where a number belongs. Correct or empty it."
            )
    given = [(line, cell) for line, cell in cells if is_number(cell)]
    commas = [(line, cell) for line, cell in given if "," in cell]
    if decimal is None and commas:
        grouped = r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"
        if any(not re.fullmatch(grouped, cell) for _, cell in commas):
            decimal = ","
        elif not any("." in cell or cell.count(",") > 1 for _, cell in given):
            raise MulstatValueError(
                f"line {commas[0][0]} has {commas[0][1]!r}, whose comma may mark decimals or "
                "thousands. Set decimal=',' or decimal='.'."
            )
    point, group = (",", ".") if decimal == "," else (r"\.", ",")
    plain = re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)({point}\d*)?([eEdD][-+]?\d+)?"
    )
    for line, cell in given:
        if not plain.fullmatch(cell):
            raise MulstatValueError(
                f"line {line} has {cell!r}, but the decimal mark is {decimal or '.'!r} elsewhere. "
                "Write all numbers alike, or set decimal=."
            )
    table = str.maketrans(dict.fromkeys(f"{group}' ") | {point[-1]: ".", "d": "e", "D": "e"})
    return [float(cell.translate(table)) if is_number(cell) else float("nan") for _, cell in cells]
