"""Values along one dimension: a curve, bars, a few estimates, or a series in time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from . import canvas, holes, times
from .canvas import Axes

# A few bars keep the width that they would have among so many, of which each has a place of 1.
_MIN_BAR_PLACES = 5
_BAR_WIDTH = 0.6
_OPACITY = 0.7
# Up to so many points of a line have room for a large dot.
_FEW_POINTS = 30
# Up to so many named values are written out, each on a row of its own.
MAX_ESTIMATES = 3
# A series of more points than this is drawn with a finer line.
_LONG_SERIES = 200
# An upright label of more characters than this may be taller than its panel.
_MAX_UPRIGHT_CHARACTERS = 16
# The share of a series' range that is added for a legend.
_LEGEND_ROOM = 0.2


def has_bars(array: xr.DataArray) -> bool:
    """Whether values that are not coloured are one alone, or lie along names."""
    array = array.squeeze()
    if array.ndim == 0:
        return True
    if times.is_time(array, array.dims[0]):
        return False
    labels = array[array.dims[0]].to_numpy()
    return labels.dtype.kind in "UT" or isinstance(labels[0], str | tuple)


def _colours(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, canvas.WARM, canvas.COOL)


def spaced_along(array: xr.DataArray, dim: Hashable, x: np.ndarray) -> holes.Spaced:
    """The positions `x` along a dimension, in order, with blanks where a line must break."""
    return holes.with_blanks(x) if canvas.has_even_steps(array, dim) else holes.in_order(x)


def plot(ax: Axes, x: np.ndarray, columns: np.ndarray, **options: Any) -> list[Any]:
    """A line for each column. A value between two gaps gets a dash, since a dot means a test."""
    is_valid = np.pad(np.isfinite(columns), [(1, 1), (0, 0)])
    is_lone = is_valid[1:-1] & ~is_valid[:-2] & ~is_valid[2:]
    drawn: list[Any] = ax.plot(x, columns, **options)
    for line, lone in zip(drawn, is_lone.T, strict=True):
        if lone.any():
            line.set(marker="_", markersize=4, markevery=lone.tolist())
    return drawn


def draw(
    array: xr.DataArray,
    label: str,
    ax: Axes,
    marked: xr.DataArray | None = None,
    error: xr.DataArray | None = None,
) -> None:
    """A curve along the only dimension, or bars for names, with ± `error` and `marked` dots."""
    array = array.squeeze()
    y = np.atleast_1d(array.to_numpy())
    spread = None if error is None else np.ravel(error.to_numpy())
    if array.ndim == 0:
        x = np.zeros(1)
        ax.set_xticks(x, [f"{y[0]:.3g}"])
    else:
        x = canvas.set_up_axis(array, array.dims[0], ax.xaxis)
    if has_bars(array):
        ax.bar(x, y, _BAR_WIDTH, color=_colours(y), alpha=_OPACITY, yerr=spread, ecolor=canvas.INK)
        half_width = max(len(x), _MIN_BAR_PLACES) / 2
        ax.set_xlim(x.mean() - half_width, x.mean() + half_width)
        ax.use_sticky_edges = False
    else:
        spaced = spaced_along(array, array.dims[0], x)
        curve = spaced.take(y)
        plot(ax, spaced.positions, curve[:, None], color=canvas.COOL)
        ax.margins(x=0.01)
        if spread is not None:
            half = spaced.take(spread)
            canvas.band(ax, spaced.positions, curve - half, curve + half)
    if marked is not None:
        dotted = np.ravel(marked.to_numpy())
        ax.plot(x[dotted], y[dotted], "ko", markersize=4 if len(x) <= _FEW_POINTS else 2)
    ax.set_ylabel(canvas.on_two_lines(label) if len(label) > _MAX_UPRIGHT_CHARACTERS else label)
    # A line at 0 would flatten values that lie far from it, such as temperatures in kelvin.
    finite = y[np.isfinite(y)]
    if has_bars(array) or not finite.size or np.abs(finite).min() <= np.ptp(finite):
        canvas.zero_line(ax)


def draw_estimates(
    array: xr.DataArray,
    label: str,
    ax: Axes,
    marked: xr.DataArray | None,
    error: xr.DataArray | None,
) -> None:
    """A row for each of a few values: a point on a scale, filled if `marked`, and its figures."""
    array = array.squeeze()
    values = np.ravel(array.to_numpy())
    rows = np.arange(len(values))
    colours = _colours(values)
    texts = [canvas.number_text(value, ".3g") for value in values]
    if error is not None:
        spread = np.ravel(error.to_numpy())
        ax.hlines(rows, values - spread, values + spread, colors=colours)
        texts = [f"{text} ± {half:.2g}" for text, half in zip(texts, spread, strict=True)]
    fills = colours if marked is None else np.where(np.ravel(marked.to_numpy()), colours, "white")
    ax.scatter(values, rows, s=30, c=fills, edgecolors=colours, zorder=3)
    for row, value, text in zip(rows, np.nan_to_num(values), texts, strict=True):
        options = {"xytext": (0, 5), "textcoords": "offset points", "ha": "center"}
        ax.annotate(text, (value, row), **options)
    canvas.zero_line(ax, upright=True)
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.8), yticks=[], xmargin=0.2)
    ax.spines["left"].set_visible(False)
    if array.ndim == 1:
        canvas.set_named_ticks(ax.yaxis, array[array.dims[0]].to_numpy())


def _along_time(ax: Axes, series: xr.DataArray, time: Hashable) -> tuple[np.ndarray, np.ndarray]:
    """Set up the abscissa, and return its rising positions and a column for each member.

    A hole in time has a row of NaN.
    """
    series = series.transpose(time, ...)
    x = canvas.set_up_axis(series, time, ax.xaxis)
    spaced = holes.with_blanks(x)
    return spaced.positions, spaced.take(series.to_numpy().reshape(len(x), -1))


def draw_envelope(ax: Axes, amplitude: xr.DataArray, *, time: Hashable, label: str) -> None:
    """A grey band between ± the amplitude. Of several members it holds the largest."""
    x, members = _along_time(ax, amplitude, time)
    largest = np.fmax.reduce(members, axis=1)
    canvas.band(ax, x, -largest, largest, colour=canvas.INK, label=label, zorder=0)


def draw_series(
    ax: Axes, series: xr.DataArray, *, time: Hashable, colour: str | None = None, label: str = ""
) -> None:
    """A line along time for each member. A lone line without a `colour` is filled by its sign."""
    x, members = _along_time(ax, series, time)
    is_alone = members.shape[1] == 1
    width = 0.9 if len(x) < _LONG_SERIES else 0.6
    if colour is None and is_alone:
        y = members[:, 0]
        for side, fill in ((y > 0, canvas.WARM), (y < 0, canvas.COOL)):
            ax.fill_between(x, y, where=side, interpolate=True, color=fill, alpha=_OPACITY, lw=0)
        colour = canvas.INK
        width /= 2
    options = {"color": colour or canvas.COOL, "linewidth": width, "alpha": 1 if is_alone else 0.5}
    plot(ax, x, members, **options)[0].set_label(label)
    ax.margins(x=0)


def add_legend(ax: Axes) -> None:
    """One row in the lower left corner, below the series."""
    low, high = ax.get_ylim()
    ax.set_ylim(bottom=low - _LEGEND_ROOM * (high - low))
    ax.legend(frameon=False, ncols=3, loc="lower left", borderpad=0, borderaxespad=0.3)
