"""Figures of plain data, such as projected PCs, a reconstruction or a prediction."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import xarray as xr

from ..errors import MulstatValueError
from ..labels import cf, decoding
from ..models.description import MODE
from . import arrangement, canvas, captions, lines, maps, scales, sheet, vectors
from .calls import figure_call
from .canvas import Axes, Figure
from .components import vectors_of
from .statistic import Stippling
from .style import FACETS, MAP, Style

# Results that are data again.
_KINDS = ("project", "reconstruct", "predict", "forecast")
_MAX_SERIES = 6
# In inches.
_SERIES_HEIGHT = 0.9


def is_plain(data: xr.DataArray | xr.Dataset) -> bool:
    """A Dataset without a kind may be a result that lost its attributes, and gets an error."""
    return isinstance(data, xr.DataArray) or data.attrs.get("mulstat_kind") in _KINDS


def _one_array(data: xr.DataArray | xr.Dataset, variable: Hashable | None) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    names = list(data.data_vars)
    if variable in names or (variable is None and len(names) == 1):
        return data[variable or names[0]]
    raise MulstatValueError(f"Choose what to draw, with variable= and one of {names}.")


def draw(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None,
    arrows: Any,
    ax: Any,
    style: Style,
    labels: dict[str, Any],
) -> Axes | Figure:
    """One map or line, or with ``col`` or ``row`` a Figure of several on one scale."""
    array = canvas.select_labels(_one_array(data, variable), labels)
    if array.dtype.kind not in "fiub":
        raise MulstatValueError(f"Only real numbers can be drawn, not {array.dtype}.")
    array = canvas.with_seasons_in_order(array)
    style.require_facets_among(array.dims)
    # The check comes first, so that a long lazy record is not loaded in vain.
    first = array.isel(dict.fromkeys(style.facets, 0))
    maps.require_one_panel(first)
    array = decoding.decoded(array.compute())
    selections = arrangement.combinations({dim: array[dim].to_numpy() for dim in style.facets})
    if style.facets:
        shapes = [maps.shape(first, style)] * len(selections)
        axes = arrangement.facet_axes(ax, selections, shapes, style)
    else:
        axes = [maps.single_panel(array, ax, style)]

    label = canvas.with_units(array.name or array.attrs.get("long_name", ""), array).strip()
    scale = scales.choose(array, style, signed=None)
    winds = vectors_of(arrows, data, None, Stippling())
    # The time of a map and the lead of a forecast are named, also if they were selected before.
    dates = ["time", "lead"] if maps.is_coloured(first) else ["lead"]
    shares_bar = ax is None and len(axes) > 1
    for selection, panel in zip(selections, axes, strict=True):
        shown = array.sel(selection)
        title = canvas.describe_selection(shown, dict.fromkeys([*dates, *labels, *selection]))
        panel.set_title(title, fontsize="medium")
        if not maps.is_coloured(shown):
            lines.draw(shown, label, panel)
            continue
        coloured = maps.colour(shown, panel, style, scale)
        if winds is not None:
            vectors.draw(winds.matching(shown), panel, style, has_key=panel is axes[-1])
        if not shares_bar:
            scales.add_bar(coloured, scale, label, panel, style)
    if shares_bar and maps.is_coloured(first):
        arrangement.label_outer(axes)
        scales.add_shared_bar(coloured, scale, label, axes, style)
    if winds is not None:
        sheet.add_caption(axes[0], [winds.note()], is_own=ax is None)
    return axes[0].figure if style.facets else axes[0]


def _projected_series(data: xr.DataArray | xr.Dataset) -> dict[Hashable, xr.DataArray]:
    """The series of each field, or nothing if the data are no series of modes."""
    arrays = {data.name: data} if isinstance(data, xr.DataArray) else dict(data.data_vars)
    return {
        name: array
        for name, array in arrays.items()
        if str(name).endswith("pc") and MODE in array.coords and _time_dim(array) is not None
    }


def _time_dim(series: xr.DataArray) -> Hashable | None:
    dims = [dim for dim in series.dims if dim != MODE]
    dated = [dim for dim in dims if cf.holds_dates(series[dim].variable)]
    return next(iter([*dated, *dims]), None)


def _draw_series(
    arrays: dict[Hashable, xr.DataArray], ax: Any, style: Style, *, has_chosen: bool
) -> Figure:
    """A row for each mode. Each field has a column, since their units and times may differ."""
    style.require_facets_among([MODE])
    arrays = {
        name: (array if MODE in array.dims else array.expand_dims(MODE)).compute()
        for name, array in arrays.items()
    }
    all_modes = next(iter(arrays.values()))[MODE].to_numpy()
    chosen = all_modes if has_chosen else all_modes[:_MAX_SERIES]
    selections = arrangement.combinations({MODE: chosen, "field": list(arrays)})
    style = style if style.facets else replace(style, row=MODE)
    shapes = [None] * len(selections)
    axes = arrangement.facet_axes(ax, selections, shapes, style, _SERIES_HEIGHT, is_wide=True)
    for selection, panel in zip(selections, axes, strict=True):
        array = arrays[selection["field"]]
        lines.draw_series(panel, array.sel({MODE: selection[MODE]}), time=_time_dim(array))
        canvas.zero_line(panel)
        panel.set_ylabel(canvas.with_units(str(array.name).replace("pc", "PC"), array))
        panel.set_title(f"Projection on mode {selection[MODE]}", fontsize="medium")
    note = captions.omitted(MODE, len(chosen), len(all_modes))
    sheet.add_caption(axes[0], [note], is_own=ax is None)
    return axes[0].figure


@figure_call(*MAP, *FACETS)
def overview(
    data: xr.DataArray | xr.Dataset,
    *,
    variable: Hashable | None = None,
    arrows: Any = None,
    ax: Any = None,
    style: Style,
    **labels: Any,
) -> Figure:
    """The series of projected modes, or a map or a line of other data."""
    series = _projected_series(data if variable is None else _one_array(data, variable))
    if not series:
        return draw(data, variable, arrows, ax, style, labels).figure
    series = {name: canvas.select_labels(array, labels) for name, array in series.items()}
    return _draw_series(series, ax, style, has_chosen=MODE in [*labels, *style.facets])
