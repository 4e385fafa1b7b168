"""Drawing one value for each cell: as colours, with dots or hatching where it is marked.

Cells that have a longitude and a latitude go on a map. Any others are drawn along their own one or
two dimensions.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError, warn
from . import canvas, cells, charts, geography, lines, scales, sheet
from .canvas import Axes
from .cells import Cells
from .charts import Chart
from .scales import Scale
from .style import Style

# The background shows through a grid's gaps. Grey tells them from zero, which is nearly white.
_MISSING = "0.84"
# In inches: a lone panel that is no map, as a plane of cells and as a line.
_PLANE_SIZE = (5.0, 3.2)
_LINE_SIZE = (5.5, 2.0)

# With fewer stations than this, each is large enough for an outline.
_FEW_STATIONS = 500
# The share of a panel that the markers of all stations cover, and one's bounds in square points.
_MARKER_COVER = 0.5
_MARKER_AREAS = (1.5, 70)

# In inches: dots are at least so far apart. A dot's width is a share of their distance, in bounds.
_DOT_SPACING = 0.038
_DOT_SHARE = 0.26
_DOT_WIDTHS_IN_POINTS = (0.85, 1.7)
_STATION_DOT_WIDTH = 2.4
_HATCH = "////"
_MARK_LAYER = 1.6
_STATION_LAYER = 1.75


def map_dims(array: xr.DataArray, others: tuple[Hashable, ...] = ()) -> tuple[Hashable, ...]:
    """Return the dimensions that one panel shows.

    They are those of the longitude and the latitude, or else the last two not among `others`.
    """
    names = geography.find_lon_lat(array)
    if names is None:
        return tuple(dim for dim in array.dims if dim not in others)[-2:]
    horizontal_dims = {*array[names.lon].dims, *array[names.lat].dims}
    return tuple(dim for dim in array.dims if dim in horizontal_dims)


def is_coloured(array: xr.DataArray) -> bool:
    """Whether `draw` shows these values as colours, and not as a line or bars."""
    array = array.squeeze()
    return array.ndim >= 2 or geography.find_lon_lat(array) is not None


def shape(array: xr.DataArray, style: Style) -> float | None:
    """The likely height of the array's map divided by its width, or None if it has no map."""
    array = array.squeeze()
    names = geography.find_lon_lat(array)
    if names is None:
        return None
    one_map = array.isel({dim: 0 for dim in array.dims if dim not in map_dims(array)})
    extent = cells.on_globe(one_map, names).extent()
    assert extent is not None
    return charts.likely_shape(extent, style)


def single_panel(array: xr.DataArray, ax: Axes | None, style: Style) -> Axes:
    """The caller's axes, or those of a new figure that suits the array."""
    if ax is not None:
        return ax
    slot = sheet.Slot(0, 0, shape(array, style))
    width, height = _PLANE_SIZE if is_coloured(array) else _LINE_SIZE
    if slot.shape is not None:
        width = sheet.PAGE_WIDTH
    return sheet.new_panels([slot], style, height, width=width)[0]


def require_one_panel(array: xr.DataArray) -> None:
    array = array.squeeze()
    for dim in array.dims:
        if dim not in map_dims(array):
            first = array[dim].to_numpy()[0]
            label = first.item() if canvas.is_numeric(array[dim]) else str(first)
            raise MulstatValueError(
                f"One map cannot show {dim!r} too. Select one label, as with {dim}={label!r}, or "
                f"draw a panel for each with col={dim!r}."
            )


def _draw_markers(places: Cells, values: np.ndarray, chart: Chart, options: dict[str, Any]) -> Any:
    n_unplaced = np.count_nonzero(np.isfinite(values) & np.isnan(places.x + places.y))
    if n_unplaced:
        warn(
            f"The map lacks {n_unplaced:,} of the {values.size:,} values, whose longitude or "
            "latitude is missing. Give them a position with .assign_coords(), or drop them."
        )
    x, y = chart.points(places.x, places.y)
    valid = np.isfinite(values + x + y)
    panel_area = np.prod(canvas.inches(chart.ax) * canvas.POINTS_PER_INCH)
    largest = min(_MARKER_AREAS[1], panel_area / 250)
    usual = {
        "s": max(min(_MARKER_COVER * panel_area / values.size, largest), _MARKER_AREAS[0]),
        "edgecolors": canvas.INK,
        "linewidths": 0.4 if values.size < _FEW_STATIONS else 0.0,
        # A few stations lie above the coast, and a dense cloud of them below it.
        "zorder": _STATION_LAYER if values.size < _FEW_STATIONS else 1,
        "rasterized": values.size >= _FEW_STATIONS,
    }
    return chart.ax.scatter(x[valid], y[valid], c=values[valid], **(usual | options))


def _fill_contours(places: Cells, values: np.ndarray, chart: Chart, **options: Any) -> list[Any]:
    filled = []
    for turn in chart.turns(places.x):
        x, y = chart.project(places.x + turn, places.y)
        shown = np.ma.masked_invalid(np.where(np.isfinite(chart.without_jumps(x)), values, np.nan))
        if shown.count() > 0:
            filled.append(chart.ax.contourf(np.nan_to_num(x), np.nan_to_num(y), shown, **options))
    return filled


def _draw_contours(places: Cells, array: xr.DataArray, chart: Chart, scale: Scale) -> None:
    """Contours end at the outermost centres. The cells below them reach to the edge and coast."""
    if scale.levels is None:
        raise MulstatValueError("Contours need steps. Pass levels= in the place of norm=.")
    closed = places.closed()
    middles = (scale.levels[:-1] + scale.levels[1:]) / 2
    colours = scale.cmap(scale.norm(np.array([-np.inf, *middles, np.inf]).clip(-1e300, 1e300)))
    options = {"levels": scale.levels, "colors": colours, "extend": "both", "zorder": 1.1}
    for filled in _fill_contours(closed, closed.take(array), chart, **options):
        # An edge in each band's own colour closes the hairlines that PDF viewers leave.
        filled.set(edgecolor="face", linewidth=0.15)


def _draw_hatching(
    places: Cells, array: xr.DataArray, marked: xr.DataArray, chart: Chart, scale: Scale
) -> None:
    closed = places.closed()
    is_dark = scale.is_dark(closed.take(array))
    is_marked = closed.take(marked) == 1
    for colour, chosen in ((canvas.INK, is_marked & ~is_dark), ("white", is_marked & is_dark)):
        if not chosen.any():
            continue
        options = {"levels": [0.5, 1.5], "colors": "none", "hatches": [_HATCH]}
        for hatched in _fill_contours(closed, chosen * 1.0, chart, zorder=_MARK_LAYER, **options):
            hatched.set(edgecolor=colour, linewidth=0)
            if hasattr(hatched, "set_hatch_linewidth"):  # It came with matplotlib 3.10.
                hatched.set_hatch_linewidth(0.35)


def _draw_dots(
    places: Cells,
    array: xr.DataArray,
    marked: xr.DataArray,
    chart: Chart,
    scale: Scale,
    *,
    is_under_arrows: bool,
) -> None:
    """Black on light colours and white on dark ones. On a fine grid, every few cells have one.

    An arrow would hide a dot at its cell's centre, or look like it. So under arrows, each quarter
    of a cell has a fine dot instead.
    """
    is_quartered = is_under_arrows and places.is_mesh
    if is_quartered:
        places = places.quartered()
    values = places.take(array)
    x, y = chart.points(places.x, places.y)
    chosen, distance = cells.thinned(x, y, chart.ax, _DOT_SPACING)
    width = np.clip(_DOT_SHARE * distance * canvas.POINTS_PER_INCH, *_DOT_WIDTHS_IN_POINTS)
    if is_quartered:
        width = min(_DOT_WIDTHS_IN_POINTS)
    if not places.is_mesh and values.size < _FEW_STATIONS:
        chosen = np.isfinite(x + y)
        width = _STATION_DOT_WIDTH
    dotted = (places.take(marked) == 1) & chosen
    colours = np.where(scale.is_dark(values[dotted]), "white", "black")
    layer = _MARK_LAYER if places.is_mesh else _STATION_LAYER
    chart.ax.scatter(x[dotted], y[dotted], s=width**2, c=colours, linewidths=0, zorder=layer)


def can_hatch(array: xr.DataArray) -> bool:
    """Stations and lines have no areas, and keep their dots."""
    return len(map_dims(array.squeeze())) == 2


def colour(
    array: xr.DataArray,
    ax: Axes,
    style: Style,
    scale: Scale,
    marked: xr.DataArray | None = None,
    *,
    is_under_arrows: bool = False,
) -> Any:
    """Colour the cells, and mark the `marked` ones. Returns what a colour bar needs."""
    array = array.squeeze().compute()
    require_one_panel(array)
    places = cells.locate(array, ax)
    chart = charts.chart_of(ax, places.extent(), style)
    if chart.is_projected and np.isnan(chart.project(places.x, places.y)[0]).all():
        raise MulstatValueError(
            "This projection shows none of the field, which lies behind the globe. Give it a "
            "central longitude and latitude within the field."
        )
    values = places.take(array)
    options = scale.options | dict(style.colours)
    if places.is_mesh:
        ax.set_facecolor(_MISSING)
        x, y = places.corners()
        coloured = chart.draw_cells(x, y, values, **({"rasterized": True} | options))
    else:
        coloured = _draw_markers(places, values, chart, options)
    # The cells set the limits, which what lies over them must not change.
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    if style.contours and places.is_mesh:
        _draw_contours(places, array, chart, scale)
    if marked is not None and marked.any():
        if style.hatch and places.is_mesh:
            _draw_hatching(places, array, marked, chart, scale)
        else:
            _draw_dots(places, array, marked, chart, scale, is_under_arrows=is_under_arrows)
    chart.draw_land()
    for collection in ax.collections:
        collection.set_in_layout(False)  # They lie within the frame, and are slow to measure.
    return coloured


def draw(
    array: xr.DataArray, label: str, ax: Axes, style: Style, scale: Scale | None = None
) -> None:
    """Colours with a bar of their own, by default centred on zero, or else a line or bars."""
    array = array.compute()
    if not is_coloured(array):
        lines.draw(array, label, ax)
        return
    scale = scale or scales.choose(array, style)
    scales.add_bar(colour(array, ax, style, scale), scale, label, ax, style)
