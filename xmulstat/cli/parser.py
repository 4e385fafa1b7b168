"""The options of the xmulstat command."""

import argparse
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = {
    "cor": "xmulstat cor 'sst_*.nc' --index nino34.txt --anomalies --lags 6 -o cor.nc",
    "eof": "xmulstat eof z500.zarr --lat 20 80 --lon -80 40 --weights coslat --modes 4 -o eof.nc",
    "mca": "xmulstat mca sst.nc --y wind.nc --y-variable u v --anomalies --standardize -o mca.nc",
    "rotate": "xmulstat rotate eof.nc --method lfca --cutoff 120 -o slow.nc",
    "project": "xmulstat project eof.nc forecast.nc -o pc.nc",
    "demo": "xmulstat demo --output demo-output",
}
# The options of `rotate`, with their types. Each method takes some of them.
ROTATION = {
    "gamma": float, "power": float, "max_iter": int, "tol": float, "order": int, "window": int,
    "degree": int, "jump": int, "min_period": float, "max_period": float, "taper": float,
    "detrend": str, "cutoff": float, "kaiser": bool, "residual": bool, "stop": bool,
}  # fmt: skip


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. Run with --help for the options.\n")


def _count_or_fraction(text: str) -> Any:
    return text if text == "all" else int(text) if text.isdecimal() else float(text)


def _selection(parser: argparse.ArgumentParser, prefix: str = "") -> None:
    add = parser.add_argument_group(f"selection of {'y' if prefix else 'the field'}").add_argument
    add(
        f"--{prefix}variable",
        nargs="+",
        metavar="NAME",
        help="by default the only one; several are joint",
    )
    add(f"--{prefix}lat", nargs=2, type=float, metavar=("SOUTH", "NORTH"))
    add(
        f"--{prefix}lon",
        nargs=2,
        type=float,
        metavar=("WEST", "EAST"),
        help="eastwards; it may wrap",
    )
    add(
        f"--{prefix}sel", action="append", default=[], metavar="DIM=LABEL", help="or DIM=FIRST:LAST"
    )


def _field(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", nargs="+", help="NetCDF files, a glob of them, or a Zarr store or URL"
    )
    _selection(parser)
    add = parser.add_argument_group("samples").add_argument
    add("--period", nargs=2, metavar=("START", "END"), help="such as 1979 2020-06; both ends count")
    add("--dim", nargs="+", metavar="NAME", help="the sample dimensions; by default time")
    add(
        "--anomalies", "--deseasonalize", action="store_true", help="remove the mean seasonal cycle"
    )
    add("--detrend", action="store_true", help="remove each cell's linear trend")
    add = parser.add_argument_group("resources").add_argument
    add("--scheduler", metavar="ADDRESS", help="a dask.distributed scheduler")
    add("--memory-limit", metavar="SIZE", help="such as 2GB")
    add("--storage-options", metavar="JSON", help="for URLs, such as '{\"anon\": true}'")


def _cor(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the index").add_argument
    add("--index", required=True, metavar="FILE", help="NetCDF, Zarr or a text table; or a field")
    add("--index-variable", metavar="NAME", help="its variable or column")
    add(
        "--raw-index",
        action="store_true",
        help="apply --anomalies and --detrend to the field alone",
    )
    add("--dayfirst", action="store_const", const=True, help="01/02/2000 is in February")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is in January")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%y")
    add("--decimal", choices=[".", ","], metavar="MARK")
    add("--sep", metavar="CHARACTER")
    add("--missing-values", nargs="+", type=float, metavar="CODE")
    add("--encoding")
    add = parser.add_argument_group("analysis").add_argument
    add("--missing", choices=["pairwise", "available"], default="pairwise")
    add("--lags", type=int, metavar="N", help="-N to N steps; positive means that the field leads")
    add("--groupby", choices=["month", "season"])
    add("--test", choices=["permutation", "phase", "davison-hinkley", "block", "effective"])
    add("--resamples", type=int, default=999, metavar="N")
    add("--seed", type=int)
    add("--fdr", action="store_true", help="add q-values")
    add("--align", choices=["auto", "exact", "position"], default="auto")


def _decomposition(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("analysis").add_argument
    add("--modes", type=_count_or_fraction, metavar="N", help="a count (10), a fraction, or all")
    add("--weights", choices=["coslat"])
    add("--standardize", action="store_true")
    add("--missing", choices=["available", "fill", "drop"], default="available")
    add("--solver", choices=["auto", "covariance", "gram", "krylov"], default="auto")
    return add


def parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    top = _Parser(
        "xmulstat",
        description="Multivariate statistics of climate data in NetCDF files and Zarr stores.",
        epilog="examples:\n  " + "\n  ".join(_EXAMPLES.values()),
        **layout,
    )
    top.add_argument("--version", action="version", version=f"xmulstat {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=about, description=about, epilog=f"example:\n  {_EXAMPLES[name]}", **layout
        )
        if name == "demo":
            sub.add_argument("-o", "--output", default="demo-output", metavar="FOLDER")
        else:
            sub.add_argument(
                "-o", "--output", required=True, help="NetCDF, or Zarr if it ends in .zarr"
            )
        return sub

    _field(sub := command("cor", "Correlate and regress a field with an index."))
    _cor(sub)
    _field(sub := command("eof", "Find a field's empirical orthogonal functions."))
    _decomposition(sub)
    _field(sub := command("mca", "Find the coupled patterns of two fields."))
    sub.add_argument("--y", nargs="+", required=True, metavar="INPUT", help="the second field")
    _selection(sub, "y-")
    add = _decomposition(sub)
    add("--lag", type=int, default=0, help="steps by which the first field leads")
    add("--align", choices=["auto", "exact", "position"], default="auto")
    sub = command("rotate", "Rotate a saved EOF or MCA model.")
    sub.add_argument("model")
    methods = "varimax, quartimax, equamax, orthomax, promax, smooth, loess, filter or lfca"
    sub.add_argument("--method", default="varimax", help=methods)
    sub.add_argument("--modes", type=int, metavar="N", help="how many to rotate; by default all")
    add = sub.add_argument_group("options of the methods, as in xmulstat.rotate").add_argument
    for name, kind in ROTATION.items():
        how: dict[str, Any] = (
            {"action": argparse.BooleanOptionalAction} if kind is bool else {"type": kind}
        )
        add("--" + name.replace("_", "-"), **how)
    sub = command("project", "Find the series of new data in a saved model.")
    sub.add_argument("model")
    _field(sub)
    sub.add_argument("--side", choices=["x", "y"], default="x", help="of an MCA model")
    command("demo", "Analyse sample SST data, and write the results and a figure.")
    return top
