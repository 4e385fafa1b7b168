"""Figures of correlation maps, lead-lag curves and matrices.

`map` and `lags` each draw one panel of a result of `cor` or `lagcov`, and `overview` arranges as
many of them as the result needs. `matrix` draws a result of `cormat`.
"""

import itertools
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import checks
from ..engine import packing
from ..errors import MulstatValueError
from ..labels import results
from . import canvas, maps
from .canvas import Axes, Figure

# More curves than this cannot be told apart, so their percentiles are drawn instead.
_MAX_CURVES = 12
# An overview shows at most this many maps of each variable, and this many lags among them.
_MAX_MAPS = 12
_MAX_LAG_MAPS = 5
_MAX_PANELS_IN_ONE_COLUMN = 5
# In inches: a map alone in its row, and one of two.
_MAP_WIDTH = 8
_PAIRED_MAP_WIDTH = 6

# 5,000 × 5,000: a figure has fewer pixels, and the matrix would be loaded whole.
_MAX_MATRIX_ENTRIES = 25_000_000
# Up to this many rows and columns, each entry has room for its value.
_MAX_WRITTEN_SIZE = 12
# Beyond this share of the colour scale, an entry is too dark for black text.
_DARK_SHARE = 0.6


class _Stippling(NamedTuple):
    """The dots that mark significance."""

    significant: xr.DataArray | None  # True where a dot goes. None if no dots are drawn.
    note: str  # What the dots mean, for the title.


class _Panel(NamedTuple):
    """One panel of an overview."""

    draw: Callable[..., Axes]  # `map` or `lags`.
    variable: Hashable | None  # The variable of the analysed Dataset, or None for a DataArray.
    labels: dict[str, Any]  # What it selects along the dimensions that it does not show.


def _lag_and_group_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """Name the dimensions that the analysis may have added to those of the field."""
    return ("lag", "phase", result.attrs.get("groupby"))


def _output_array(result: xr.Dataset, variable: Hashable | None, output: str) -> xr.DataArray:
    return results.required_variable(result, results.prefixed(variable, output))


def _output_label(output: str, array: xr.DataArray) -> str:
    return canvas.with_units("correlation" if output == "cor" else output, array)


def _set_title(ax: Axes, *parts: str) -> None:
    ax.set_title("; ".join(part for part in parts if part), fontsize="medium")


def _best_test(result: xr.Dataset, variable: Hashable | None) -> str | None:
    """Prefer q-values, which allow for the number of cells that were tested."""
    for test in ("q", "p"):
        if results.prefixed(variable, f"{test}value") in result:
            return test
    return None


def _stippling(
    result: xr.Dataset, variable: Hashable | None, stipple: str | None, alpha: float
) -> _Stippling:
    test = _best_test(result, variable) if stipple == "auto" else stipple
    if test is None:
        return _Stippling(significant=None, note="")
    checks.choice("stipple", test, ("p", "q"))
    name = results.prefixed(variable, f"{test}value")
    if name not in result:
        remedy = "Call .mulstat.fdr() first." if test == "q" else "Use cor()."
        raise MulstatValueError(f"This result has no {test}value. {remedy}")
    level = checks.number("alpha", alpha, 0, 1)
    return _Stippling(significant=result[name] < level, note=f"dots: {test} < {alpha:g}")


@checks.public
def map(
    result: xr.Dataset,
    output: str = "cor",
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes | None = None,
    colours: dict[str, Any] | None = None,
    **labels: Any,
) -> Axes:
    """A map of `output`, such as "cor" or "slope", with dots where it is significant.

    `stipple` is "p", "q" or None; by default q if the result has it. `labels` select along
    other dimensions, as in ``lag=3``. `colours` goes to matplotlib, as in ``{"vmax": 1}``.
    """
    results.kind_of(result, "plot.map()", ("cor", "lagcov"))
    variable = canvas.choose_variable(result, variable)
    all_maps = _output_array(result, variable, output)
    if "lag" in all_maps.dims and "lag" not in labels and 0 in all_maps["lag"]:
        labels["lag"] = 0
    array = canvas.select_labels(all_maps, labels)
    significant, note = _stippling(result, variable, stipple, alpha)
    if significant is not None:
        significant = significant.sel(labels)

    ax = canvas.single_panel(ax, size=(_MAP_WIDTH, _MAP_WIDTH * maps.panel_height(array)))
    maps.draw(
        array,
        label=_output_label(output, array),
        ax=ax,
        marked=significant,
        # One scale for all lags and groups, so that their maps can be compared.
        end=canvas.colour_limit(all_maps),
        colours=colours,
    )
    # Without labels, the caller may have selected a lag or a group from the result itself.
    selection = canvas.describe_selection(array, labels or _lag_and_group_dims(result))
    _set_title(ax, canvas.escape(variable or ""), selection, note)
    return ax


def _has_few_curves(array: xr.DataArray) -> bool:
    return array.size <= _MAX_CURVES * array.sizes["lag"]


def _draw_curves(array: xr.DataArray, significant: np.ndarray | None, ax: Axes) -> None:
    """Draw a curve for each series. Both arrays have the lag as their last dimension."""
    lag = array["lag"].to_numpy()
    series_dims = array.dims[:-1]
    for position in np.ndindex(array.shape[:-1]):
        curve = array[position]
        (line,) = ax.plot(lag, curve, label=canvas.describe_selection(curve, series_dims))
        if significant is not None:
            dotted = significant[position]
            ax.plot(lag[dotted], curve[dotted], "o", color=line.get_color(), markersize=4)


def _draw_percentiles(array: xr.DataArray, ax: Axes) -> None:
    """Draw the median of the cells at each lag, and the band that holds the middle 80%."""
    lag = array["lag"].to_numpy()
    curves = array.to_numpy().reshape(-1, len(lag))
    has_values = np.isfinite(curves).any(axis=1)
    low, median, high = np.nanpercentile(curves[has_values], [10, 50, 90], axis=0)
    ax.fill_between(
        lag, low, high, color=canvas.COOL, alpha=0.2, linewidth=0, label="80% of the cells"
    )
    ax.plot(lag, median, color=canvas.COOL, label="median")


def _finish_lag_axes(ax: Axes, ylabel: str) -> None:
    legend_handles, _ = ax.get_legend_handles_labels()
    if legend_handles:
        ax.legend(frameon=False, fontsize="small")
    canvas.zero_line(ax)
    ax.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag in steps (positive: x leads y)", ylabel=ylabel)


@checks.public
def lags(
    result: xr.Dataset,
    output: str = "cor",
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes | None = None,
    **labels: Any,
) -> Axes:
    """`output` against the lag: a curve for each of a few series, or the percentiles of many."""
    results.kind_of(result, "plot.lags()", ("cor", "lagcov"))
    variable = canvas.choose_variable(result, variable)
    array = canvas.select_labels(_output_array(result, variable, output), labels)
    if "lag" not in array.dims:
        raise MulstatValueError("This result has no dimension 'lag'. Compute it with lags=.")
    array = array.transpose(..., "lag").sortby("lag").compute()

    ax = canvas.single_panel(ax)
    if _has_few_curves(array):
        significant, note = _stippling(result, variable, stipple, alpha)
        dotted = None
        if significant is not None:
            dotted = significant.sel(labels).transpose(*array.dims).sortby("lag").to_numpy()
        _draw_curves(array, dotted, ax)
    else:
        note = ""
        _draw_percentiles(array, ax)
    _finish_lag_axes(ax, ylabel=_output_label(output, array))
    _set_title(ax, canvas.escape(variable or ""), note)
    return ax


def _evenly_spaced_labels(array: xr.DataArray, dim: str) -> np.ndarray:
    """Choose the labels that get a map: all of a few, or some from the first to the last."""
    count = _MAX_LAG_MAPS if dim == "lag" else _MAX_MAPS
    positions = np.linspace(0, array.sizes[dim] - 1, count).round().astype(int)
    return array[dim].to_numpy()[np.unique(positions)]


def _plan_panels(
    result: xr.Dataset, array: xr.DataArray, variable: Hashable | None, options: dict[str, Any]
) -> list[_Panel]:
    """List the panels of one variable. A dimension named in `options` is selected already."""
    if "lag" in array.dims and _has_few_curves(array):
        return [_Panel(lags, variable, labels={})]
    shown_dims = maps.map_dims(array, _lag_and_group_dims(result))
    if not shown_dims:
        # With no cells, one panel shows the groups themselves.
        return [_Panel(map, variable, labels={})]

    other_dims = [str(dim) for dim in array.dims if dim not in shown_dims and dim not in options]
    choices = [_evenly_spaced_labels(array, dim) for dim in other_dims]
    panels = []
    for labels in itertools.islice(itertools.product(*choices), _MAX_MAPS):
        panels.append(_Panel(map, variable, labels=dict(zip(other_dims, labels, strict=True))))
    return panels


def overview(result: xr.Dataset, ax: Any = None, output: str = "cor", **options: Any) -> Figure:
    """A map for each variable and each lag or group, or curves if there is nothing to map."""
    panels = []
    for variable in results.list_attribute(result, "variables") or [None]:
        array = _output_array(result, variable, output)
        panels += _plan_panels(result, array, variable, options)

    if len(panels) > _MAX_PANELS_IN_ONE_COLUMN and len(panels) % 2 == 0:
        n_columns = 2
        width = _PAIRED_MAP_WIDTH
    else:
        n_columns = 1
        width = _MAP_WIDTH
    # All panels take the shape of the last variable's.
    size = (width, width * maps.panel_height(array))
    axes = canvas.panel_grid(ax, rows=len(panels) // n_columns, cols=n_columns, size=size)
    # They run down the first column, and then down the second.
    for panel, panel_ax in zip(panels, axes.T.flat, strict=True):
        panel.draw(result, output, variable=panel.variable, ax=panel_ax, **(options | panel.labels))
    return axes[0, 0].figure


def _matrix_values(result: xr.Dataset, array: xr.DataArray) -> np.ndarray:
    """Load the matrix with two dimensions, whether it is packed or lies on the fields' grids."""
    if array.size > _MAX_MATRIX_ENTRIES:
        raise MulstatValueError(
            f"This matrix has {array.size:,} entries, too many to draw. Select a part with .isel()."
        )
    n_rows = results.required_variable(result, "x_mean").size
    if result.attrs["packed"]:
        return packing.unpacked(array.to_numpy(), n_rows)
    row_dims = results.list_attribute(result, "row_dims")
    column_dims = results.list_attribute(result, "column_dims")
    return array.transpose(*row_dims, *column_dims).to_numpy().reshape(n_rows, -1)


def _label_matrix_axes(result: xr.Dataset, ax: Axes) -> None:
    """Along one dimension, name each entry. Along several, name only the dimensions."""
    row_dims = results.list_attribute(result, "row_dims")
    # The columns of a field with itself are its rows again, under second names.
    column_dims = row_dims
    if result.attrs["cross"]:
        column_dims = results.list_attribute(result, "column_dims")
    for axis, dims in ((ax.yaxis, row_dims), (ax.xaxis, column_dims)):
        if len(dims) == 1:
            canvas.set_named_ticks(axis, result[dims[0]].to_numpy())
        else:
            axis.set_label_text(canvas.escape(" × ".join(str(dim) for dim in dims)))


def _write_entries(values: np.ndarray, limit: float, ax: Axes) -> None:
    number_format = ".2f" if limit == 1 else ".3g"
    for (row, column), value in np.ndenumerate(values):
        ax.text(
            x=column,
            y=row,
            s=format(value, number_format),
            ha="center",
            va="center",
            fontsize="x-small",
            color="white" if abs(value) > _DARK_SHARE * limit else "black",
        )


@checks.public
def matrix(
    result: xr.Dataset, *, ax: Axes | None = None, colours: dict[str, Any] | None = None
) -> Axes:
    """A heat map of the matrix of `cormat`, with its values if it is small."""
    results.kind_of(result, "plot.matrix()", ("cormat",))
    array = results.required_variable(result, "matrix")
    values = _matrix_values(result, array)
    holds_correlations = "cor" in result.attrs["kind"]
    limit = 1 if holds_correlations else canvas.colour_limit(values)

    ax = canvas.single_panel(ax, size=(6.4, 5.2))
    style = canvas.centred_colours(limit) | {"aspect": "auto"} | (colours or {})
    image = ax.imshow(values, **style)
    _label_matrix_axes(result, ax)
    if max(values.shape) <= _MAX_WRITTEN_SIZE:
        _write_entries(values, limit, ax)
    label = canvas.with_units(array.attrs.get("long_name", "matrix"), array)
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax
