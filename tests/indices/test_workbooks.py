import io
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import months

from xmulstat import MulstatError

openpyxl = pytest.importorskip("openpyxl")

TIME = months(24)
VALUES = np.round(np.random.default_rng(0).normal(size=24), 3)
DATED = [["date", "soi"], *zip(TIME.to_pydatetime(), VALUES.tolist(), strict=True)]
SHEETS = {
    "dates": DATED,
    "a title and a margin": [["An index"], [], *([None, *row] for row in DATED)],
    "months across": [[2000, *VALUES[:12]], [2001, *VALUES[12:]]],
    "numbers typed as text": [[f"{t:%Y-%m}", f"{v}".replace(".", ",")] for t, v in DATED[1:]],
    "pasted into one column": [[f"{t:%Y %m}  {v}"] for t, v in DATED[1:]],
}


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("rows", SHEETS.values(), ids=SHEETS)
def test_a_sheet_is_read_as_text_is(read, rows):
    found = read(workbook(notes=[["Read me"]], empty=[], data=rows))
    assert_array_equal(found, VALUES)
    assert_array_equal(found.time, TIME)


def test_a_sheet_is_chosen_by_its_name(read):
    content = workbook(raw=DATED, flipped=[DATED[0], *([t, -v] for t, v in DATED[1:])])
    with pytest.raises(MulstatError, match="'raw: soi', 'flipped: soi'"):
        read(content)
    assert_array_equal(read(content, "flipped"), -VALUES)
    assert_array_equal(read(content, "raw: soi"), VALUES)


def test_empty_cells_and_na_are_gaps_but_other_errors_are_refused(read):
    rows = [["2000-01", 1.5], ["2000-02", None], ["2000-03", "#N/A"], ["2000-04", 2]]
    assert_array_equal(read(workbook(data=rows)), [1.5, np.nan, np.nan, 2])
    with pytest.raises(MulstatError, match="line 5 has '#DIV/0!'"):
        read(workbook(data=[*rows, ["2000-05", "#DIV/0!"]]))


def test_unreadable_workbooks(read):
    with pytest.raises(MulstatError, match="damaged workbook"):
        read(workbook(data=DATED)[:-30])
    with pytest.raises(MulstatError, match=r"old \.xls"):
        read(b"\xd0\xcf\x11\xe0" + bytes(100))


def test_without_openpyxl_the_error_says_what_to_install(read, monkeypatch):
    content = workbook(data=DATED)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MulstatError, match="pip install openpyxl"):
        read(content)
