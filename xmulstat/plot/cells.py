"""Where the cells of an array lie: on a grid, a curvilinear mesh or scattered stations."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..labels import cell_labels, results
from ..numerics.arrays import Dims
from . import canvas, geography, holes
from .canvas import Axes
from .geography import Extent

# Stations get a margin of this share of their span, or of so many degrees if they have no span.
_STATION_MARGIN = 0.12
_LONE_STATION_MARGIN = 1
# A torn mesh is drawn on a regular grid with so many points for each cell, up to a limit.
_POINTS_PER_CELL = 9
_MAX_POINTS = 400_000
# A cell reaches this share of its diagonal from its centre.
_CELL_REACH = 0.6
_PRESSURE_UNITS = ("pa", "hpa", "mb", "mbar", "millibar", "millibars", "dbar")


@dataclass(frozen=True)
class Cells:
    """The centres of what is drawn: two dimensions for a mesh, and one for stations.

    `source` is the position of each among the array's values, in C order of `dims`, or -1.
    """

    x: np.ndarray
    y: np.ndarray
    source: np.ndarray
    dims: tuple[Hashable, ...]
    on_globe: bool

    @property
    def is_mesh(self) -> bool:
        return self.x.ndim == 2

    def take(self, array: xr.DataArray) -> np.ndarray:
        """The value of each cell."""
        values = array.squeeze().transpose(*self.dims).to_numpy().ravel()
        return np.where(self.source < 0, np.nan, values[self.source])

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        x, y = (_between(_between(centres).T).T for centres in (self.x, self.y))
        return x, np.clip(y, -90, 90) if self.on_globe else y

    def quartered(self) -> "Cells":
        """A mesh with each cell cut in four."""
        x, y = (_halved(_halved(centres).T).T for centres in (self.x, self.y))
        source = self.source.repeat(2, axis=0).repeat(2, axis=1)
        return Cells(x, y, source, self.dims, self.on_globe)

    def extent(self) -> Extent | None:
        if not self.on_globe:
            return None
        lon, lat = self.corners() if self.is_mesh else (self.x, self.y)
        west, east, south, north = (f(each) for each in (lon, lat) for f in (np.nanmin, np.nanmax))
        margin = 0
        if not self.is_mesh:
            margin = _STATION_MARGIN * max(east - west, north - south) or _LONE_STATION_MARGIN
        degree_ratio = Extent(west, east, south, north).degree_ratio
        lon_margin = min(margin / degree_ratio, max(360 - (east - west), 0) / 2)
        bounds = west - lon_margin, east + lon_margin, south - margin, north + margin
        return Extent.from_bounds(*bounds)

    def closed(self) -> "Cells":
        """A mesh around the globe with its first column repeated, so that contours join."""
        gap = 360 - (self.x[:, -1] - self.x[:, 0])
        step = self.x[:, 1] - self.x[:, 0]
        if not self.on_globe or not ((gap > step / 2) & (gap < 1.5 * step)).all():
            return self
        x, y, source = (np.pad(a, [(0, 0), (0, 1)], "wrap") for a in (self.x, self.y, self.source))
        x[:, -1] += 360
        return Cells(x, y, source, self.dims, on_globe=True)


def _between(centres: np.ndarray) -> np.ndarray:
    """The edges of the cells along the first axis."""
    beyond = np.pad(centres, [(1, 1), (0, 0)], "reflect", reflect_type="odd")
    return (beyond[:-1] + beyond[1:]) / 2


def _halved(centres: np.ndarray) -> np.ndarray:
    """The centres of both halves of each cell along the first axis."""
    edges = _between(centres)
    halves = np.stack([edges[:-1] + centres, centres + edges[1:]], axis=1) / 2
    return halves.reshape(-1, centres.shape[1])


def _grid(
    array: xr.DataArray, x: xr.Variable, y: xr.Variable, *, on_globe: bool, even: Dims = ()
) -> Cells:
    """Cells in rows of rising y and columns of rising x, where these are axes of a grid.

    Along the `even` dimensions, a long step is a hole, and gets cells without a source.
    """
    source = xr.Variable(array.dims, np.arange(array.size).reshape(array.shape))
    if array.ndim != 2 or x.ndim != 1 or y.ndim != 1:
        x, y = (each.set_dims(source.sizes) for each in (x, y))
        return Cells(x.to_numpy(), y.to_numpy(), source.to_numpy(), array.dims, on_globe)
    rows, columns = (
        (holes.with_blanks if each.dims[0] in even else holes.in_order)(each.to_numpy())
        for each in (y, x)
    )
    table = source.transpose(*y.dims, *x.dims).to_numpy()[np.ix_(rows.source, columns.source)]
    table[rows.source < 0] = -1
    table[:, columns.source < 0] = -1
    centres_x, centres_y = np.meshgrid(columns.positions, rows.positions)
    return Cells(centres_x, centres_y, table, array.dims, on_globe)


def _is_torn(cells: Cells) -> bool:
    """Whether neighbours lie half the globe apart or lack a position, which would draw streaks."""
    steps = [np.abs(np.diff(cells.x, axis=axis)) for axis in (0, 1)]
    return not all((each < 180).all() for each in steps) or not np.isfinite(cells.y).all()


def _resampled(cells: Cells) -> Cells:
    """A fine regular grid, each point of which shows the cell of the mesh that covers it."""
    from scipy.spatial import KDTree

    centres = geography.on_sphere(cells.x, cells.y)
    sides = []
    for axis in (0, 1):
        steps = np.linalg.norm(np.diff(centres, axis=axis, prepend=np.nan, append=np.nan), axis=-1)
        # The nearer neighbour gives the size, since the other may lie across a fold.
        sides.append(np.fmin(np.delete(steps, 0, axis), np.delete(steps, -1, axis)))
    placed = np.isfinite(centres).all(axis=-1)
    reach = _CELL_REACH * np.nan_to_num(np.hypot(*sides))[placed]

    west, east = cells.x[placed].min(), cells.x[placed].max()
    south, north = cells.y[placed].min(), cells.y[placed].max()
    if east - west > 350:
        west = 180 * np.round(west / 180)
        east = west + 360
    count = min(_POINTS_PER_CELL * placed.sum(), _MAX_POINTS)
    step = np.sqrt((east - west) * (north - south) / count)
    edges = (np.linspace(a, b, 3 + int((b - a) / step)) for a, b in ((west, east), (south, north)))
    x, y = np.meshgrid(*((each[:-1] + each[1:]) / 2 for each in edges))
    tree = KDTree(centres[placed])
    distance, nearest = tree.query(geography.on_sphere(x, y), distance_upper_bound=reach.max())
    nearest = np.minimum(nearest, len(reach) - 1)
    source = np.where(distance <= reach[nearest], cells.source[placed][nearest], -1)
    return Cells(x, y, source, cells.dims, on_globe=True)


def on_globe(array: xr.DataArray, names: geography.LonLat) -> Cells:
    """The cells at their longitudes and latitudes. A torn mesh is left as it is."""
    lon, lat = (cell_labels.in_degrees(array[name].variable) for name in names)
    lon = lon.copy(data=geography.unwrap_longitudes(lon.to_numpy()))
    return _grid(array, lon, lat, on_globe=True, even=array.dims)


def _is_vertical(coordinate: xr.DataArray) -> bool:
    return cell_labels.is_vertical(coordinate.name, coordinate.variable)


def _runs_downwards(coordinate: xr.DataArray) -> bool:
    """Pressures, and depths that are not negative, need no attribute `positive` to say so."""
    if "positive" in coordinate.attrs:
        return bool(coordinate.attrs["positive"] == "down")
    is_depth = "depth" in str(coordinate.name).lower() and _is_vertical(coordinate)
    is_pressure = results.units_of(coordinate).lower() in _PRESSURE_UNITS
    return is_pressure or (is_depth and bool(coordinate.min() >= 0))


def locate(array: xr.DataArray, ax: Axes) -> Cells:
    """The cells of a map, or else of a plane, whose axes are set up here."""
    from matplotlib.dates import date2num

    names = geography.find_lon_lat(array)
    if names is not None:
        cells = on_globe(array, names)
        is_curvilinear = array[names.lon].ndim == 2
        return _resampled(cells) if is_curvilinear and _is_torn(cells) else cells
    upright, across = array.dims
    if _is_vertical(array[across]) and not _is_vertical(array[upright]):
        upright, across = across, upright
    positions = []
    for dim, axis in ((upright, ax.yaxis), (across, ax.xaxis)):
        along = canvas.set_up_axis(array, dim, axis)
        along = date2num(along) if along.dtype.kind == "M" else along.astype(float)
        positions.append(xr.Variable([dim], along))
    ax.yaxis.set_inverted(_runs_downwards(array[upright]))
    even = tuple(dim for dim in array.dims if dim == "lag" or canvas.has_even_steps(array, dim))
    return _grid(array, x=positions[1], y=positions[0], on_globe=False, even=even)


def thinned(x: np.ndarray, y: np.ndarray, ax: Axes, spacing: float) -> tuple[np.ndarray, float]:
    """Choose places that lie at least about `spacing` inches apart, and give their usual distance.

    Each row of a mesh has its own stride, since rows shorten towards a pole.
    """
    spans = np.array([np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim())])
    places = np.stack([x, y], axis=-1) * canvas.inches(ax) / spans
    chosen = np.zeros(x.shape, bool)
    if x.ndim == 1:
        chosen[np.unique(np.nan_to_num(places) // spacing, axis=0, return_index=True)[1]] = True
        return chosen & np.isfinite(x + y), spacing

    def stride(distances: np.ndarray, size: int) -> tuple[int, float]:
        distances = distances[distances > 0]
        usual = float(np.median(distances)) if distances.size else spacing / size
        every = min(int(np.ceil(spacing / usual)), size)
        return every, every * usual

    n_rows, n_columns = x.shape
    along = np.linalg.norm(np.diff(places, axis=1), axis=-1)
    every_row, distance = stride(np.linalg.norm(np.diff(places, axis=0), axis=-1), n_rows)
    for row in range((n_rows - 1) % every_row // 2, n_rows, every_row):
        every, _ = stride(along[row], n_columns)
        chosen[row, (n_columns - 1) % every // 2 :: every] = True
    return chosen & np.isfinite(x + y), min(distance, stride(along, n_columns)[1])
