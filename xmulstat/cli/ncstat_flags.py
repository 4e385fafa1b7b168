"""The flags of comp_cor_miss_3d, in NCSTAT's ``-name=value`` form.

`parse` turns the command line into `Flags`, whose fields spell out NCSTAT's short names.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import MulstatValueError

USAGE = """\
usage: comp_cor_miss_3d -f=FILE -v=VARIABLE -vi=INDEX_VARIABLE [flags]

Correlate and regress a (time, lat, lon) variable with an index. Both may have gaps.
Samples are paired by position. Ranges count from 1 and include both ends.

  -fi=FILE         the index's file (the same as -f)
  -m=FILE          a land-sea mask; cells where it is 0 are left out
  -g=n|t|u|v|w|f   the grid, which names the mask variable (n)
  -x=LON1,LON2     columns; a negative LON1 counts from the end and wraps round
  -y=LAT1,LAT2     rows
  -t=TIME1,TIME2   times of the variable
  -p=PERIOD        treat each position in this cycle apart (1)
  -ti=TIME1,TIME2  times of the index
  -pi=PERIOD,STEP  take this step of each cycle of the index
  -ni=NUMBER       which series of a 2-D index (1)
  -alg=miss1|miss2 means and deviations of all valid values, or of the pairs (miss1)
  -a=student       the test
  -rg=reg1|reg2    predict the variable from the index, or the reverse (reg1)
  -regstd          slopes per standard deviation of the predictor
  -intercept       also write the intercepts
  -o=FILE          the output (cor_VARIABLE.INDEX_VARIABLE.nc)
  -mi=VALUE        its missing value (1.e+20)
  -double          double precision
  -bigfile, -hdf5  the 64-bit offset or the NetCDF-4 format (classic)
  -tlimited        a time dimension of fixed length (unlimited)

example:
  comp_cor_miss_3d -f=sst.nc -v=sst -m=mask.nc -p=12 -fi=nino34_dj.nc -vi=sst -o=cor.nc
"""

_FLOAT32_MAX = 3.4028234e38

# A first and a last position. As in Fortran, they count from 1 and both are included.
Range = tuple[int, int]


@dataclass(frozen=True)
class Flags:
    """The command line, with its defaults filled in. A range of None means everything."""

    file: str  # -f: the field's file.
    variable: str  # -v: the field's name in it.
    index_file: str  # -fi: the index's file.
    index_variable: str  # -vi: the index's name in it.
    mask_file: str | None  # -m: the land-sea mask's file.
    grid: str  # -g: the letter of a NEMO grid, or "n" for none. It names the mask variable.
    columns: Range | None  # -x: a negative start counts from the end.
    rows: Range | None  # -y.
    times: Range | None  # -t: of the field.
    period: int  # -p: the field's steps in one cycle, each of which gets its own map.
    index_times: Range | None  # -ti.
    index_cycle: tuple[int, int] | None  # -pi: the index's period, and which step of it to take.
    index_number: int  # -ni: which series of a 2-D index, from 1.
    algorithm: str  # -alg: "miss1" is `cor`'s missing="available", and "miss2" its "pairwise".
    predict_field: bool  # -rg=reg1: the regression predicts the field from the index.
    standardize_slope: bool  # -regstd: slopes are per standard deviation of the predictor.
    intercept: bool  # -intercept: the intercepts are written too.
    output: str  # -o: the file to write.
    missing_value: float  # -mi: the code of a gap in it.
    double: bool  # -double: it holds float64 and not float32.
    bigfile: bool  # -bigfile: its format is 64-bit offset.
    hdf5: bool  # -hdf5: its format is NetCDF-4, whatever -bigfile says.
    fixed_time: bool  # -tlimited: its time dimension is not unlimited.


class _ValueFlag(NamedTuple):
    """How a flag of the form -name=value is read."""

    read: Callable[[str], Any]  # It converts the text, or raises ValueError.
    expected: str  # What the flag takes, in words, for the error.
    default: object = None  # The value if the flag is not given.


def _read_name(text: str) -> str:
    if not text:
        raise ValueError
    return text


def _read_count(text: str) -> int:
    count = int(text)
    if count < 1:
        raise ValueError
    return count


def _read_pair(text: str) -> tuple[int, int]:
    first, last = text.split(",")
    return int(first), int(last)


def _read_real(text: str) -> float:
    # Fortran writes the exponent of a double with a d, as in 1.d+20.
    value = float(text.lower().replace("d", "e"))
    if math.isinf(value):
        raise ValueError
    return value


def _one_of(*words: str) -> _ValueFlag:
    """Describe a flag that takes one of these words, in either case. The first is the default."""

    def read(text: str) -> str:
        if text.lower() not in words:
            raise ValueError
        return text.lower()

    return _ValueFlag(read, "one of " + ", ".join(words), default=words[0])


_NAME = _ValueFlag(_read_name, "a name")
_PAIR = _ValueFlag(_read_pair, "two whole numbers, such as 1,12")
_COUNT = _ValueFlag(_read_count, "a whole number of at least 1", default=1)

_VALUE_FLAGS = {
    "f": _NAME,
    "v": _NAME,
    "fi": _NAME,
    "vi": _NAME,
    "m": _NAME,
    "g": _one_of("n", "t", "u", "v", "w", "f"),
    "x": _PAIR,
    "y": _PAIR,
    "t": _PAIR,
    "p": _COUNT,
    "ti": _PAIR,
    "pi": _PAIR,
    "ni": _COUNT,
    "alg": _one_of("miss1", "miss2"),
    "a": _one_of("student"),  # With one choice, it is checked but needs no field in `Flags`.
    "rg": _one_of("reg1", "reg2"),
    "o": _NAME,
    "mi": _ValueFlag(_read_real, "a number", default=1e20),
}
_SWITCHES = ("regstd", "intercept", "double", "bigfile", "hdf5", "tlimited")
_REQUIRED = ("f", "v", "vi")
_MAX_ARGUMENTS = len(_VALUE_FLAGS) + len(_SWITCHES)


def _split_arguments(arguments: Sequence[str]) -> dict[str, str]:
    """Map each given flag to its text. The last of duplicates wins, and only it is ever read."""
    if len(arguments) > _MAX_ARGUMENTS:
        raise MulstatValueError(
            f"There are {len(arguments)} flags, and at most {_MAX_ARGUMENTS} are allowed. Remove "
            "repeats."
        )
    texts = {}
    for argument in arguments:
        name, equals, text = argument.removeprefix("-").partition("=")
        known_names = _VALUE_FLAGS if equals else _SWITCHES
        if not argument.startswith("-") or name not in known_names:
            if name in _VALUE_FLAGS:
                remedy = f"Write -{name}=VALUE, without spaces"
            else:
                remedy = "Run with -h for the list"
            raise MulstatValueError(f"{argument} is not a flag. {remedy}.")
        texts[name] = text
    return texts


def _read_values(texts: dict[str, str]) -> dict[str, Any]:
    """Map every flag that takes a value to the one given, or to its default."""
    values = {name: flag.default for name, flag in _VALUE_FLAGS.items()}
    for name, text in texts.items():
        if name in _SWITCHES:
            continue
        flag = _VALUE_FLAGS[name]
        try:
            values[name] = flag.read(text)
        except ValueError:
            raise MulstatValueError(f"-{name}= takes {flag.expected}, not {text!r}.") from None
    return values


def parse(arguments: Sequence[str]) -> Flags:
    """Read the command line, and check all that can be checked without opening a file."""
    given = _split_arguments(arguments)
    values = _read_values(given)
    absent = [f"-{name}=" for name in _REQUIRED if name not in given]
    if absent:
        raise MulstatValueError(f"{' and '.join(absent)} must be given. Run with -h for the list.")
    if abs(values["mi"]) > _FLOAT32_MAX and "double" not in given:
        raise MulstatValueError(f"-mi={values['mi']:g} is beyond single precision. Add -double.")
    return Flags(
        file=values["f"],
        variable=values["v"],
        index_file=values["fi"] or values["f"],
        index_variable=values["vi"],
        mask_file=values["m"],
        grid=values["g"],
        columns=values["x"],
        rows=values["y"],
        times=values["t"],
        period=values["p"],
        index_times=values["ti"],
        index_cycle=values["pi"],
        index_number=values["ni"],
        algorithm=values["alg"],
        predict_field=values["rg"] == "reg1",
        standardize_slope="regstd" in given,
        intercept="intercept" in given,
        output=values["o"] or f"cor_{values['v']}.{values['vi']}.nc",
        missing_value=values["mi"],
        double="double" in given,
        bigfile="bigfile" in given,
        hdf5="hdf5" in given,
        fixed_time="tlimited" in given,
    )
