"""The figures of Wackernagel's report that show variables and samples among the modes.

The circle of correlations places each variable, or cell, by its correlations with two PCs. A
cloud places each sample by its PCs, and marks the outliers. Both need uncorrelated PCs of unit
variance: only then does a variable lie within the unit circle, and near it if the two modes
explain it well.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import results
from ..labels.axes import short_texts
from ..models.description import MODE
from ..models.kinds import kinds_with
from ..models.outliers import has_outliers
from ..models.outliers import outliers as find_outliers
from ..models.schema import ModelSchema, open_model, select_modes
from . import canvas, sheet
from .calls import figure_call
from .canvas import Axes, Figure
from .mode_maps import fractions
from .style import Style

if TYPE_CHECKING:
    from matplotlib.text import Annotation
    from matplotlib.transforms import Bbox

# The sizes of panels, in inches.
_SQUARE = (3.8, 3.8)
_CUBE = (4.6, 4.2)
_WIDE = (sheet.PAGE_WIDTH, 1.7)
# The share of a panel's range that is added above its samples, for the legend.
_HEADROOM = 0.2
# More names than this would hide the points.
_MAX_NAMES = 30
# From this many points on, those of one variable are drawn as small dots.
_MANY_POINTS = 100
# The axes reach a little beyond the unit circle, to leave room for names.
_CIRCLE_LIMITS = (-1.15, 1.15)

# Where a name may go: at these distances from its point, in typographic points, in 8 directions.
_NAME_DISTANCES = (6, 16, 28)
_NAME_DIRECTIONS = np.arange(8) * np.pi / 4
_NAME_HALF_HEIGHT = 3
# A name without a line to its point keeps this far from all other points.
_NAME_CLEARANCE = 9


class _NamedPoints(NamedTuple):
    """`points` has a row of coordinates for each of the `names`."""

    points: np.ndarray
    names: list[str]


def circle(model: xr.Dataset, modes: Sequence[int], ax: Axes | None, style: Style) -> Axes:
    """Each variable at its correlations with two modes: `modes` is (abscissa, ordinate)."""
    kinds = kinds_with(lambda kind: kind.has_principal_components)
    model, schema = open_model(model, "plot.circle()", kinds)
    (field,) = schema.fields
    correlations = []
    for grid in field.grids:
        key = field.key(grid, schema.description.own_correlation)
        correlations.append((str(grid.name or ""), results.required_variable(model, key)))
    labels = _axis_labels(model, schema, modes, n_axes=2)
    panel = sheet.single_panel(ax, style, _SQUARE)
    if model.attrs.get("rotation_method") == "promax":
        note = "these modes are correlated, so points may leave the circle"
        sheet.add_caption(panel, [note], is_own=ax is None)
    return draw_circle(panel, correlations, modes=modes, labels=labels)


def draw_circle(
    ax: Axes,
    correlations: list[tuple[str, xr.DataArray]],
    modes: Sequence[int],
    labels: list[str],
) -> Axes:
    """The unit circle, and a point for each cell of each named array of correlations.

    `modes` and `labels` are those of the abscissa and the ordinate. Few points get their names,
    and many a legend of the arrays.
    """
    angles = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(angles), np.sin(angles), color="0.2", linewidth=0.8)
    _draw_zero_lines(ax)
    arrays = []
    points = []
    for name, all_modes in correlations:
        array = all_modes.sel({MODE: list(modes)}).transpose(..., MODE)
        xy = array.to_numpy().reshape(-1, 2)
        size = 18 if len(xy) < _MANY_POINTS else 3
        ax.scatter(*xy.T, s=size, label=canvas.escape(name), linewidths=0)
        arrays.append((name, array))
        points.append(xy)
    ax.set(
        xlim=_CIRCLE_LIMITS, ylim=_CIRCLE_LIMITS, aspect="equal", xlabel=labels[0], ylabel=labels[1]
    )
    if sum(len(xy) for xy in points) <= _MAX_NAMES:
        names = []
        for name, array in arrays:
            names += [f"{name} {cell}".strip() for cell in _point_names(array)]
        _annotate(ax, _NamedPoints(np.vstack(points), names))
    elif len(correlations) > 1:
        ax.legend(frameon=False)
    return ax


@figure_call()
def cloud(
    model: xr.Dataset,
    modes: Sequence[int] = (2, 1),
    *,
    alpha: float = 0.01,
    ax: Axes | None = None,
    style: Style,
) -> Axes:
    """The samples in the plane of two PCs, with the `outliers` of the whole model marked."""
    ax = sheet.single_panel(ax, style, _SQUARE)
    flagged = _draw_samples(ax, model, modes=modes, n_axes=2, alpha=alpha)
    _draw_zero_lines(ax)
    ax.margins(0.12)  # Room for the names of the outermost samples.
    if len(flagged.names) <= _MAX_NAMES:
        _annotate(ax, flagged)
    return ax


@figure_call()
def cloud3d(
    model: xr.Dataset,
    modes: Sequence[int] = (2, 3, 1),
    *,
    alpha: float = 0.01,
    elevation: float = 20,
    azimuth: float = -60,
    ax: Axes | None = None,
    style: Style,
) -> Axes:
    """The samples among three PCs. Drag it in an interactive backend, or set the two angles."""
    ax = sheet.single_panel(ax, style, _CUBE, projection="3d")
    if ax.name != "3d":
        raise MulstatValueError(
            "cloud3d needs 3-D axes: plt.figure().add_subplot(projection='3d')."
        )
    _draw_samples(ax, model, modes=modes, n_axes=3, alpha=alpha)
    ax.locator_params(nbins=4)
    ax.view_init(elevation, azimuth)
    ax.set_box_aspect(None, zoom=0.88)  # At full size, the labels of the axes are cut off.
    return ax


@figure_call()
def outliers(result: xr.Dataset, *, ax: Any = None, style: Style) -> Figure:
    """T² and the residual norm of each sample, with their thresholds."""
    results.kind_of(result, "plot.outliers()", ("outliers",))
    panels = sheet.panel_grid(ax, style, rows=2, cols=1, size=_WIDE, sharex=True)
    top, bottom = panels.flat
    _draw_distance(top, result, name="t2", threshold="t2_threshold", label="Hotelling's T²")
    _draw_distance(
        bottom, result, name="residual_norm", threshold="residual_threshold", label="residual norm"
    )
    top.legend(frameon=False, loc="upper right", borderaxespad=0)
    return top.figure


def _draw_distance(ax: Axes, result: xr.Dataset, *, name: str, threshold: str, label: str) -> None:
    """One output of `outliers` along time, with a line at its threshold."""
    time = result.attrs["time_dim"]
    series = results.required_variable(result, name).transpose(time, ...)
    x = canvas.set_up_axis(series, time, ax.xaxis)
    distances = series.to_numpy().reshape(len(x), -1)
    limit = float(result[threshold])
    ax.plot(x, distances, ".", color=canvas.COOL)
    level = f"threshold at level {result.attrs['alpha']:g}"
    ax.axhline(limit, color=canvas.WARM, linewidth=0.8, linestyle="--", label=level)
    ax.plot(x, np.where(distances > limit, distances, np.nan), "D", color=canvas.WARM)
    ax.set_ymargin(_HEADROOM)
    ax.set(ylabel=canvas.with_units(label, series), ylim=0)


def _draw_samples(
    ax: Axes, model: xr.Dataset, *, modes: Sequence[int], n_axes: int, alpha: float
) -> _NamedPoints:
    """Draw each sample at its PCs, in two or three dimensions, and return the outliers."""
    model, schema = open_model(model, "plot.cloud()", kinds_with(has_outliers))
    labels = _axis_labels(model, schema, modes, n_axes=n_axes)
    flags = find_outliers(model, alpha=alpha)["outlier"]
    pc = model[schema.fields[0].prefix + "pc"]
    pc = pc.sel({MODE: list(modes)}).transpose(*schema.samples, MODE)
    points = pc.to_numpy().reshape(-1, n_axes)
    flagged = flags.transpose(*schema.samples).to_numpy().ravel() > 0

    ax.scatter(*points[~flagged].T, s=12, color=canvas.COOL, alpha=0.6, linewidths=0)
    ax.scatter(
        *points[flagged].T,
        s=30,
        color=canvas.WARM,
        marker="D",
        linewidths=0,
        label=f"outlier of the whole model, at level {alpha:g}",
    )
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), labels, strict=False)))
    if flagged.any():
        ax.legend(fontsize="small")
    return _NamedPoints(points[flagged], list(itertools.compress(_point_names(pc), flagged)))


def _draw_zero_lines(ax: Axes) -> None:
    canvas.zero_line(ax)
    canvas.zero_line(ax, upright=True)


def _axis_labels(
    model: xr.Dataset, schema: ModelSchema, modes: Sequence[int], n_axes: int
) -> list[str]:
    """Check that there is a different mode for each axis, and label each with its share."""
    if (
        np.size(modes) != n_axes
        or select_modes(model, modes, "modes", first=False).sizes[MODE] != n_axes
    ):
        raise MulstatValueError(
            f"modes must be {n_axes} different mode numbers, one for each axis, not {modes!r}."
        )
    shares = fractions(model, schema, schema.fields[0])
    return [f"mode {mode} ({100 * float(shares.sel({MODE: mode})):.1f}%)" for mode in modes]


def _point_names(array: xr.DataArray) -> list[str]:
    """A name for each point, in C order, from its labels. The last dimension is `mode`."""
    labels_by_dim = [short_texts(array, dim, range(array.sizes[dim])) for dim in array.dims[:-1]]
    return [" ".join(labels) for labels in itertools.product(*labels_by_dim)]


def _annotate(ax: Axes, named: _NamedPoints) -> None:
    """Write each name beside its point, with a line to the point if it had to move away."""
    ax.figure.draw_without_rendering()  # The layout must be final before texts are measured.
    taken: list[Bbox] = []
    for point, name in zip(named.points, named.names, strict=True):
        if not np.isfinite(point).all():
            continue
        is_own = (named.points == point).all(axis=1)
        note = ax.annotate(
            canvas.escape(name),
            xy=point,
            xytext=(0, 0),
            textcoords="offset points",
            fontsize="small",
            ha="center",
            va="center",
            path_effects=canvas.halo(),
        )
        distance = _move_to_free_place(ax, note, named.points[~is_own], taken)
        taken.append(note.get_window_extent())
        if distance > _NAME_DISTANCES[0]:
            line = {"arrowstyle": "-", "color": canvas.INK, "linewidth": 0.4, "shrinkA": 4}
            ax.annotate(
                "",
                xy=point,
                xytext=note.get_position(),
                textcoords="offset points",
                arrowprops=line,
                zorder=note.get_zorder() - 0.1,
            )


def _move_to_free_place(
    ax: Axes, note: "Annotation", other_points: np.ndarray, taken: list["Bbox"]
) -> float:
    """Move a name to the nearest place where it covers no point and no earlier name.

    If there is none, it stays at the last place tried. Returns its distance from its point.
    """
    pixels_per_point = ax.figure.dpi / canvas.POINTS_PER_INCH
    half_width = note.get_window_extent().width / 2 / pixels_per_point
    pixels = ax.transData.transform(other_points)
    for distance, angle in itertools.product(_NAME_DISTANCES, _NAME_DIRECTIONS):
        x = (distance + half_width) * np.cos(angle)
        y = (distance + _NAME_HALF_HEIGHT) * np.sin(angle)
        note.set_position((x, y))
        box = note.get_window_extent()
        clearance = _NAME_CLEARANCE if distance == _NAME_DISTANCES[0] else _NAME_HALF_HEIGHT
        around = box.padded(clearance * pixels_per_point)
        is_inside = ax.bbox.y0 < box.y0 and box.y1 < ax.bbox.y1  # The title lies above.
        if is_inside and not box.count_overlaps(taken) and not around.count_contains(pixels):
            return distance
    return _NAME_DISTANCES[-1]
