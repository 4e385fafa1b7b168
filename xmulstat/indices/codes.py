"""The numbers that stand for gaps.

A code is one that the file declares, or a number that looks like a code and does not belong among
the rest of the index. Looks alone prove nothing: 99.9 is a fine sunspot number, and 999 a pressure.

Numbers are compared in single precision, in which many codes were written: -99.9 may come as
-99.9000015, and 1e36 as 9.99999962e35.
"""

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import values
from .text import Row

# The looks of a code, as `_spelling` gives them. Nines are such as 99, -9.9, 0.99 and 9.99e+08.
_NINES = re.compile(r"-?(0\.)?9[9.]*9(e\+\d+)?")
# These are data more often than nines are, so it takes more to call them codes.
_RARER_CODES = re.compile(
    r"-?(9|7{3,}|88[8.]+|6999|9998|10{4,}|1e\+\d+)"
    r"|-?(3276[678]|65535|2\.147484e\+09)"  # The limits of integer types.
    r"|-(1|90|100|1000|99+\.\d+)"
)
# These are codes more often than other nines are, so it takes more to call them data.
_USUAL_CODES = re.compile(r"-99\.99?|-9999?(\.99?)?|-99999|1e\+20")
# No climate quantity is this large, and most fill values are.
_IMPOSSIBLE = 1e30

# How far a number lies outside the range of the rest, in widths of that range.
_NEAR = 0.25
_ODD = 0.5
_ABSURD = 3
_BEYOND_DOUBT = 100
# Quantities of one sign, such as rain, have a long tail, in which distances are divided by this.
_TAIL_STRETCH = 3
# The range counts as at least this share of the values' size, so that 999 is near 1013.
_LEAST_RELATIVE_WIDTH = 0.25
# So many values show neither their range nor their sign, nor how many decimals they may have.
_FEW_VALUES = 10
# A number's frequency is compared with that of so many values nearest to it.
_N_NEIGHBOURS = 20
# A number is in a crowd if so many values differ from it by less than this share.
_CROWD_SIZE = 3
_CROWD_RADIUS = 0.01
# A count has -1 for a gap. It is told from an anomaly by having no other negative value, and by
# reaching this far.
_LIKELY_COUNT = 20
_SURE_COUNT = 100

_ABOUT_GAPS = r"(?:missing|undef|fill.?value|no.?data|not available|absent)"
_NUMBER = r"(?<![\w.-])[-+]?\d+(?:[.,]\d+|\.)?(?:e[-+]?\d+)?"
# A number in a note, other than one that counts something, as in "99 months" or "99%".
_NUMBER_IN_NOTE = re.compile(rf"(?>{_NUMBER})(?!\w|-\d|\s*(?:%|per|day|month|year|value|station))")
# As in "Missing value = -5".
_STATEMENT = re.compile(rf"{_ABOUT_GAPS}[\w ]{{0,12}}[:=]\s*({_NUMBER})\s*(?:$|[;,)])")


class Declared(NamedTuple):
    """What a file says about its gaps."""

    stated: tuple[float, ...] = ()  # Its codes.
    # Other numbers in its notes on gaps. They may be the codes of another column.
    mentioned: tuple[float, ...] = ()


class _Verdict(enum.Enum):
    """What a number is. The two that are only likely come with a warning."""

    DATA = enum.auto()
    LIKELY_DATA = enum.auto()
    LIKELY_CODE = enum.auto()
    CODE = enum.auto()


def _single(numbers: np.ndarray | Sequence[float] | float) -> np.ndarray:
    limit = np.finfo("f4").max
    return np.clip(np.asarray(numbers, "f8"), -limit, limit).astype("f4")


def _spelling(number: float) -> str:
    """Write a number with the seven digits that single precision holds."""
    return f"{number:.7g}"


def _in_full(number: float) -> str:
    """Write a number so that, copied into `missing_values`, it matches itself."""
    return str(np.float32(number)).removesuffix(".0")


def _is_nines(number: float) -> bool:
    return bool(_NINES.fullmatch(_spelling(number)))


def _looks_like_code(number: float) -> bool:
    return _is_nines(number) or bool(_RARER_CODES.fullmatch(_spelling(number)))


def _lone_number(row: Row) -> float | None:
    if len(row.filled) != 1 or not re.fullmatch(_NUMBER, row.filled[0], re.IGNORECASE):
        return None
    return float(row.filled[0].replace(",", "."))


def is_lone_code(row: Row) -> bool:
    """Whether a row holds nothing but a code such as -99.99, 9999 or -9."""
    number = _lone_number(row)
    return number is not None and (_is_nines(number) or number == -9)


def read_declared(notes: list[Row], row_below: Row | None, has_year_range: bool) -> Declared:
    """Find the codes in a file's notes, and alone on the line below the data, as NOAA has it."""
    stated = []
    mentioned = []
    if row_below is not None:
        number = _lone_number(row_below)
        # The last line of a file that was cut short may be the start of a year.
        is_in_noaa_layout = has_year_range and row_below.is_ended
        if number is not None and (is_lone_code(row_below) or is_in_noaa_layout):
            stated.append(number)
    for row in notes:
        note = " ".join(row.filled).casefold()
        if not re.search(_ABOUT_GAPS, note):
            continue
        explicit = _STATEMENT.findall(note)
        for text in _NUMBER_IN_NOTE.findall(note):
            number = float(text.replace(",", "."))
            if (_is_nines(number) and abs(number) > 1) or (text in explicit and number < 0):
                stated.append(number)
            elif number < 0 or text in explicit or _looks_like_code(number):
                mentioned.append(number)
    return Declared(tuple(stated), tuple(mentioned))


def _distance(number: float, rest: np.ndarray) -> float:
    """Return how far a number lies outside the range of the rest, in widths of that range."""
    low = float(rest.min())
    high = float(rest.max())
    width = max(high - low, _LEAST_RELATIVE_WIDTH * max(abs(low), abs(high))) or 1
    width *= 1 + _FEW_VALUES / len(rest)  # More values would widen it.
    is_in_tail = low >= 0 if number > 0 else high <= 0
    if is_in_tail:
        width *= _TAIL_STRETCH
    return max(low - number, number - high, 0) / width


def _is_in_runs(places: np.ndarray) -> bool:
    return bool(np.any(np.diff(places) == 1))


def _is_repeated(places: np.ndarray) -> bool:
    return len(places) > 2 or _is_in_runs(places)


def _is_too_frequent(number: float, places: np.ndarray, rest: np.ndarray) -> bool:
    """Whether it occurs more than twice as often as any value near it."""
    distinct, counts = np.unique(rest, return_counts=True)
    nearest = np.argsort(np.abs(distinct - number))[:_N_NEIGHBOURS]
    return len(places) > 2 * counts[nearest].max()


def _has_too_many_decimals(number: float, rest: np.ndarray) -> bool:
    """Whether it is 99.99 among tenths, or 99.9 among whole numbers."""
    distinct = np.unique(rest).tolist()
    n_decimals = values.n_decimals(_spelling(number))
    are_coarser = (values.n_decimals(_spelling(value)) < n_decimals for value in distinct)
    return len(distinct) > _FEW_VALUES and all(are_coarser)


def _judge_minus_one(places: np.ndarray, rest: np.ndarray) -> _Verdict:
    if rest.min() < 0 or rest.max() < _LIKELY_COUNT or not _is_repeated(places):
        return _Verdict.DATA
    if len(places) <= _FEW_VALUES:  # They may be the coldest days of a record in whole degrees.
        return _Verdict.LIKELY_DATA
    return _Verdict.CODE if rest.max() >= _SURE_COUNT else _Verdict.LIKELY_CODE


def _judge_rarer_code(number: float, places: np.ndarray, rest: np.ndarray) -> _Verdict:
    distance = _distance(number, rest)
    if distance > _BEYOND_DOUBT:
        return _Verdict.CODE
    if distance > _ABSURD:
        return _Verdict.LIKELY_CODE
    if distance > _ODD or (number < 0 <= rest.min() and _is_repeated(places)):
        return _Verdict.LIKELY_DATA
    return _Verdict.DATA


def _judge_usual_code(number: float, places: np.ndarray, rest: np.ndarray) -> _Verdict:
    values_reach_it = _distance(number, rest) <= _NEAR and rest.min() < number / 2
    if not values_reach_it or _is_in_runs(places) or _has_too_many_decimals(number, rest):
        return _Verdict.CODE
    is_in_crowd = np.sum(np.abs(rest - number) < _CROWD_RADIUS * abs(number)) >= _CROWD_SIZE
    if is_in_crowd and not _is_too_frequent(number, places, rest):
        return _Verdict.DATA
    return _Verdict.LIKELY_CODE


def _judge_nines(number: float, places: np.ndarray, rest: np.ndarray, size: int) -> _Verdict:
    distance = _distance(number, rest)
    is_only_negative = number < 0 <= rest.min()
    has_wrong_sign = is_only_negative and len(rest) > _FEW_VALUES
    if distance > _ABSURD or (is_only_negative and number <= -99):
        return _Verdict.CODE
    if _is_repeated(places) and (distance > _ABSURD / 2 or has_wrong_sign):
        return _Verdict.CODE
    if _is_in_runs(places) and distance > _ODD:
        return _Verdict.CODE
    if distance > _ODD or (has_wrong_sign and number < -1):
        return _Verdict.LIKELY_CODE
    if _is_repeated(places) and distance > _NEAR:
        return _Verdict.LIKELY_CODE

    # It lies among the values. There 9.9 is a common value, and 99 the top of many a percentage.
    if abs(number) <= 99:
        return _Verdict.DATA
    if _has_too_many_decimals(number, rest):
        return _Verdict.LIKELY_CODE
    if _is_too_frequent(number, places, rest):
        pads_the_end = places[0] == size - len(places)
        return _Verdict.LIKELY_CODE if pads_the_end else _Verdict.LIKELY_DATA
    return _Verdict.DATA


def _judge(number: float, places: np.ndarray, rest: np.ndarray, size: int) -> _Verdict:
    """Judge a number that looks like a code.

    It occurs at `places` in an index of `size` values, of which `rest` are the unsuspected ones.
    """
    is_usual = _USUAL_CODES.fullmatch(_spelling(number))
    if len(rest) == 0:
        return _Verdict.CODE if is_usual else _Verdict.DATA
    if is_usual:
        return _judge_usual_code(number, places, rest)
    if _is_nines(number):
        return _judge_nines(number, places, rest, size)
    if number == -1:
        return _judge_minus_one(places, rest)
    return _judge_rarer_code(number, places, rest)


def _judge_all(numbers: np.ndarray, declared: Declared) -> dict[float, _Verdict]:
    """Return a verdict on each of the index's numbers that could be a code."""
    is_certain = np.isin(numbers, _single(declared.stated)) | (np.abs(numbers) >= _IMPOSSIBLE)
    others = numbers[~is_certain & ~np.isnan(numbers)]
    mentioned = _single(declared.mentioned).tolist()
    distinct = np.unique(others).tolist()
    suspects = [number for number in distinct if _looks_like_code(number) or number in mentioned]
    rest = others[~np.isin(others, suspects)]

    verdicts = dict.fromkeys(np.unique(numbers[is_certain]).tolist(), _Verdict.CODE)
    for number in suspects:
        if number in mentioned and len(rest) > 0 and _distance(number, rest) > 0:
            verdicts[number] = _Verdict.CODE
        elif _looks_like_code(number):
            verdicts[number] = _judge(number, np.flatnonzero(numbers == number), rest, len(numbers))
    return verdicts


def _find_unnamed_gaps(numbers: np.ndarray, declared: Declared) -> tuple[np.ndarray, list[str]]:
    is_gap = np.zeros(numbers.shape, bool)
    doubts = []
    for number, verdict in _judge_all(numbers, declared).items():
        if verdict in (_Verdict.CODE, _Verdict.LIKELY_CODE):
            is_gap |= numbers == number
        if verdict in (_Verdict.LIKELY_CODE, _Verdict.LIKELY_DATA):
            reading = "a gap" if verdict is _Verdict.LIKELY_CODE else "data"
            doubts.append(
                f"{_in_full(number)} may be data or the code of a gap, and is read as {reading}. "
                "To settle it, list all the file's codes in missing_values=, or just -9999 if it "
                "has none."
            )
    return is_gap, doubts


def is_listed(numbers: np.ndarray, given: Sequence[float]) -> np.ndarray:
    """Return which numbers are among the given codes."""
    return np.isin(_single(numbers), _single(given))


def find_gaps(
    index: np.ndarray, declared: Declared, given: Sequence[float] | None
) -> tuple[np.ndarray, list[str]]:
    """Return which values of an index are gaps, and any doubts. `given` codes settle the matter."""
    is_infinite = np.isinf(index)
    numbers = np.where(is_infinite, np.float32("nan"), _single(index))
    if given is None:
        is_gap, doubts = _find_unnamed_gaps(numbers, declared)
        return is_gap | is_infinite, doubts

    is_gap = is_infinite | is_listed(numbers, given)
    numbers[is_gap] = np.nan
    # An empty list asks for every number. A lone number has nothing to be absurd beside.
    if len(given) == 0 or len(np.unique(numbers[~np.isnan(numbers)])) < 2:
        return is_gap, []
    return is_gap, [
        f"{_in_full(number)} seems to be the code of a gap, but is read as data because "
        "missing_values= does not list it. Add it there."
        for number, verdict in _judge_all(numbers, declared).items()
        if verdict is _Verdict.CODE
    ]
