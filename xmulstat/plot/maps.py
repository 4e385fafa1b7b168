"""Drawing one value for each cell: on a grid, a curvilinear mesh, stations or a line."""

import functools
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import cf
from . import canvas
from .canvas import Axes


def _places(array: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    lon, lat = (
        [k for k in cf.find(array, signs) if array[k].ndim] for signs in (cf.LONGITUDE, cf.LATITUDE)
    )
    return (lon[0], lat[0]) if lon and lat else None


def map_dims(array: xr.DataArray, others: tuple[Hashable, ...] = ()) -> tuple[Hashable, ...]:
    """The dimensions that one panel shows."""
    if places := _places(array):
        return tuple(d for d in array.dims if any(d in array[k].dims for k in places))
    return tuple(d for d in array.dims if d not in others)[-2:]


def shape_of(array: xr.DataArray) -> float:
    """A good height for a panel of width 1."""
    if not (places := _places(array)):
        return 0.5
    lon, lat = (array[k].to_numpy().astype(float) for k in places)
    width = np.ptp(_unbroken(lon[np.isfinite(lon)])) * np.cos(np.deg2rad(np.nanmean(lat)))
    return float(np.clip(0.12 + 0.7 * (np.nanmax(lat) - np.nanmin(lat)) / (width or 1), 0.28, 0.8))


def _unbroken(lon: np.ndarray) -> np.ndarray:
    """Longitudes that do not jump within the region, if it has a clear edge."""
    around = np.unique(lon[np.isfinite(lon)] % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if (
        gaps.max() < 2.5 * np.median(gaps)
        or np.nanmax(lon) - np.nanmin(lon) <= 360 - gaps.max() + 1e-3
    ):
        return lon
    west = around[(gaps.argmax() + 1) % len(around)]
    return (lon - west + 1e-6) % 360 - 1e-6 + west - 360 * (west > 180)


@functools.cache
def _coasts(folders: tuple[str, ...]) -> list[np.ndarray]:
    import cartopy.io.shapereader

    files = [
        path
        for folder in folders
        for path in sorted(
            Path(folder).glob("shapefiles/natural_earth/physical/ne_*m_coastline.shp")
        )
    ]
    if not files:
        return []
    shapes = cartopy.io.shapereader.Reader(
        str(next((f for f in files if "110m" in f.name), files[0]))
    ).geometries()
    return [np.array(line.coords) for shape in shapes for line in getattr(shape, "geoms", [shape])]


def _add_coasts(ax: Axes, transform: dict[str, Any]) -> None:
    """Only from the files that cartopy has already: a plot never starts a download."""
    try:
        import cartopy
    except ImportError:
        return
    from matplotlib.collections import LineCollection

    lines = _coasts(
        tuple(str(cartopy.config[key]) for key in ("pre_existing_data_dir", "data_dir"))
    )
    turns = [0] if transform else [-360, 0, 360]
    if lines:
        copies = [line + np.array([turn, 0]) for turn in turns for line in lines]
        ax.add_collection(
            LineCollection(copies, colors="0.15", linewidths=0.5, **transform), autolim=False
        )


def _degrees(signs: str, value: float, position: Any) -> str:
    value = (float(value) + 180) % 360 - 180
    return f"{abs(value):g}°" + signs[value < 0] * (abs(value) % 180 != 0)


def _line(array: xr.DataArray, marked: xr.DataArray, label: str, ax: Axes) -> None:
    if array.ndim == 0:
        array, marked = (a.expand_dims(value=[""]) for a in (array, marked))
    x, y = canvas.positions(array, array.dims[0], ax), array.to_numpy()
    if array[array.dims[0]].dtype.kind in "OU" or len(x) == 1:
        ax.bar(x, y, color=np.where(y > 0, canvas.WARM, canvas.COOL))
    else:
        ax.plot(np.sort(x), y[np.argsort(x)], color=canvas.COOL)
    ax.plot(x[marked], y[marked], "k.")
    ax.set_ylabel(label)
    canvas.zero_line(ax)


def draw(
    array: xr.DataArray,
    label: str,
    ax: Axes,
    marked: xr.DataArray | None = None,
    end: float | None = None,
    colours: dict[str, Any] | None = None,
) -> None:
    """Colour the cells on a scale from -`end` to `end`, and dot the `marked` ones."""
    array = array.squeeze([d for d in array.dims if array.sizes[d] == 1]).compute()
    marked = (
        xr.zeros_like(array, bool)
        if marked is None
        else marked.squeeze().transpose(*array.dims).compute()
    )
    places = _places(array)
    if extra := [d for d in array.dims if d not in map_dims(array)]:
        raise MulstatValueError(
            f"One map cannot show {extra[0]!r} too. Select one label, as with "
            f"{extra[0]}={array[extra[0]].to_numpy()[0]!r}."
        )
    if array.ndim < 2 and not places:
        _line(array, marked, label, ax)
        return
    end, transform = end or canvas.limit(array), {}
    style = {"cmap": "RdBu_r", "vmin": -end, "vmax": end} | (colours or {})
    if places:
        x, y = (array[k].astype(float) for k in places)
        x = x.copy(data=_unbroken(x.to_numpy()))
        if hasattr(ax, "projection"):
            import cartopy.crs

            transform = {"transform": cartopy.crs.PlateCarree()}
        else:
            ax.locator_params(nbins=7, steps=[1, 2, 3, 6, 10])
            ax.xaxis.set_major_formatter(functools.partial(_degrees, "EW"))
            ax.yaxis.set_major_formatter(functools.partial(_degrees, "NS"))
    else:
        y, x = (
            array[d]
            if array[d].dtype.kind in "fiu"
            else xr.DataArray(np.arange(array.sizes[d]), dims=[d])
            for d in array.dims
        )
        for axis, dim in zip((ax.yaxis, ax.xaxis), array.dims, strict=True):
            axis.set_label_text(canvas.with_units(dim, array[dim]))
            if array[dim].dtype.kind not in "fiu":
                canvas.named_ticks(axis, list(array[dim].to_numpy()))
    order = {c.dims[0]: np.argsort(c.to_numpy()) for c in (x, y) if c.ndim == 1 and array.ndim == 2}
    xs, ys, values, dots = (
        v.variable.set_dims(dict(array.sizes)).isel(order).to_numpy() for v in (x, y, array, marked)
    )
    torn = (
        array.ndim == 2
        and places
        and not all((np.abs(np.diff(xs, axis=k)) < 180).all() for k in (0, 1))
    )
    ax.set_facecolor("0.85" if array.ndim == 2 else "white")
    if array.ndim == 1 or torn:
        shown = np.isfinite(values + xs + ys)
        look = {
            "s": float(np.clip(6e4 / values.size, 2, 130)),
            "edgecolors": "0.3",
            "linewidths": 0.5 * (values.size < 500),
        }
        mesh = ax.scatter(
            xs[shown], ys[shown], c=values[shown], rasterized=True, **(look | style | transform)
        )
        ax.margins(0.1 * (values.size < 500))
    else:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            mesh = ax.pcolormesh(
                xs, ys, values, shading="nearest", rasterized=True, **(style | transform)
            )
    # Dots are thinned on a fine grid, or they would hide the colours.
    most = [110 if d == x.dims[-1] else int(80 * shape_of(array)) for d in array.dims]
    most = [3000] if array.ndim == 1 else most
    thin = tuple(slice(None, None, -(-n // m)) for n, m in zip(dots.shape, most, strict=True))
    if dots.any():
        ax.scatter(
            xs[thin][dots[thin]],
            ys[thin][dots[thin]],
            s=1.2 if dots.size > 500 else 8,
            c="k",
            linewidths=0,
            **transform,
        )
    if places:
        _add_coasts(ax, transform)
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.015, aspect=14)
