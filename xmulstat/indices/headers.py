"""The names of a table's columns, from the lines above its data.

A wrong name would hand out the wrong series, so a line is taken for the header only if it fits:
it names the date in the right column, or has a name for each column, or each name stands above one.
"""

import re

from . import dating, shapes, values
from .sections import Table, is_rule
from .text import Row, split_at_spaces

# A column's name, in one piece for each line of the header. It is empty if the column has none.
Name = tuple[str, ...]

# The header is among this many lines above the data, unless it fits exactly.
_NEAR_ROWS = 3
# What a row under the columns' names may hold: "(K)", "[hPa]", "-----", "UTC" or nothing.
_UNITS = re.compile(r"[(\[].*[)\]]|[-=]*|UTC")
# What shows that words parted by spaces are a sentence.
_PROSE = re.compile(r"(^|\s)(the|of|is|are|from|for|in|by|and|with|to|on|:+)\s|\w:\s|://")
# As in "SOI.  Missing value = -999", where a note follows the last name.
_NOTE_ON_GAPS = re.compile(r"[\s.,;(]*\bmissing[ _]?\w*[\s:=]+[-+]?\d.*", re.IGNORECASE)
_PHRASE = re.compile(r"\S+( \S+)*")


def without_note(text: str) -> str:
    return _NOTE_ON_GAPS.sub("", text)


def _text(row: Row) -> str:
    return without_note(row.spaced)


def _is_delimited(row: Row) -> bool:
    """Whether marks part its names. Above columns parted by spaces, they may be commas."""
    return not row.spaced or "," in _text(row)


def _labels(row: Row) -> list[str]:
    if not row.spaced:
        labels = [without_note(cell) for cell in row.cells]
    elif _is_delimited(row):
        labels = [piece.strip().split("  ")[0] for piece in _text(row).split(",")]
    else:
        labels = [word.text for word in split_at_spaces(_text(row))]
    while labels and not labels[-1]:
        labels.pop()
    return labels


def _is_prose(row: Row) -> bool:
    return bool((row.spaced or row.is_comment) and _PROSE.search(_text(row) or row.cells[0]))


def _join_words(row: Row, width: int) -> list[str]:
    """Join the words of names such as "Expl. Var." or "Nino 3.4", if just one way gives `width`."""
    words = split_at_spaces(_text(row))
    after_name = [at for at in range(1, len(words)) if not dating.is_heading(words[at - 1].text)]
    close = [at for at in after_name if words[at].start - words[at - 1].end == 1]
    qualifiers = [
        at for at in close if values.is_number(words[at].text) or _UNITS.fullmatch(words[at].text)
    ]
    for joints in (qualifiers, close, after_name):
        if len(words) - len(joints) == width:
            labels: list[str] = []
            for at, word in enumerate(words):
                labels.append(f"{labels.pop()} {word.text}" if at in joints else word.text)
            return labels
    return []


def _by_date_heading(row: Row, table: Table, widths: range) -> list[str]:
    """Return the names in a line that has the date's heading in the date's column."""
    labels = _labels(row)
    lead = table.dating.lead
    # R gives no heading to its column of row names.
    first = min(table.dating.columns.values())
    if 0 < first <= len(labels) < table.width and dating.is_heading(labels[first - 1]):
        labels = ["", *labels]
    if lead >= len(labels) or len(labels) < 2 or not dating.is_heading(labels[lead]):
        return []
    if _is_prose(row) and not _is_delimited(row):
        return []
    if len(labels) in widths:
        return labels
    if _is_delimited(row):
        has_one_series = widths.start == len(table.dating.columns) + 1
        return labels if len(labels) < widths.start or has_one_series else []
    return _join_words(row, widths[-1])


def _by_place(row: Row, table: Table) -> list[str]:
    """Return the names in a line if each stands above one column of values, and no other does."""
    columns = shapes.fixed_columns(table)
    labels = [""] * len(columns)
    for phrase in _PHRASE.finditer(_text(row)):
        below = [
            column
            for column, word in enumerate(columns)
            if word.start < phrase.end() and phrase.start() < word.end
        ]
        if len(below) != 1 or labels[below[0]]:
            return []
        if below[0] in table.dating.columns.values() and not dating.is_heading(phrase[0]):
            return []
        labels[below[0]] = phrase[0]
    return labels if sum(map(bool, labels)) > 1 else []


def _by_count(row: Row, table: Table, widths: range, is_near: bool) -> list[str]:
    """Return the names in a line that has one for each column, or for each after the date."""
    labels = _labels(row)
    if _is_prose(row) or all(map(_UNITS.fullmatch, labels)) or (row.is_comment and not is_near):
        return []
    n_date_columns = max(table.dating.columns.values()) + 1
    n_words = sum(not values.is_value(label) for label in labels)
    if len(labels) in widths and (n_words > 1 or (is_near and not labels[0])):
        return labels
    # In a row that a spreadsheet has padded, a lone word is a title.
    is_padded = not row.spaced and len(row.cells) > len(labels)
    if is_near and not is_padded and n_words > 0 and n_date_columns + len(labels) == widths.start:
        return [""] * n_date_columns + labels
    return []


def _find_lines(table: Table) -> list[list[str]]:
    """Return the names in each line of the header, from the top."""
    widths = range(min(shapes.n_needed(table), table.width), table.width + 1)
    rows = [row for row in table.above if not is_rule(row) and _labels(row)]
    near = rows[-_NEAR_ROWS:]

    # Of two lines that name the date, such as "Year" and "YYYY", the lower holds the units.
    found: list[str] = []
    for row in reversed(near):
        labels = _by_date_heading(row, table, widths)
        if found and len(labels) != len(found):
            break
        found = labels
    if found:
        return [found]

    placed = [_by_place(row, table) for row in rows[-2:]]
    if placed and placed[-1]:
        return [labels for labels in placed if labels]
    for row in reversed(rows):
        labels = _by_count(row, table, widths, is_near=row in rows[-2:])
        if labels:
            return [labels]
    return []


def column_names(table: Table) -> list[Name]:
    """Return a name for each column."""
    lines = _find_lines(table)
    names = []
    for column in range(table.width):
        pieces = [labels[column] for labels in lines if column < len(labels) and labels[column]]
        names.append((*pieces[:1], *(piece for piece in pieces[1:] if not _UNITS.fullmatch(piece))))
    return names
