"""Figures of correlation maps, lead-lag curves and matrices."""

import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import packing
from ..errors import MulstatValueError
from ..labels import results
from . import canvas, maps
from .canvas import Axes, Figure

_MOST_PANELS = 12
_MOST_CURVES = 12


def _extra(result: xr.Dataset) -> tuple[Hashable, ...]:
    return ("lag", "phase", result.attrs.get("groupby"))


def _significant(
    result: xr.Dataset, name: Hashable | None, test: str | None, alpha: float
) -> tuple[Any, str]:
    """Where the result is significant, and the words for that."""
    keys = {letter: results.prefixed(name, f"{letter}value") for letter in "qp"}
    if test == "auto":
        test = next((letter for letter, key in keys.items() if key in result), None)
    if test is None:
        return None, ""
    if keys[checks.choice("stipple", test, ("p", "q"))] not in result:
        raise MulstatValueError(
            f"This result has no {test}value. "
            + ("Call .mulstat.fdr() first." if test == "q" else "Use cor().")
        )
    return result[keys[test]] < checks.number("alpha", alpha, 0, 1), f"dots: {test} < {alpha:g}"


@checks.public
def map(
    result: xr.Dataset,
    output: str = "cor",
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes = None,
    colours: dict[str, Any] | None = None,
    **labels: Any,
) -> Axes:
    """A map of `output`, such as "cor" or "slope", with dots where it is significant.

    `stipple` is "p", "q" or None; by default q if the result has it. `labels` select along
    other dimensions, as in ``lag=3``. `colours` goes to matplotlib, as in ``{"vmax": 1}``.
    """
    results.kind_of(result, "plot.map()", ("cor", "lagcov"))
    name = canvas.picked(result, variable)
    whole = results.required_variable(result, results.prefixed(name, output))
    if "lag" in whole.dims and "lag" not in labels and 0 in whole["lag"]:
        labels["lag"] = 0
    array, (marked, note) = (
        canvas.selected(whole, labels),
        _significant(result, name, stipple, alpha),
    )
    ax = canvas.one(ax, (8, 8 * maps.shape_of(array)))
    text = canvas.with_units("correlation" if output == "cor" else output, array)
    maps.draw(
        array,
        text,
        ax,
        None if marked is None else marked.sel(labels),
        canvas.limit(whole),
        colours,
    )
    about = [
        canvas.plain(name or ""),
        canvas.where(array, [*labels, *_extra(result)][: len(labels) or None]),
        note,
    ]
    ax.set_title("; ".join(filter(None, about)), fontsize="medium")
    return ax


@checks.public
def lags(
    result: xr.Dataset,
    output: str = "cor",
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes = None,
    **labels: Any,
) -> Axes:
    """`output` against the lag: a curve for each of a few series, or the spread of many."""
    results.kind_of(result, "plot.lags()", ("cor", "lagcov"))
    name = canvas.picked(result, variable)
    array = canvas.selected(
        results.required_variable(result, results.prefixed(name, output)), labels
    )
    if "lag" not in array.dims:
        raise MulstatValueError("This result has no dimension 'lag'. Compute it with lags=.")
    array, ax = array.transpose(..., "lag").sortby("lag").compute(), canvas.one(ax)
    x, others, note = array["lag"].to_numpy(), array.dims[:-1], ""
    if array.size > _MOST_CURVES * len(x):
        values = array.to_numpy().reshape(-1, len(x))
        low, middle, high = np.nanpercentile(
            values[np.isfinite(values).any(axis=1)], [10, 50, 90], axis=0
        )
        ax.fill_between(
            x, low, high, color=canvas.COOL, alpha=0.2, linewidth=0, label="80% of the cells"
        )
        ax.plot(x, middle, color=canvas.COOL, label="median")
    else:
        marked, note = _significant(result, name, stipple, alpha)
        dots = (
            None
            if marked is None
            else marked.sel(labels).transpose(*array.dims).sortby("lag").to_numpy()
        )
        for place in np.ndindex(array.shape[:-1]):
            curve = array[place]
            (line,) = ax.plot(x, curve, label=canvas.where(curve, others))
            if dots is not None:
                ax.plot(
                    x[dots[place]], curve[dots[place]], "o", color=line.get_color(), markersize=4
                )
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    canvas.zero_line(ax)
    ax.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(
        xlabel="lag in steps (positive: x leads y)",
        ylabel=canvas.with_units("correlation" if output == "cor" else output, array),
    )
    ax.set_title("; ".join(filter(None, [canvas.plain(name or ""), note])), fontsize="medium")
    return ax


def overview(result: xr.Dataset, ax: Any = None, output: str = "cor", **options: Any) -> Figure:
    """A map for each variable and each lag or group, or curves if there is nothing to map."""
    panels: list[tuple[Any, Hashable | None, dict[str, Any]]] = []
    for name in results.list_attribute(result, "variables") or [None]:
        array = results.required_variable(result, results.prefixed(name, output))
        shown = maps.map_dims(array, _extra(result))
        if "lag" in array.dims and array.size <= _MOST_CURVES * array.sizes["lag"]:
            panels.append((lags, name, {}))
            continue
        others = (
            [str(d) for d in array.dims if d not in shown and d not in options] if shown else []
        )
        choices = [
            array[d].to_numpy()[
                np.unique(
                    np.linspace(0, array.sizes[d] - 1, 5 if d == "lag" else _MOST_PANELS)
                    .round()
                    .astype(int)
                )
            ]
            for d in others
        ]
        every = itertools.islice(itertools.product(*choices), _MOST_PANELS)
        panels += [(map, name, dict(zip(others, labels, strict=True))) for labels in every]
    cols = 1 + (len(panels) > 5 and len(panels) % 2 == 0)
    width = 8 if cols == 1 else 6
    axes = canvas.several(ax, len(panels) // cols, cols, (width, width * maps.shape_of(array)))
    for (draw, name, labels), panel in zip(panels, axes.T.flat, strict=True):
        draw(result, output, variable=name, ax=panel, **(options | labels))
    return axes[0, 0].figure


@checks.public
def matrix(result: xr.Dataset, *, ax: Axes = None, colours: dict[str, Any] | None = None) -> Axes:
    """A heat map of the matrix of `cormat`, with its values if it is small."""
    results.kind_of(result, "plot.matrix()", ("cormat",))
    array, rows = (
        results.required_variable(result, "matrix"),
        results.list_attribute(result, "row_dims"),
    )
    columns = results.list_attribute(result, "column_dims") if result.attrs["cross"] else rows
    if array.size > 25_000_000:
        raise MulstatValueError(
            f"This matrix has {array.size:,} entries, too many to draw. Select a part with .isel()."
        )
    size = results.required_variable(result, "x_mean").size
    if result.attrs["packed"]:
        values = packing.unpacked(array.to_numpy(), size)
    else:
        values = (
            array.transpose(*rows, *results.list_attribute(result, "column_dims"))
            .to_numpy()
            .reshape(size, -1)
        )
    ax, end = (
        canvas.one(ax, (6.4, 5.2)),
        1 if "cor" in result.attrs["kind"] else canvas.limit(values),
    )
    image = ax.imshow(
        values, **{"cmap": "RdBu_r", "vmin": -end, "vmax": end, "aspect": "auto"} | (colours or {})
    )
    for axis, dims in ((ax.yaxis, rows), (ax.xaxis, columns)):
        if len(dims) == 1:
            canvas.named_ticks(axis, list(result[dims[0]].to_numpy()))
        else:
            axis.set_label_text(canvas.plain(" × ".join(str(d) for d in dims)))
    for (i, j), value in np.ndenumerate(values) if max(values.shape) <= 12 else ():
        colour = "white" if abs(value) > 0.6 * end else "black"
        ax.text(
            j,
            i,
            f"{value:.2f}" if end == 1 else f"{value:.3g}",
            ha="center",
            va="center",
            fontsize="x-small",
            color=colour,
        )
    ax.figure.colorbar(
        image, ax=ax, label=canvas.with_units(array.attrs.get("long_name", "matrix"), array)
    )
    return ax
