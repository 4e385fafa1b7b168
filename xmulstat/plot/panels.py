"""One panel of a `Statistic`: a map, or curves along a lag or the year."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from . import canvas, lines, maps, scales, sheet
from .canvas import Axes
from .scales import Scale
from .statistic import Statistic
from .style import Style

_DISTINCT_COLOURS = 10
_MAX_LEGEND_ROWS = 4
# In inches: the height of the row of one estimate, and the width of a figure of them.
_ESTIMATE_HEIGHT = 0.42
_ESTIMATES_WIDTH = 4.5


def cell_notes(statistic: Statistic, style: Style) -> list[str]:
    """What the marks of `draw_cells` mean."""
    values = statistic.values
    mark = "hatching" if style.hatch and maps.can_hatch(values) else "dots"
    notes = [statistic.note and f"{'filled' if statistic.is_estimates else mark}: {statistic.note}"]
    if statistic.error is not None and not maps.is_coloured(values):
        notes.append(f"{'whiskers' if lines.has_bars(values) else 'band'}: {statistic.error_note}")
    return notes


def height_of(statistic: Statistic) -> float | None:
    """In inches, if the panel needs less than the usual."""
    return _ESTIMATE_HEIGHT * statistic.values.size if statistic.is_estimates else None


def single_panel(statistic: Statistic, ax: Axes | None, style: Style) -> Axes:
    height = height_of(statistic)
    if ax is None and height is not None:
        return sheet.new_panels([sheet.Slot(0, 0)], style, height, width=_ESTIMATES_WIDTH)[0]
    return maps.single_panel(statistic.values, ax, style)


def draw_cells(
    statistic: Statistic,
    ax: Axes,
    style: Style,
    scale: Scale,
    *,
    has_bar: bool = True,
    is_under_arrows: bool = False,
) -> Any:
    """A map, a Hovmöller diagram, a line or bars. Returns what was coloured, or None."""
    values = statistic.values
    if not maps.is_coloured(values):
        draw = lines.draw_estimates if statistic.is_estimates else lines.draw
        draw(values, statistic.label, ax, statistic.significant, statistic.error)
        if statistic.is_estimates and statistic.is_correlation:
            ax.set_xlim(-1.05, 1.05)
        return None
    is_hovmoller = values.sizes.get("lag", 0) > 1
    if is_hovmoller:
        values = values.transpose("lag", ...)
    coloured = maps.colour(
        values, ax, style, scale, statistic.significant, is_under_arrows=is_under_arrows
    )
    if is_hovmoller:
        _label_lags(statistic, ax)
    if has_bar:
        scales.add_bar(coloured, scale, statistic.label, ax, style)
    return coloured


def _label_lags(statistic: Statistic, ax: Axes) -> None:
    """The lag of a Hovmöller diagram is upright, unless a height or a depth is."""
    line = {"color": canvas.INK, "linewidth": 0.5, "linestyle": "--"}
    if ax.get_xlabel() == "lag":
        ax.set_xlabel(statistic.lag_label)
        ax.axvline(0, **line)
    else:
        ax.set_ylabel(statistic.lag_label.replace(" (", "\n(", 1))
        ax.axhline(0, **line)


def _has_band(statistic: Statistic) -> bool:
    """The bands of several curves would hide each other."""
    size = statistic.values.sizes[statistic.curve_dim]
    return statistic.error is not None and statistic.values.size == size


def curve_notes(statistic: Statistic) -> list[str]:
    """What the marks of `draw_curves` mean."""
    if not statistic.has_few_curves:
        return []
    dots = statistic.note and f"dots: {statistic.note}"
    return [dots, f"band: {statistic.error_note}" if _has_band(statistic) else ""]


def _draw_each_curve(statistic: Statistic, dim: Hashable, x: np.ndarray, ax: Axes) -> None:
    array = statistic.values.transpose(..., dim)
    spaced = lines.spaced_along(array, dim, x)
    x = spaced.positions
    for number, position in enumerate(np.ndindex(array.shape[:-1])):
        at = dict(zip(array.dims[:-1], position, strict=True))
        curve = array.isel(at)
        heights = spaced.take(curve.to_numpy())
        (line,) = lines.plot(
            ax,
            x,
            heights[:, None],
            color=canvas.COOL if array.ndim == 1 else None,
            linestyle="-" if number < _DISTINCT_COLOURS else "--",
            label=canvas.describe_selection(curve, array.dims[:-1]),
        )
        if statistic.significant is not None:
            dotted = spaced.take(statistic.significant.isel(at).to_numpy()) == 1
            ax.plot(x[dotted], heights[dotted], "o", color=line.get_color(), markersize=4)
        if statistic.error is not None and _has_band(statistic):
            error = spaced.take(statistic.error.isel(at).to_numpy())
            canvas.band(ax, x, heights - error, heights + error, colour=line.get_color())


def _draw_percentiles(array: xr.DataArray, dim: Hashable, x: np.ndarray, ax: Axes) -> None:
    """Draw the median of the cells, and the band that holds the middle 80%."""
    order = np.argsort(x)
    curves = array.transpose(..., dim).to_numpy().reshape(-1, len(x))[:, order]
    has_values = np.isfinite(curves).any(axis=1)
    low, median, high = np.nanpercentile(curves[has_values], [10, 50, 90], axis=0)
    canvas.band(ax, x[order], low, high, label="80% of the cells")
    ax.plot(x[order], median, color=canvas.COOL, label="median")


def draw_curves(statistic: Statistic, ax: Axes) -> None:
    """A curve for each of a few series, or the percentiles of many."""
    dim = statistic.curve_dim
    x = canvas.set_up_axis(statistic.values, dim, ax.xaxis)
    if statistic.has_few_curves:
        _draw_each_curve(statistic, dim, x, ax)
    else:
        _draw_percentiles(statistic.values, dim, x, ax)
    handles, _ = ax.get_legend_handles_labels()
    if len(handles) > _MAX_LEGEND_ROWS:
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    elif handles:
        ax.legend(frameon=False)
    ax.set_ylabel(statistic.label)
    if dim == "lag":
        canvas.zero_line(ax)
        canvas.zero_line(ax, upright=True)
        ax.set_xlabel(statistic.lag_label)
