"""The options of the xmulstat command.

`build_parser` adds one subcommand after another. The groups of options that several of them share
come first in this file. Help lists options in the order in which they are added.
"""

import argparse
import re
from typing import NoReturn

from .. import __version__
from ..solvers.choice import SOLVERS

_EXAMPLES = {
    "cor": "xmulstat cor 'sst_*.nc' --index nino34.txt --anomalies --lags 6 -o cor.nc",
    "eof": "xmulstat eof z500.zarr --lat 20 80 --lon -80 40 --weights coslat --modes 4 -o eof.nc",
    "mca": "xmulstat mca sst.nc --y wind.nc --y-variable u v --anomalies --standardize -o mca.nc",
    "rotate": "xmulstat rotate eof.nc --method lfca --cutoff 120 -o slow.nc",
    "project": "xmulstat project eof.nc forecast.nc -o pc.nc",
    "demo": "xmulstat demo --output demo-output",
}
_ALIGNMENTS = ["auto", "exact", "position", "year", "earlier", "later"]

# The options of `rotate`, with their types. Each method takes some of them.
ROTATION_OPTIONS: dict[str, type] = {
    "gamma": float,
    "power": float,
    "max_iter": int,
    "tol": float,
    "order": int,
    "window": int,
    "degree": int,
    "jump": int,
    "min_period": float,
    "max_period": float,
    "taper": float,
    "detrend": str,
    "cutoff": float,
    "kaiser": bool,
    "residual": bool,
    "stop": bool,
}


class _Parser(argparse.ArgumentParser):
    """A parser that reports a mistake in one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. Run with --help for the options.\n")


def _count_or_fraction(text: str) -> str | int | float:
    """Read the value of --modes. argparse shows this function's name when the value is invalid."""
    if text == "all":
        return text
    if text.isdecimal():
        return int(text)
    return float(text)


def _count_or_share(text: str) -> float:
    """Read the value of --min-valid."""
    return int(text) if text.isdecimal() else float(text)


def _count_or_auto(text: str) -> str | int:
    """Read the value of --fill-modes."""
    return text if text == "auto" else int(text)


def _add_selection(parser: argparse.ArgumentParser, title: str, prefix: str = "") -> None:
    """Add the options that choose variables and a region. The second field's have a `prefix`."""
    group = parser.add_argument_group(title)
    group.add_argument(
        f"--{prefix}variable",
        nargs="+",
        metavar="NAME",
        help="by default the only one; several are joint",
    )
    group.add_argument(f"--{prefix}lat", nargs=2, type=float, metavar=("SOUTH", "NORTH"))
    group.add_argument(
        f"--{prefix}lon",
        nargs=2,
        type=float,
        metavar=("WEST", "EAST"),
        help="eastwards; it may wrap",
    )
    group.add_argument(
        f"--{prefix}sel", action="append", default=[], metavar="DIM=LABEL", help="or DIM=FIRST:LAST"
    )


def _add_field(parser: argparse.ArgumentParser) -> None:
    """Add the input, and the options of every command that reads a field."""
    parser.add_argument(
        "input", nargs="+", help="NetCDF files, a glob of them, or a Zarr store or URL"
    )
    _add_selection(parser, "selection of the field")

    samples = parser.add_argument_group("samples")
    samples.add_argument(
        "--period", nargs=2, metavar=("START", "END"), help="such as 1979 2020-06; both ends count"
    )
    samples.add_argument(
        "--dim", nargs="+", metavar="NAME", help="the sample dimensions; by default time"
    )
    samples.add_argument(
        "--anomalies", "--deseasonalize", action="store_true", help="remove the mean seasonal cycle"
    )
    samples.add_argument("--detrend", action="store_true", help="remove each cell's linear trend")

    resources = parser.add_argument_group("resources")
    resources.add_argument("--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler")
    resources.add_argument("--memory-limit", metavar="SIZE", help="such as 2GB")
    resources.add_argument(
        "--storage-options", metavar="JSON", help="for URLs, such as '{\"anon\": true}'"
    )


def _add_index(parser: argparse.ArgumentParser) -> None:
    """Add the index of `cor`, and the options that go to `open_index`."""
    group = parser.add_argument_group("the index")
    group.add_argument(
        "--index", required=True, metavar="FILE", help="NetCDF, Zarr or a text table; or a field"
    )
    group.add_argument("--index-variable", metavar="NAME", help="its variable or column")
    group.add_argument(
        "--raw-index",
        action="store_true",
        help="apply --anomalies and --detrend to the field alone",
    )
    # With neither of these two flags, `dayfirst` is None and the file must settle the order.
    group.add_argument(
        "--dayfirst", action="store_const", const=True, help="01/02/2000 is in February"
    )
    group.add_argument(
        "--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January"
    )
    group.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%y")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK")
    group.add_argument("--sep", metavar="CHARACTER")
    group.add_argument(
        "--missing-values",
        nargs="*",
        type=float,
        metavar="CODE",
        help="the codes of gaps; with none, every number is data",
    )
    # Before Python 3.14, argparse takes a number such as -1e+34 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group.add_argument("--encoding")


def _add_decomposition(group: argparse._ArgumentGroup, solvers: list[str]) -> None:
    """Add the options that `eof` and `mca` share."""
    group.add_argument(
        "--modes", type=_count_or_fraction, metavar="N", help="a count (10), a fraction, or all"
    )
    group.add_argument("--weights", choices=["coslat"])
    group.add_argument("--standardize", action="store_true")
    group.add_argument("--missing", choices=["available", "fill", "drop"], default="available")
    group.add_argument(
        "--fill-modes",
        type=_count_or_auto,
        metavar="N",
        help="for --missing fill: a count, or auto",
    )
    group.add_argument(
        "--min-valid",
        type=_count_or_share,
        default=3,
        metavar="N",
        help="the samples that a cell needs: a count (3), or a share",
    )
    group.add_argument("--solver", choices=solvers, default="auto")
    group.add_argument(
        "--solver-tol", type=float, metavar="R", help="the relative residual at which to stop"
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, help="NetCDF, or Zarr if it ends in .zarr")


def _define_cor(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    _add_field(parser)
    _add_index(parser)
    analysis = parser.add_argument_group("analysis")
    analysis.add_argument("--missing", choices=["pairwise", "available"], default="pairwise")
    analysis.add_argument(
        "--lags", type=int, metavar="N", help="-N to N steps; positive means that the field leads"
    )
    analysis.add_argument("--groupby", choices=["month", "season"])
    analysis.add_argument(
        "--test", choices=["permutation", "phase", "davison-hinkley", "block", "effective"]
    )
    analysis.add_argument("--resamples", type=int, default=999, metavar="N")
    analysis.add_argument("--seed", type=int)
    analysis.add_argument("--fdr", action="store_true", help="add q-values")
    analysis.add_argument("--align", choices=_ALIGNMENTS, default="auto")


def _define_eof(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    _add_field(parser)
    analysis = parser.add_argument_group("analysis")
    _add_decomposition(analysis, solvers=[*SOLVERS, "sketch"])
    analysis.add_argument(
        "--sketch-size", type=int, metavar="N", help="for --solver sketch: its directions (64)"
    )


def _define_mca(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    _add_field(parser)
    parser.add_argument("--y", nargs="+", required=True, metavar="INPUT", help="the second field")
    _add_selection(parser, "selection of y", prefix="y-")
    analysis = parser.add_argument_group("analysis")
    _add_decomposition(analysis, solvers=[*SOLVERS])
    analysis.add_argument("--lag", type=int, default=0, help="steps by which the first field leads")
    analysis.add_argument("--align", choices=_ALIGNMENTS, default="auto")


def _define_rotate(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    parser.add_argument("model")
    parser.add_argument(
        "--method",
        default="varimax",
        help="varimax, quartimax, equamax, orthomax, promax, smooth, loess, filter or lfca",
    )
    parser.add_argument("--modes", type=int, metavar="N", help="how many to rotate; by default all")
    group = parser.add_argument_group("options of the methods, as in xmulstat.rotate")
    for name, value_type in ROTATION_OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        if value_type is bool:
            group.add_argument(flag, action=argparse.BooleanOptionalAction)
        else:
            group.add_argument(flag, type=value_type)


def _define_project(parser: argparse.ArgumentParser) -> None:
    _add_output(parser)
    parser.add_argument("model")
    _add_field(parser)
    parser.add_argument("--side", choices=["x", "y"], default="x", help="of an MCA model")


def _define_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default="demo-output", metavar="FOLDER")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "xmulstat",
        description="Multivariate statistics of climate data in NetCDF files and Zarr stores.",
        epilog="examples:\n  " + "\n  ".join(_EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"xmulstat {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=summary,
            epilog=f"example:\n  {_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    _define_cor(add_command("cor", "Correlate and regress a field with an index."))
    _define_eof(add_command("eof", "Find a field's empirical orthogonal functions."))
    _define_mca(add_command("mca", "Find the coupled patterns of two fields."))
    _define_rotate(add_command("rotate", "Rotate a saved EOF or MCA model."))
    _define_project(add_command("project", "Find the series of new data in a saved model."))
    _define_demo(
        add_command("demo", "Analyse sample SST data, and write the results and a figure.")
    )
    return parser
