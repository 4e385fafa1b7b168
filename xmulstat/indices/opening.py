"""`open_index`: one series, from NetCDF or from text."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from .. import checks, stores
from ..errors import MulstatValueError
from ..labels import cf
from ..labels.times import reader
from . import tables, text

# In bytes. A daily index of 200 years takes 2 MB, so a larger file is likely the wrong one.
_SIZE_LIMIT = 32_000_000
# The values that stand for a gap, unless the caller gives others.
_USUAL_MISSING_CODES = (
    -99.9,
    -99.99,
    -999.0,
    -999.9,
    -999.99,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    1e20,
)
# Dates in nanoseconds, xarray's usual unit, reach from within 1677 to within 2262.
_NANOSECONDS_FROM = "1678"
_NANOSECONDS_UNTIL = "2262"


def _too_large(n_bytes: int) -> MulstatValueError:
    return MulstatValueError(
        f"it holds at least {n_bytes / 1e6:.0f} MB, and an index may hold "
        f"{_SIZE_LIMIT / 1e6:.0f} MB. Check the path, or read it with pandas or xarray."
    )


def _choose_series(dataset: xr.Dataset, variable: str | int | None) -> xr.DataArray:
    """Take the named series, or else the only one, preferring those along time."""
    names = [name for name in cf.data_names(dataset) if dataset[name].squeeze().ndim == 1]
    if variable in names:
        return dataset[variable].squeeze()
    along_time = [name for name in names if cf.time_dims(dataset[name])]
    candidates = along_time or names
    if variable is None and len(candidates) == 1:
        return dataset[candidates[0]].squeeze()
    raise MulstatValueError(
        f"it has the series {names}, of the variables {list(dataset.data_vars)}. Choose a series "
        "with variable=."
    )


def _load_from_dataset(path: Path, variable: str | int | None) -> xr.DataArray:
    with stores.open_dataset(str(path)) as dataset:
        array = _choose_series(dataset, variable)
        if array.nbytes > _SIZE_LIMIT:
            raise _too_large(array.nbytes)
        return reader.out_of_dataset(dataset, array).load()


def _read_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        # One byte past the limit proves a file too large, without reading all of it.
        data = stream.read(_SIZE_LIMIT + 1)
    if len(data) > _SIZE_LIMIT:
        raise _too_large(len(data))
    return data


def _to_data_array(
    series: tables.Series, missing_codes: Sequence[float] | None, default_name: str
) -> xr.DataArray:
    """Sort the series by date, refuse a repeated date, and turn the codes of gaps into NaN."""
    order = np.argsort(series.time, kind="stable")
    time = series.time[order]
    values = series.values[order]

    repeats = np.flatnonzero(time[1:] == time[:-1])
    if len(repeats) > 0:
        position = repeats[0]
        first_line = series.lines[order[position]]
        second_line = series.lines[order[position + 1]]
        date = time[position].astype("M8[D]")
        raise MulstatValueError(
            f"lines {first_line} and {second_line} have the same date, {date}. Keep one table in "
            "the file, with each date once."
        )

    if missing_codes is None:
        missing_codes = _USUAL_MISSING_CODES + series.declared_codes
    values[np.isin(values, missing_codes) | np.isinf(values)] = np.nan

    # ISO dates sort as text does.
    if str(time[0]) > _NANOSECONDS_FROM and str(time[-1]) < _NANOSECONDS_UNTIL:
        time = time.astype("M8[ns]")
    return xr.DataArray(values, {"time": time}, name=series.name or default_name)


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
    if dayfirst is not None:
        dayfirst = checks.flag("dayfirst", dayfirst)
    if decimal is not None:
        decimal = checks.choice("decimal", decimal, (".", ","))
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1):
        raise MulstatValueError(f"sep must be one character, not {sep!r}.")
    missing_codes = None
    if missing_values is not None:
        missing_codes = [checks.number("missing_values", code) for code in np.ravel(missing_values)]
    options = tables.ReadOptions(
        variable=variable, dayfirst=dayfirst, date_format=date_format, decimal=decimal
    )

    try:
        if stores.is_dataset(str(file)):
            return _load_from_dataset(file, variable)
        content = text.decode(_read_bytes(file), encoding)
        series = tables.read_series(text.split_rows(content, sep), options)
        return _to_data_array(series, missing_codes, default_name=file.stem)
    except OSError as error:
        raise MulstatValueError(
            f"Cannot read {file}: {error.strerror or error}. Check the path."
        ) from None
    except MulstatValueError as error:
        message = str(error)
        if not message.startswith("Cannot read"):  # Those of `stores` name the file already.
            message = f"Cannot read {file}: {message}"
        raise MulstatValueError(message) from None
