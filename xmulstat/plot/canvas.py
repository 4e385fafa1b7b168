"""Axes, plain text and time axes, for every figure."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import cf, results
from ..labels.dates import Dates

Axes = Any
Figure = Any
WARM, COOL, GREY = "#b2182b", "#2166ac", "0.55"


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise MulstatValueError("Plots need matplotlib: pip install matplotlib") from None
    return matplotlib.pyplot


def plain(text: object) -> str:
    """Users' names and units are never read as mathematics."""
    return str(text).replace("$", r"\$")


def with_units(name: object, array: xr.DataArray) -> str:
    units = results.units_of(array)
    return plain(name if units == "1" else f"{name} [{units}]")


def one(ax: Axes, size: tuple[float, float] = (7, 3.6), **options: Any) -> Axes:
    if ax is not None:
        return ax
    return pyplot().subplots(figsize=size, layout="constrained", subplot_kw=options)[1]


def several(ax: Any, rows: int, cols: int, size: tuple[float, float], **options: Any) -> np.ndarray:
    """A table of axes: new ones of this size each, or the caller's."""
    if ax is None:
        figsize = (cols * size[0], rows * size[1])
        return pyplot().subplots(
            rows, cols, figsize=figsize, layout="constrained", squeeze=False, **options
        )[1]
    if np.size(ax) != rows * cols:
        raise MulstatValueError(
            f"This figure has {rows} × {cols} panels, but ax holds {np.size(ax)}. Pass the axes of "
            f"plt.subplots({rows}, {cols}), or draw one panel with a method of .plot."
        )
    return np.reshape(np.array(ax, object), (rows, cols))


def positions(array: xr.DataArray, dim: Hashable, ax: Axes) -> np.ndarray:
    """Where the points of a dimension go along x. Other calendars become decimal years."""
    values, label = array[dim].to_numpy(), with_units(dim, array[dim])
    if values.dtype == object and cf.holds_dates(array[dim].variable):
        dates, label = Dates.from_stamps(values), "year"
        days = dates.day - 1 + dates.second / 86400
        values = (dates.months + days / dates.month_length(dates.calendar)) / 12
    elif values.dtype.kind == "M":
        import matplotlib.dates

        locator, label = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8), ""
        ax.xaxis.set(
            major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator)
        )
    elif values.dtype.kind not in "fiu":
        named_ticks(ax.xaxis, list(values))
        values = np.arange(len(values))
    ax.set_xlabel(label)
    return values


def named_ticks(axis: Any, names: list[Any]) -> None:
    step = -(-len(names) // 30)
    texts = [
        plain(f"{name:g}" if isinstance(name, float | np.floating) else name)
        for name in names[::step]
    ]
    upright = axis.axis_name == "x" and sum(map(len, texts)) > 36
    axis.set_ticks(range(0, len(names), step), texts, rotation=90 * upright)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def limit(values: Any) -> float:
    """The end of a colour scale that is centred on zero."""
    size = np.abs(np.asarray(values, float))
    return float(size[np.isfinite(size)].max(initial=0)) or 1.0


def picked(
    result: xr.Dataset, variable: Hashable | None, key: str = "variables"
) -> Hashable | None:
    """One of the variables of a Dataset's result: by default the first."""
    names = results.list_attribute(result, key) or [None]
    if variable is not None and variable not in names:
        raise MulstatValueError(f"variable must be one of {names}, not {variable!r}.")
    return names[0] if variable is None else variable


def selected(array: xr.DataArray, labels: dict[str, Any]) -> xr.DataArray:
    try:
        return array.sel(labels)
    except (KeyError, ValueError):
        raise MulstatValueError(
            f"{labels} selects nothing: the result has {dict(array.sizes)}. Check the labels."
        ) from None


def where(array: xr.DataArray, dims: Any) -> str:
    """Such as "lag 3, season DJF"."""
    return ", ".join(
        plain(f"{d} {array[d].to_numpy()}") for d in dims if d in array.coords and not array[d].ndim
    )
