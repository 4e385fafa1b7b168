"""How positions become places in a panel, and the frame, the graticule and the land around them.

`Chart` is a plain plane, such as longitude against lag. `Degrees` is a map on plain axes,
`Polar` a stereographic one that needs no cartopy, and `Cartopy` one on cartopy's axes.
"""

import math
from typing import Any

import numpy as np

from ..errors import MulstatValueError
from . import canvas, coasts, geography
from .canvas import Axes
from .geography import Extent
from .style import POLES, Style

Points = tuple[np.ndarray, np.ndarray]

_LAND = "#c9c1b2"
# The order of the layers. Cells lie at 1, so land shows only where they are missing.
_LAND_LAYER = 0.5
_GRATICULE_LAYER = 1.4
_COAST_LAYER = 1.7

# A polar map of a field that crosses the equator ends at this latitude.
_POLAR_EDGE = 20
# A field that comes so near to a pole is shown up to it.
_NEAR_POLE = 85
# Points of the far hemisphere are held at this latitude, since its pole lies at infinity.
_FAR_LATITUDE = 60
# A field of so many degrees of latitude, all around, gets the whole globe.
_WHOLE_GLOBE = 150
# So does a field that spans this share of an orthographic globe's diameter.
_MOST_OF_GLOBE = 0.75
# In degrees: a narrower field has about its true shape in any projection.
_WIDEST_REGION = 100
_CURVE_POINTS = 181
# In degrees: a step that stays on one side of a projection's cut.
_NUDGE = 1e-3
# A line has crossed a projection's cut if it jumps by this share of the projection's width.
_JUMP = 0.25
# In inches: the room for a label of the graticule along the frame, above it and beside it.
_LABEL_ROOM = {"lon": 0.42, "lat": 0.16}
_ROOM_ABOVE = 0.16
_ROOM_BESIDE = 0.36
_LABEL_OFFSET_POINTS = 2.5
_SMALL_COMPONENT = 0.2
# The share of a map's side that counts as its corner.
_CORNER = 0.04
# In inches: a smaller map has fewer meridians, and no labels within it or near its pole.
_LARGE_MAP = 2.6
# In inches: a smaller disc has no labels, which would take half of its room.
_LABELLED_DISC = 1.9


class Chart:
    """Positions are the panel's own coordinates."""

    is_projected = False

    def __init__(self, ax: Axes) -> None:
        self.ax = ax

    def project(self, x: np.ndarray, y: np.ndarray) -> Points:
        return x, y

    def turns(self, x: np.ndarray) -> list[int]:
        """What to add to the longitudes, for each copy of a grid that the panel shows."""
        return [0]

    def points(self, x: np.ndarray, y: np.ndarray) -> Points:
        """The one place of each point."""
        return self.project(x, y)

    def without_jumps(self, x: np.ndarray) -> np.ndarray:
        """Projected abscissas, with NaN beside each jump across the panel."""
        return x

    def draw_cells(self, x: np.ndarray, y: np.ndarray, values: np.ndarray, **options: Any) -> Any:
        """Colour the cells between these corners."""
        meshes = [
            self.ax.pcolormesh(*self.project(x + turn, y), values, **options)
            for turn in self.turns(x)
        ]
        return meshes[0]

    def draw_land(self) -> None:
        """A plane has none."""


class _Map(Chart):
    """Positions are longitudes and latitudes. The land is drawn once, however many layers come."""

    extent: Extent
    _has_land = False

    def draw_land(self) -> None:
        from matplotlib.collections import LineCollection

        if self._has_land:
            return
        self._has_land = True
        shores = coasts.within(self.extent, canvas.inches(self.ax).max())
        self._fill(shores.land, _LAND)
        self._fill(shores.lakes, self.ax.get_facecolor())
        lines = self._copies([coasts.shoreline(each) for each in [*shores.land, *shores.lakes]])
        if lines:
            x, y = np.concatenate(lines).T
            line = np.column_stack([self.without_jumps(x), y])
            options: dict[str, Any] = {"zorder": _COAST_LAYER, "label": "_coast"}
            self._add(LineCollection([line], colors="0.08", linewidths=0.45, **options))

    def _copies(self, shapes: list[np.ndarray]) -> list[np.ndarray]:
        return [
            np.column_stack(self.project(shape[:, 0] + turn, shape[:, 1]))
            for shape in shapes
            for turn in self.turns(shape[:, 0])
        ]

    def _fill(self, polygons: list[np.ndarray], colour: Any) -> None:
        from matplotlib.collections import PolyCollection

        # Smoothed edges would leave a pale line where two parts of a continent meet.
        options: dict[str, Any] = {"linewidths": 0, "antialiaseds": False, "zorder": _LAND_LAYER}
        self._add(PolyCollection(self._copies(polygons), facecolors=colour, **options))

    def _add(self, collection: Any) -> None:
        self.ax.add_collection(collection, autolim=False).set_in_layout(False)


class Degrees(_Map):
    """Longitude against latitude, with distances true at the middle latitude."""

    def __init__(self, ax: Axes, extent: Extent) -> None:
        super().__init__(ax)
        self.extent = extent
        ax.set(xlim=extent[:2], ylim=extent[2:], aspect=1 / extent.degree_ratio)
        canvas.set_degree_ticks(ax.xaxis, is_longitude=True)
        canvas.set_degree_ticks(ax.yaxis, is_longitude=False)

    def turns(self, x: np.ndarray) -> list[int]:
        return self.extent.turns_to_reach(x) or [0]

    def points(self, x: np.ndarray, y: np.ndarray) -> Points:
        return x - 360 * np.round((x - self.extent.middle) / 360), y


class _Projected(_Map):
    """A map whose frame and graticule are curves. `pole` is ±1 if one is at its centre, or 0."""

    is_projected = True
    pole = 0

    @property
    def _is_disc(self) -> bool:
        return bool(self.pole) and self.extent.circles_globe

    def _outline(self) -> np.ndarray:
        """The region's edge in the panel: a circle around a pole, or else its four sides."""
        west, east, south, north = self.extent
        lon = np.linspace(west + _NUDGE, east - _NUDGE, _CURVE_POINTS)
        lat = np.linspace(south, north, _CURVE_POINTS)
        sides: list[Any] = [(lon, south), (lon[-1], lat), (lon[::-1], north), (lon[0], lat[::-1])]
        if self._is_disc:
            sides = [sides[0 if self.pole > 0 else 2]]
        points = np.hstack([np.broadcast_arrays(*side) for side in sides])
        return np.column_stack(self.project(*points))

    def _show(self, outline: np.ndarray) -> None:
        """Set the limits around an outline, and draw the graticule with room for its labels."""
        low, high = outline.min(axis=0), outline.max(axis=0)
        margin = 0.004 * (high - low)
        self.ax.set(xlim=(low[0] - margin[0], high[0] + margin[0]), aspect=1)
        self.ax.set_ylim(low[1] - margin[1], high[1] + margin[1])
        if self._is_disc and canvas.inches(self.ax).max() < _LABELLED_DISC:
            self._draw_graticule(labelled=False)
            return
        if self.pole < 0 or self._is_disc:
            room = (high[1] - low[1]) * _ROOM_ABOVE / canvas.inches(self.ax)[1]
            self.ax.set_ylim(top=high[1] + room)
        if self.pole:
            room = (high[0] - low[0]) * _ROOM_BESIDE / canvas.inches(self.ax)[0]
            self.ax.set_xlim(right=high[0] + room)
        self._draw_graticule(labelled=True)

    def _draw_graticule(self, *, labelled: bool) -> None:
        west, east, south, north = self.extent
        is_disc = self._is_disc
        is_large = canvas.inches(self.ax).max() > _LARGE_MAP
        meridians = geography.round_angles(west, east, 12 if is_disc and is_large else 6.5)
        parallels = geography.round_angles(south, north, 4 if self.pole else 6)
        parallels = parallels[np.abs(parallels) < 90]
        if is_disc:
            meridians = np.unique(meridians % 360)
        lon = np.linspace(west + _NUDGE, east - _NUDGE, _CURVE_POINTS)
        lat = np.linspace(south, north, _CURVE_POINTS)
        curves = [(each, lat) for each in meridians] + [(lon, each) for each in parallels]
        for curve in curves:
            x, y = self.project(*np.broadcast_arrays(*curve))
            options = {"linewidth": 0.3, "alpha": 0.5, "zorder": _GRATICULE_LAYER}
            self.ax.plot(
                self.without_jumps(x), y, color="0.35", scalex=False, scaley=False, **options
            )
        if not labelled:
            return
        edge, inwards = (north, -1) if self.pole < 0 else (south, 1)
        inside = np.clip(meridians, lon[0], lon[-1])
        texts = [geography.longitude_text(each) for each in meridians]
        self._label(texts, inside, np.full_like(inside, edge), (0, inwards), _LABEL_ROOM["lon"])
        if is_disc and is_large:
            self._label_circles(parallels[parallels != edge], meridians[:2].mean() + 180)
        elif not is_disc:
            if self.pole and not is_large:
                parallels = parallels[np.abs(parallels) <= _FAR_LATITUDE]
            # A label in a corner would meet that of the first meridian, or the title.
            to_corner = np.minimum(parallels - south, north - parallels)
            parallels = parallels[to_corner > _CORNER * (north - south)]
            texts = [geography.latitude_text(each) for each in parallels]
            along = np.full_like(parallels, lon[0])
            self._label(texts, along, parallels, (1, 0), _LABEL_ROOM["lat"])

    def _label(
        self,
        texts: list[str],
        lon: np.ndarray,
        lat: np.ndarray,
        inwards: tuple[int, int],
        room: float,
    ) -> None:
        """Write each text outside the frame, unless it is within `room` of the one before."""
        places = np.column_stack(self.project(lon, lat))
        # The frame runs at right angles to `inwards`. A step to its left leads out of the map.
        east, north = inwards
        half = _NUDGE / 2
        ahead = self.project(lon - north * half, lat + east * half)
        dx, dy = np.subtract(ahead, self.project(lon + north * half, lat - east * half))
        normals = np.column_stack([-dy, dx])
        per_inch = np.ptp(self.ax.get_xlim()) / canvas.inches(self.ax)[0]
        last = np.full(2, np.inf)
        for text, place, outwards in zip(texts, places, normals, strict=True):
            if not np.hypot(*outwards) > 0 or math.dist(place, last) < room * per_inch:
                continue
            last = place
            dx, dy = outwards / np.hypot(*outwards)
            self.ax.annotate(
                text,
                place,
                xytext=(_LABEL_OFFSET_POINTS * dx, _LABEL_OFFSET_POINTS * dy),
                textcoords="offset points",
                ha=("right", "center", "left")[_side(dx)],
                va=("top", "center", "bottom")[_side(dy)],
                fontsize=canvas.import_pyplot().rcParams["xtick.labelsize"],
                annotation_clip=False,
            )

    def _label_circles(self, parallels: np.ndarray, lon: float) -> None:
        halo = canvas.halo()
        places = zip(*self.project(np.full_like(parallels, lon), parallels), strict=True)
        for parallel, place in zip(parallels, places, strict=True):
            options = {"ha": "center", "va": "center", "fontsize": "small", "path_effects": halo}
            self.ax.annotate(geography.latitude_text(parallel), place, color=canvas.INK, **options)


def _side(component: float) -> int:
    """0, 1 or 2, as a component of a unit vector is negative, small or positive."""
    return int(np.digitize(component, [-_SMALL_COMPONENT, _SMALL_COMPONENT]))


def _around_pole(extent: Extent, pole: int) -> Extent:
    """The part of a region that a map around this pole shows."""
    near, far = sorted((pole * extent.south, pole * extent.north), reverse=True)
    if far < -_POLAR_EDGE / 2:
        far = _POLAR_EDGE
    if near <= far:
        raise MulstatValueError(
            f"This field lies between {geography.latitude_text(extent.south)} and "
            f"{geography.latitude_text(extent.north)}, too far from that pole. Choose another "
            "projection."
        )
    if near >= _NEAR_POLE or extent.circles_globe:
        near = 90
    return Extent(extent.west, extent.east, *sorted((pole * near, pole * far)))


class Polar(_Projected):
    """The stereographic projection, in which a point lies at tan(colatitude / 2) from the pole.

    A whole circle has Greenwich below the North Pole, and a sector stands upright.
    """

    def __init__(self, ax: Axes, extent: Extent, pole: int) -> None:
        from matplotlib.patches import Polygon

        super().__init__(ax)
        self.pole = pole
        self.extent = _around_pole(extent, pole)
        outline = self._outline()
        ax.set(xticks=[], yticks=[])
        ax.spines[:].set_visible(False)
        # The background of a panel is also what clips everything in it.
        ax.patch = Polygon(outline, transform=ax.transData, facecolor="white", figure=ax.figure)
        frame = Polygon(outline, fill=False, linewidth=0.6, zorder=2.5, clip_on=False)
        ax.add_artist(frame)
        self._show(outline)

    def project(self, x: np.ndarray, y: np.ndarray) -> Points:
        angle = np.deg2rad(x - (0 if self.extent.circles_globe else self.extent.middle))
        radius = np.tan(np.deg2rad(90 - np.maximum(self.pole * y, -_FAR_LATITUDE)) / 2)
        return radius * np.sin(angle), -self.pole * radius * np.cos(angle)


def _is_azimuthal(projection: Any) -> bool:
    """Such a projection shows the globe as a disc."""
    return bool(np.isclose(np.ptp(projection.x_limits), np.ptp(projection.y_limits), rtol=0.01))


class Cartopy(_Projected):
    """Any of cartopy's projections. Axes whose extent the caller has set keep their frame."""

    def __init__(self, ax: Axes, extent: Extent, *, is_asked: bool) -> None:
        import cartopy.crs
        from matplotlib.path import Path

        super().__init__(ax)
        self._degrees = cartopy.crs.PlateCarree()
        projection = ax.projection
        if not ax.get_autoscale_on() and not is_asked:
            self.extent = Extent.from_bounds(*ax.get_extent(self._degrees))
            return
        centre = np.mean(projection.x_limits), np.mean(projection.y_limits)
        middle, latitude = np.round(self._degrees.transform_point(*centre, projection), 6)
        is_disc = _is_azimuthal(projection)
        self.extent = extent
        is_globe = False
        if isinstance(projection, cartopy.crs.Orthographic) and not is_asked:
            # The span is NaN if the field reaches behind the globe.
            span = np.ptp(self._outline(), axis=0).max()
            is_globe = not span < _MOST_OF_GLOBE * np.ptp(projection.x_limits)
        if is_disc and abs(latitude) > _NEAR_POLE and not is_globe:
            self.pole = int(np.sign(latitude))
            self.extent = _around_pole(extent, self.pole)
        elif extent.circles_globe or (extent.west - middle + 180) % 360 + extent.width > 361:
            # The region crosses the projection's cut, and shows at both ends.
            self.extent = extent._replace(west=middle - 180, east=middle + 180)

        outline = self._outline()
        is_whole = self.extent.circles_globe and np.ptp(self.extent[2:]) >= _WHOLE_GLOBE
        is_broken = not np.isfinite(self.without_jumps(outline[:, 0])).all()
        if is_globe or is_whole or is_broken:
            self.extent = Extent(middle - 180, middle + 180, -90, 90)
            ax.set_global()
            self._draw_graticule(labelled=not is_disc)
        else:
            self._show(outline)
            ax.set_boundary(Path([*outline, outline[0]], closed=True), transform=ax.transData)

    def project(self, x: np.ndarray, y: np.ndarray) -> Points:
        x, y = np.broadcast_arrays(x, y)
        points = self.ax.projection.transform_points(self._degrees, x.ravel(), y.ravel())
        points[~np.isfinite(points).all(axis=1)] = np.nan
        return points[:, 0].reshape(x.shape), points[:, 1].reshape(x.shape)

    def without_jumps(self, x: np.ndarray) -> np.ndarray:
        longest = _JUMP * np.ptp(self.ax.projection.x_limits)
        kept = x.copy()
        for axis in range(x.ndim):
            first = np.take(x, [0], axis=axis)
            kept[np.abs(np.diff(x, axis=axis, prepend=first)) > longest] = np.nan
        return kept

    def draw_cells(self, x: np.ndarray, y: np.ndarray, values: np.ndarray, **options: Any) -> Any:
        return self.ax.pcolormesh(x, y, values, transform=self._degrees, **options)

    def _fill(self, polygons: list[np.ndarray], colour: Any) -> None:
        import shapely

        options = {"linewidth": 0, "antialiased": False, "zorder": _LAND_LAYER}
        # A buffer of no width mends the few polygons that cross themselves.
        shapes = [shapely.Polygon(each).buffer(0) for each in polygons if len(each) > 3]
        self.ax.add_geometries(shapes, self._degrees, facecolor=colour, **options)


def _view(extent: Extent, style: Style) -> Extent:
    return extent.not_too_flat() if style.extent is None else Extent.from_bounds(*style.extent)


def likely_shape(extent: Extent, style: Style) -> float:
    """The height of a map divided by its width, near enough to plan a figure."""
    if style.projection is None:
        return _view(extent, style).shape
    is_region = extent.width < _WIDEST_REGION and max(map(abs, extent[2:])) < _NEAR_POLE
    if style.has_cartopy_projection and (is_region or not _is_azimuthal(style.projection)):
        return _view(extent, style).shape
    if style.has_cartopy_projection or extent.width > 180:
        return 1.0
    # A sector of radius 1 is as wide as its chord.
    return min(1 / (2 * math.sin(math.radians(extent.width / 2))), 1.0)


def chart_of(ax: Axes, extent: Extent | None, style: Style) -> Chart:
    """The chart that a panel has already, or a new one. `extent` is None for a plain plane."""
    chart = getattr(ax, canvas.CHART, None)
    if chart is None or not ax.collections:
        chart = Chart(ax) if extent is None else _new_map(ax, _view(extent, style), style)
        setattr(ax, canvas.CHART, chart)
    return chart


def _new_map(ax: Axes, extent: Extent, style: Style) -> Chart:
    if hasattr(ax, "projection"):
        return Cartopy(ax, extent, is_asked=style.extent is not None)
    if style.has_cartopy_projection:
        raise MulstatValueError(
            "ax has no projection. Make it with plt.subplots(subplot_kw={'projection': ...}), or "
            "leave ax out."
        )
    if style.projection is not None:
        return Polar(ax, extent, POLES[style.projection])
    if not ax.get_autoscale_on() and style.extent is None:
        extent = Extent.from_bounds(*sorted(ax.get_xlim()), *sorted(ax.get_ylim()))
    return Degrees(ax, extent)
