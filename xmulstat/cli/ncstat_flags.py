"""The flags of comp_cor_miss_3d, in NCSTAT's ``-name=value`` form."""

import math
from collections.abc import Callable, Sequence
from typing import Any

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


def _name(text: str) -> str:
    if not text:
        raise ValueError
    return text


def _count(text: str) -> int:
    if int(text) < 1:
        raise ValueError
    return int(text)


def _pair(text: str) -> tuple[int, int]:
    first, last = map(int, text.split(","))
    return first, last


def _real(text: str) -> float:
    if math.isinf(value := float(text.lower().replace("d", "e"))):
        raise ValueError
    return value


def _one_of(*words: str) -> tuple[Callable[[str], str], str, str]:
    return lambda text: words[words.index(text.lower())], "one of " + ", ".join(words), words[0]


# For each flag: its reader, what it takes, and its default.
_VALUES: dict[str, tuple[Callable[[str], Any], str, Any]] = {
    **dict.fromkeys(("f", "v", "vi", "fi", "m", "o"), (_name, "a name", None)),
    **dict.fromkeys(("x", "y", "t", "ti", "pi"), (_pair, "two whole numbers, such as 1,12", None)),
    **dict.fromkeys(("p", "ni"), (_count, "a whole number of at least 1", 1)),
    "mi": (_real, "a number", 1e20),
    "g": _one_of("n", "t", "u", "v", "w", "f"),
    "a": _one_of("student"),
    "rg": _one_of("reg1", "reg2"),
    "alg": _one_of("miss1", "miss2"),
}
_SWITCHES = ("regstd", "intercept", "double", "bigfile", "hdf5", "tlimited")


def parse(arguments: Sequence[str]) -> dict[str, Any]:
    if len(arguments) > (most := len(_VALUES) + len(_SWITCHES)):
        raise MulstatValueError(
            f"There are {len(arguments)} flags, and at most {most} are allowed. Remove repeats."
        )
    flags = {name: spec[2] for name, spec in _VALUES.items()} | dict.fromkeys(_SWITCHES, False)
    given = {}
    for argument in arguments:
        name, equals, value = argument.removeprefix("-").partition("=")
        if not argument.startswith("-") or name not in (_VALUES if equals else _SWITCHES):
            form = (
                f"Write -{name}=VALUE, without spaces"
                if name in _VALUES
                else "Run with -h for the list"
            )
            raise MulstatValueError(f"{argument} is not a flag. {form}.")
        given[name] = value  # The last of duplicates wins, and only it is read.
    for name, value in given.items():
        try:
            flags[name] = True if name in _SWITCHES else _VALUES[name][0](value)
        except ValueError:
            raise MulstatValueError(f"-{name}= takes {_VALUES[name][1]}, not {value!r}.") from None
    if lacking := [f"-{name}=" for name in ("f", "v", "vi") if flags[name] is None]:
        raise MulstatValueError(f"{' and '.join(lacking)} must be given. Run with -h for the list.")
    if abs(flags["mi"]) > 3.4028234e38 and not flags["double"]:
        raise MulstatValueError(f"-mi={flags['mi']:g} is beyond single precision. Add -double.")
    flags["fi"] = flags["fi"] or flags["f"]
    flags["o"] = flags["o"] or f"cor_{flags['v']}.{flags['vi']}.nc"
    return flags
