"""The figures of Wackernagel's report that show variables and samples among the modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from ..labels.axes import Axis
from ..models import schema
from ..models.outliers import outliers as find_outliers
from ..models.schema import MODE
from . import canvas
from .canvas import Axes, Figure

_MOST_NAMES = 30


def _axes_modes(model: xr.Dataset, modes: Sequence[int], count: int) -> list[str]:
    """The label of each axis."""
    if (
        np.size(modes) != count
        or schema.select_modes(model, modes, "modes", False).sizes[MODE] != count
    ):
        raise MulstatValueError(
            f"modes must be {count} different mode numbers, one for each axis, not {modes!r}."
        )
    return [
        f"mode {m} ({100 * float(model['variance_fraction'].sel({MODE: m})):.1f}%)" for m in modes
    ]


def _names(array: xr.DataArray, dims: Sequence[Any]) -> list[str]:
    def texts(dim: Any) -> list[str]:
        axis = Axis.from_dim(array, dim, "")
        return [
            axis.dates.text(i, axis.step) if axis.dates else str(v)
            for i, v in enumerate(array[dim].to_numpy())
        ]

    every = [texts(dim) for dim in dims]
    return [
        " ".join(t[i] for t, i in zip(every, place, strict=True))
        for place in np.ndindex(*map(len, every))
    ]


def _annotate(ax: Axes, points: np.ndarray, names: Sequence[str]) -> None:
    """Names beside their points, each at the first offset that covers no other name."""
    ax.figure.draw_without_rendering()
    taken: list[Any] = []
    for point, name in zip(points, names, strict=True):
        if not np.isfinite(point).all():
            continue
        note = ax.annotate(
            canvas.plain(name),
            point,
            (0, 0),
            textcoords="offset points",
            fontsize="small",
            ha="center",
            va="center",
        )
        half = note.get_window_extent().width * 36 / ax.figure.dpi
        for radius, angle in ((r, a) for r in (6, 16, 28) for a in np.arange(8) * np.pi / 4):
            note.set_position(((radius + half) * np.cos(angle), (radius + 3) * np.sin(angle)))
            box = note.get_window_extent()
            if not box.count_overlaps(taken) and not box.count_contains(
                ax.transData.transform(points)
            ):
                break
        if radius > 6:
            ax.annotate(
                "",
                point,
                note.get_position(),
                textcoords="offset points",
                arrowprops={
                    "arrowstyle": "-",
                    "color": canvas.GREY,
                    "linewidth": 0.5,
                    "shrinkA": 6,
                },
            )
        taken.append(box)


def draw_circle(
    ax: Axes, correlations: list[tuple[str, xr.DataArray]], modes: Sequence[int], labels: list[str]
) -> Axes:
    ax = canvas.one(ax, (5.2, 5.2))
    turn, points, names = np.linspace(0, 2 * np.pi, 200), [], []
    ax.plot(np.cos(turn), np.sin(turn), color="0.2", linewidth=0.8)
    canvas.zero_line(ax)
    ax.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    for name, array in correlations:
        array = array.sel({MODE: list(modes)}).transpose(..., MODE)
        points.append(array.to_numpy().reshape(-1, 2))
        ax.scatter(
            *points[-1].T, s=18 if array.size < 200 else 3, label=canvas.plain(name), linewidths=0
        )
        names += (
            [f"{name} {cell}".strip() for cell in _names(array, array.dims[:-1])]
            if array.size <= 2 * _MOST_NAMES
            else [""] * len(points[-1])
        )
    ax.set(
        xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal", xlabel=labels[0], ylabel=labels[1]
    )
    if len(names) <= _MOST_NAMES:
        _annotate(ax, np.vstack(points), names)
    elif len(correlations) > 1:
        ax.legend(frameon=False)
    return ax


def circle(model: xr.Dataset, modes: Sequence[int] = (2, 1), *, ax: Axes = None) -> Axes:
    """Each variable at its correlations with two modes: `modes` is (abscissa, ordinate)."""
    model, frame = schema.open_model(model, "plot.circle()", ("eof",))
    (side,) = frame.fields
    maps = [
        (str(grid.name or ""), results.required_variable(model, side.key(grid, "pattern_cor")))
        for grid in side.grids
    ]
    return draw_circle(ax, maps, modes, _axes_modes(model, modes, 2))


def _cloud(
    model: xr.Dataset, modes: Sequence[int], count: int, alpha: float, ax: Axes
) -> tuple[np.ndarray, list[str]]:
    """Draw the samples. Returns the outliers' points and names."""
    model, frame = schema.open_model(model, "plot.cloud()", ("eof",))
    labels, found = _axes_modes(model, modes, count), find_outliers(model, alpha=alpha)
    pc = model["pc"].sel({MODE: list(modes)}).transpose(*frame.samples, MODE)
    points, odd = (
        pc.to_numpy().reshape(-1, count),
        found["outlier"].transpose(*frame.samples).to_numpy().ravel() > 0,
    )
    ax.scatter(*points[~odd].T, s=12, color=canvas.COOL, alpha=0.6, linewidths=0)
    ax.scatter(
        *points[odd].T,
        s=30,
        color=canvas.WARM,
        marker="D",
        linewidths=0,
        label=f"outlier at level {alpha:g}",
    )
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if odd.any():
        ax.legend(fontsize="small")
    return points[odd], list(np.array(_names(pc, pc.dims[:-1]))[odd])


@checks.public
def cloud(
    model: xr.Dataset, modes: Sequence[int] = (2, 1), *, alpha: float = 0.01, ax: Axes = None
) -> Axes:
    """The samples in the plane of two PCs, with the `outliers` of the whole model marked."""
    ax = canvas.one(ax, (5.6, 5.2))
    points, names = _cloud(model, modes, 2, alpha, ax)
    canvas.zero_line(ax)
    ax.axvline(0, color=canvas.GREY, linewidth=0.6, zorder=0)
    ax.margins(0.12)
    if len(names) <= _MOST_NAMES:
        _annotate(ax, points, names)
    return ax


@checks.public
def cloud3d(
    model: xr.Dataset,
    modes: Sequence[int] = (2, 3, 1),
    *,
    alpha: float = 0.01,
    elevation: float = 20,
    azimuth: float = -60,
    ax: Axes = None,
) -> Axes:
    """The samples among three PCs. Drag it in an interactive backend, or set the two angles."""
    ax = canvas.one(ax, (6, 5.5), projection="3d")
    if ax.name != "3d":
        raise MulstatValueError(
            "cloud3d needs 3-D axes: plt.figure().add_subplot(projection='3d')."
        )
    _cloud(model, modes, 3, alpha, ax)
    ax.locator_params(nbins=4)
    ax.view_init(elevation, azimuth)
    ax.set_box_aspect(None, zoom=0.88)
    return ax


@checks.public
def outliers(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """T² and the residual norm of each sample, with their thresholds."""
    results.kind_of(result, "plot.outliers()", ("outliers",))
    axes, time = canvas.several(ax, 2, 1, (7, 2.4), sharex=True), result.attrs["time_dim"]
    for panel, name, text in zip(
        axes.flat, ("t2", "residual_norm"), ("Hotelling's T²", "residual norm"), strict=True
    ):
        series = results.required_variable(result, name).transpose(time, ...)
        x = canvas.positions(series, time, panel)
        panel.plot(x, series.to_numpy().reshape(len(x), -1), ".", color=canvas.COOL)
        panel.axhline(
            float(result[name.removesuffix("_norm") + "_threshold"]),
            color=canvas.WARM,
            linewidth=1,
            label=f"level {result.attrs['alpha']:g}",
        )
        panel.set(ylabel=canvas.with_units(text, series), ylim=0)
    axes[0, 0].legend(frameon=False, fontsize="small")
    return axes[0, 0].figure
