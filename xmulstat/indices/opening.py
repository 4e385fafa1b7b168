"""`open_index`: one series, from NetCDF or from text."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from .. import checks, stores
from ..errors import MulstatValueError
from ..labels import cf
from . import tables, text

# A daily index of 200 years takes 2 MB.
SIZE_LIMIT = 32_000_000


def _of_dataset(path: Path, variable: str | int | None) -> xr.DataArray:
    with stores.open_dataset(str(path)) as dataset:
        names = [name for name in cf.data_names(dataset) if dataset[name].squeeze().ndim == 1]
        timed = [name for name in names if cf.time_dims(dataset[name])] or names
        if variable not in names and (variable is not None or len(timed) != 1):
            raise MulstatValueError(
                f"it has the series {names}, of the variables {list(dataset.data_vars)}. Choose a "
                "series with variable=."
            )
        array = dataset[variable or timed[0]].squeeze()
        if array.nbytes > SIZE_LIMIT:
            raise _too_large(array.nbytes)
        return cf.centred_in_bounds(dataset, array).load()


def _too_large(size: int) -> MulstatValueError:
    return MulstatValueError(
        f"it holds at least {size / 1e6:.0f} MB, and an index may hold {SIZE_LIMIT / 1e6:.0f} MB. "
        "Check the path, or read it with pandas or xarray."
    )


def _labelled(series: tables.Series, codes: Sequence[float], path: Path) -> xr.DataArray:
    order = np.argsort(series.time, kind="stable")
    time, values = series.time[order], series.values[order]
    if len(repeats := np.flatnonzero(time[1:] == time[:-1])):
        first, second = (series.lines[order[repeats[0] + i]] for i in (0, 1))
        raise MulstatValueError(
            f"lines {first} and {second} have the same date, {str(time[repeats[0]])[:10]}. Keep "
            "one table in the file, with each date once."
        )
    values[np.isin(values, codes) | np.isinf(values)] = np.nan
    if str(time[0]) > "1678" and str(time[-1]) < "2262":
        time = time.astype("M8[ns]")
    return xr.DataArray(values, {"time": time}, name=series.name or path.stem)


@checks.public
def open_index(
    path: str | os.PathLike[str],
    variable: str | int | None = None,
    *,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    sep: str | None = None,
    missing_values: float | Sequence[float] | None = None,
    encoding: str | None = None,
) -> xr.DataArray:
    """Read one time series from NetCDF, or from a text table of at most 32 MB.

    A table has a column of dates, or columns of years, months and days, or a year and 12
    values in each row. Titles, footers, the encoding, the separator and the decimal mark are
    found. What is ambiguous is an error that names the option that settles it.

    Parameters
    ----------
    path : str or path
    variable : str or int, optional
        The variable, or the column by its name or its number from 1, if there are several.
    dayfirst : bool, optional
        Whether 01/02/2000 is in February.
    date_format : str, optional
        A ``strptime`` format, for dates such as 01/02/00.
    decimal : {".", ","}, optional
    sep : str, optional
        The character between columns. ``" "`` is any white space.
    missing_values : float or sequence of float, optional
        The codes of gaps, in place of the usual ones: -99.9, -99.99, -999, -9999 and the like,
        1e20, and the code that a NOAA table gives below its data.
    encoding : str, optional

    Returns
    -------
    DataArray
        Along `time`. A table's dates are sorted, and a month or a year is its first day.

    Examples
    --------
    >>> with open("nino.csv", "w") as file:
    ...     print("Year;Month;Nino 3.4", "1997;11;2,4", "1997;12;-99,99", sep="\\n", file=file)
    >>> xmulstat.open_index("nino.csv").values
    array([2.4, nan])
    """
    if not isinstance(path, str | os.PathLike):
        raise MulstatValueError(f"path must be the name of a file, not {path!r}.")
    file = Path(path).expanduser()
    how = tables.Reading(
        variable,
        None if dayfirst is None else checks.flag("dayfirst", dayfirst),
        date_format,
        None if decimal is None else checks.choice("decimal", decimal, (".", ",")),
    )
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise MulstatValueError(f"sep must be one character, not {sep!r}.")
    given = (
        None
        if missing_values is None
        else [checks.number("missing_values", v) for v in np.ravel(missing_values)]
    )
    try:
        if stores.is_dataset(str(file)):
            return _of_dataset(file, variable)
        with file.open("rb") as stream:
            data = stream.read(SIZE_LIMIT + 1)
        if len(data) > SIZE_LIMIT:
            raise _too_large(len(data))
        series = tables.read(text.rows(text.decoded(data, encoding), sep), how)
        return _labelled(series, tables.CODES + series.codes if given is None else given, file)
    except OSError as error:
        raise MulstatValueError(
            f"Cannot read {file}: {error.strerror or error}. Check the path."
        ) from None
    except MulstatValueError as error:
        known = str(error).startswith("Cannot read")
        raise MulstatValueError(str(error) if known else f"Cannot read {file}: {error}") from None
