"""Arrows for the two components of a vector, such as the wind, and their key."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import decoding
from . import canvas, cells, charts, geography, maps
from .canvas import Axes
from .style import Style

# In inches: arrows lie at least so far apart, in a small and in a wide panel.
_SPACINGS = (0.11, 0.16)
_PANEL_WIDTHS = (2, 6)
_SHAFT_WIDTH = 0.009
# The key lies below the ticks' labels, at so many times their size from the frame.
_KEY_GAP = 2
# The arrow of the key has this share of the others' distance as its length.
_KEY_LENGTH = 1.05
# The key shows the round number that is nearest to this percentile of the lengths.
_KEY_PERCENTILE = 95
_ROUND_DIGITS = np.array([1, 2, 3, 5, 10])
_FAINT = "0.6"
_ARROW_LAYER = 1.8
# In degrees: the step by which the directions of east and north are found in a projection.
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Vectors:
    """The eastward and the northward component, in memory.

    `key` is the length that the key shows, and `units` its units. Arrows are grey where
    `significant` is False, and `test` names the test. If they are a result's, `result` and `output`
    say which.
    """

    u: xr.DataArray
    v: xr.DataArray
    key: float
    units: str
    significant: xr.DataArray | None = None
    test: str = ""
    result: xr.Dataset | None = None
    output: str = ""

    @classmethod
    def from_components(cls, u: xr.DataArray, v: xr.DataArray, units: str) -> "Vectors":
        u, v = (decoding.decoded(each.compute()) for each in (u, v))
        try:
            u, v = xr.align(u, v, join="exact")
            v = v.transpose(*u.dims)
        except ValueError:
            raise MulstatValueError(
                "The two components of the arrows lie on different grids. Put them on one, as "
                "with v.interp_like(u)."
            ) from None
        lengths = np.hypot(u.to_numpy(), v.to_numpy())
        lengths = lengths[lengths > 0]
        usual = np.percentile(lengths, _KEY_PERCENTILE) if lengths.size else 1
        round_numbers = _ROUND_DIGITS * 10 ** np.floor(np.log10(usual))
        key = round_numbers[np.abs(np.log(round_numbers / usual)).argmin()]
        return cls(u, v, float(key), units)

    def note(self, *beside: str) -> str:
        """What black arrows mean. A test that the notes `beside` name is not named again."""
        if not self.test:
            return ""
        if any(self.test in note for note in beside):
            return "black arrows: either component passes the same test"
        return f"black arrows: either component has {self.test}"

    def matching(self, shown: xr.DataArray) -> "Vectors":
        """Those at the lag, the group or the mode of a panel."""
        labels = {
            str(dim): shown[dim].to_numpy()[()]
            for dim in self.u.dims
            if dim in shown.coords and shown[dim].ndim == 0
        }
        return self.select(labels)

    def select(self, labels: dict[str, Any]) -> "Vectors":
        u, v = (canvas.select_labels(each, labels) for each in (self.u, self.v))
        significant = None if self.significant is None else self.significant.sel(labels)
        return replace(self, u=u, v=v, significant=significant)


def _in_projection(
    chart: charts.Chart, places: cells.Cells, u: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Turn each vector to its direction in the panel, and keep its length."""
    direction = np.arctan2(v, u)
    lat = np.clip(places.y, -90 + 2 * _STEP, 90 - 2 * _STEP)
    lon = places.x + _STEP * np.cos(direction) / np.cos(np.deg2rad(lat))
    ahead = chart.project(lon, lat + _STEP * np.sin(direction))
    dx, dy = np.subtract(ahead, chart.project(places.x, lat))
    turned = np.arctan2(dy, dx)
    return np.hypot(u, v) * np.cos(turned), np.hypot(u, v) * np.sin(turned)


def draw(vectors: Vectors, ax: Axes, style: Style, *, has_key: bool = True) -> None:
    """Arrows over whatever the panel shows already. On a fine grid, every few cells have one."""
    u = vectors.u.squeeze()
    if not maps.is_coloured(u):
        raise MulstatValueError("Arrows need a longitude and a latitude, or two dimensions.")
    maps.require_one_panel(u)
    places = cells.locate(u, ax)
    chart = charts.chart_of(ax, places.extent(), style)
    if canvas.is_map(ax) != (geography.find_lon_lat(u) is not None):
        raise MulstatValueError(
            "Arrows and colours must both have a longitude and a latitude, or both lack them."
        )
    x, y = chart.points(places.x, places.y)
    if not ax.collections and not places.on_globe:
        ax.update_datalim(np.column_stack([x.ravel(), y.ravel()]))
        ax.autoscale_view()
    east, north = places.take(u), places.take(vectors.v)
    if chart.is_projected:
        east, north = _in_projection(chart, places, east, north)
    spacing = float(np.interp(canvas.inches(ax)[0], _PANEL_WIDTHS, _SPACINGS))
    chosen, distance = cells.thinned(x, y, ax, spacing)
    chosen &= np.isfinite(east + north)
    colours: Any = canvas.INK
    if vectors.significant is not None:
        colours = np.where(places.take(vectors.significant)[chosen] == 1, "black", _FAINT)
    key_inches = _KEY_LENGTH * min(distance, 2 * spacing)
    arrows = ax.quiver(
        *(each[chosen] for each in (x, y, east, north)),
        color=colours,
        pivot="middle",
        units="inches",
        width=_SHAFT_WIDTH,
        headwidth=4,
        headlength=4,
        headaxislength=3.6,
        scale_units="inches",
        scale=vectors.key / key_inches,
        zorder=_ARROW_LAYER,
    )
    arrows.set_in_layout(False)
    chart.draw_land()
    if has_key:
        _add_key(ax, key_inches, f"{vectors.key:g} {vectors.units}".strip())


def _add_key(ax: Axes, inches: float, text: str) -> None:
    """Below the right corner, where the layout gives it room, or else within that corner."""
    from matplotlib import offsetbox
    from matplotlib.patches import FancyArrow
    from matplotlib.transforms import ScaledTranslation

    length = inches * canvas.POINTS_PER_INCH
    width = _SHAFT_WIDTH * canvas.POINTS_PER_INCH
    head: dict[str, Any] = {
        "head_width": 4 * width,
        "head_length": 4 * width,
        "length_includes_head": True,
    }
    picture = offsetbox.DrawingArea(length, 4 * width)
    picture.add_artist(FancyArrow(0, 2 * width, length, 0, width=width, color="k", lw=0, **head))
    gap = _KEY_GAP * ax.xaxis.majorTicks[0].label1.get_size() / canvas.POINTS_PER_INCH
    words = offsetbox.TextArea(text, textprops={"fontsize": "small"})
    child = offsetbox.HPacker(children=[picture, words], align="center", pad=0, sep=3)
    if ax.figure.figure.get_layout_engine() is None:
        key = offsetbox.AnchoredOffsetbox("lower right", child=child, pad=0.25, borderpad=0.3)
        key.patch.set_linewidth(0.4)
        ax.add_artist(key)
        return
    key = offsetbox.AnchoredOffsetbox(
        "upper right",
        child=child,
        pad=0,
        borderpad=0,
        frameon=False,
        bbox_to_anchor=(1, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -gap, ax.figure.dpi_scale_trans),
    )
    ax.add_artist(key).set_clip_on(False)
