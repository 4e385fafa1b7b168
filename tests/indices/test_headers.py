import pytest
from numpy.testing import assert_array_equal

from xmulstat import MulstatError, MulstatWarning

SPACED = "2001     1       1.25       7.5\n2001     2       2.25       8.5\n"
COMMAS = "2001,1,1.25,7.5\n2001,2,2.25,8.5\n"
HEADERS = {
    "a note after the names": ("year, month, A, B.  Missing Value= 999\n" + SPACED, "B"),
    "a name of two words": ("yyyy mm  A  Expl. Var.\n" + SPACED, "Expl. Var."),
    "a name with a number": ("YR MON SOI Nino 3.4\n" + SPACED, "Nino 3.4"),
    "none for the date": ("A B\n" + SPACED, "B"),
    "in a comment": ("% Year, Month, A, B\n" + SPACED, "B"),
    "a row of units": ("Year,Month,Extent,Area\nYYYY,MM,km2,km2\n" + COMMAS, "Area"),
    "two lines": (
        "#               first    second\n#                mean      mean\n" + SPACED,
        "second mean",
    ),
}


@pytest.mark.parametrize(("text", "name"), HEADERS.values(), ids=HEADERS)
def test_a_column_has_the_name_in_the_header(read, text, name):
    assert_array_equal(read(text, name), [7.5, 8.5])
    assert read(text, 2).name == name


def test_a_name_is_found_without_its_units_or_its_case(read):
    assert read("year,month,A (K),Level (mm)\n" + COMMAS, "level").name == "Level (mm)"


def test_a_sentence_of_the_right_length_names_nothing(read):
    with pytest.raises(MulstatError, match=r"\['1', '2'\]"):
        read("# Means of daily CO2\n" + SPACED, "CO2")


def test_a_lone_word_chooses_the_series_but_the_file_names_it(read):
    found = read("AMO\n2001-01 0.5\n2001-02 0.7\n", "AMO")
    assert found.name == "index"
    assert_array_equal(found, [0.5, 0.7])


def test_a_repeated_name_must_be_chosen_by_number(read):
    text = "YR MON ANOM ANOM\n" + SPACED
    with pytest.raises(MulstatError, match="no single column 'ANOM'"):
        read(text, "ANOM")
    assert_array_equal(read(text, 2), [7.5, 8.5])


def test_later_names_are_doubted_if_there_are_too_few(read):
    text = "year,month,average,trend\n" + COMMAS.replace("\n", ",0.1\n")
    assert_array_equal(read(text, "average"), [1.25, 2.25])
    with pytest.warns(MulstatWarning, match="fewer names.*number 2"):
        read(text, "trend")
    assert_array_equal(read(text, 2), [7.5, 8.5])
