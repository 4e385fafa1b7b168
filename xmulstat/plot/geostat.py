"""Figures of variograms, covariance functions, the models fitted to them, and cokriging.

Most show a matrix of curves as a triangle of panels, one for each pair of variables. `_pair_panels`
lays these out. Observed values are dots, and a model's curves are lines.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..geostat import fitting
from ..geostat.domain import Domain
from ..geostat.models import KINDS, STRUCTURE, Model
from ..geostat.variables import Variables, with_square_matrices
from ..labels import results
from . import arrangement, canvas, captions, clouds, lines, maps, scales, sheet
from .calls import figure_call
from .canvas import Axes, Figure
from .style import MAP, Style

# More variables than this would make the panels too small to read.
_MAX_VARIABLES = 4
# The width and height of a panel, in inches.
_SMALL_PANEL = (2.4, 1.9)
_LARGE_PANEL = (3.8, 2.7)
_CIRCLE_PANEL = (3.4, 3.6)
# A little more than ±1, so that dots at the limits are drawn whole.
_CORRELATION_LIMITS = (-1.05, 1.05)
_ENVELOPE_GREY = "0.85"
# The name, the sign and the colour of each part of a covariance function.
_PARTS = (("even", 1, canvas.COOL), ("odd", -1, canvas.WARM))

# The count is odd, so that lags from −n to n have a point at 0, where a nugget shows. Rounding
# makes that point exactly 0.
_CURVE_POINTS = 401
_CURVE_DECIMALS = 12
# A variogram's curve starts just after 0, and so at the top of the nugget's jump.
_JUST_AFTER_ZERO = 1e-9
# This keeps a model's codispersion defined where a direct variogram is 0.
_TINY = 1e-300


class _PairPanel(NamedTuple):
    """The panel of two variables."""

    # The axes to draw on.
    ax: Axes
    # The positions of the two variables, among the rows and among the columns of the result.
    i: int
    j: int
    # The result at those positions.
    pair: xr.Dataset


class _ModelCurves(NamedTuple):
    """A model's curves, at enough points to look smooth."""

    # The lags or distances.
    h: np.ndarray
    # The variogram or the covariance there, as (h, i, j).
    values: np.ndarray


def _is_in_space(result: xr.Dataset) -> bool:
    return Domain.from_result(result).in_space


def _lag_name(result: xr.Dataset) -> str:
    domain = Domain.from_result(result)
    if not domain.in_space:
        return captions.lag_unit(result)
    if domain.azimuth is None or len(domain.site_coords) == 1:
        return "distance"
    return f"distance towards {domain.azimuth:g}°"


def _distance_units(result: xr.Dataset) -> str:
    return canvas.units_text(Domain.from_result(result).distance_units)


def _pair_panels(
    result: xr.Dataset, variables: Sequence[Any] | None, ax: Any, style: Style, *, diagonal: bool
) -> list[_PairPanel]:
    """A lower triangle of titled panels. With `diagonal`, each variable also meets itself."""
    row_dim, column_dim = results.list_attribute(result, "variable_dims")
    result = with_square_matrices(result, "lag")
    names = list(result[row_dim].to_numpy())
    distance = results.required_variable(result, "distance")
    chosen = names[:_MAX_VARIABLES] if variables is None else list(variables)
    n_needed = 1 if diagonal else 2
    if not set(chosen) <= set(names) or len(chosen) < n_needed:
        raise MulstatValueError(
            f"variables must be at least {n_needed} of {[str(name) for name in names]}, not "
            f"{variables!r}."
        )

    # Without the diagonal, the first variable's row and the last one's column would be empty.
    row_names = chosen if diagonal else chosen[1:]
    n_rows = len(row_names)
    size = _SMALL_PANEL if n_rows > 1 else _LARGE_PANEL
    axes = sheet.panel_grid(ax, style, n_rows, n_rows, size)
    if ax is None:
        kind = result.attrs["mulstat_kind"]
        keyword = "modes" if kind == "intrinsic_test" else "variables"
        has_signed_lags = kind not in ("variogram", "lmc") and not _is_in_space(result)
        notes = [
            "positive lag: the first of a pair leads"
            if has_signed_lags and len(chosen) > 1
            else "",
            "dots: observed; lines: the model" if kind in KINDS else "",
            captions.omitted(keyword, _MAX_VARIABLES, len(names)) if variables is None else "",
        ]
        sheet.add_caption(axes[0, 0], notes, is_own=True)
    panels = []
    for (row, column), panel in np.ndenumerate(axes):
        if column > row:
            panel.set_axis_off()
            continue
        first = chosen[column]
        second = row_names[row]
        title = first if first == second else f"{first} and {second}"
        panel.set_title(canvas.escape(title), fontsize="medium")
        is_bottom_row = row == n_rows - 1
        panel.set_xlabel(canvas.with_units(_lag_name(result), distance) if is_bottom_row else "")
        canvas.zero_line(panel)
        i = names.index(first)
        j = names.index(second)
        panels.append(_PairPanel(panel, i, j, result.isel({row_dim: i, column_dim: j})))
    return panels


def _model_curves(result: xr.Dataset) -> _ModelCurves | None:
    """The curves over the observed lags, or None if the result holds no model."""
    if result.attrs["mulstat_kind"] not in KINDS:
        return None
    model = Model.from_result(result, "plot()")
    distance, along = fitting.distances(result)
    start = min(np.nanmin(distance), _JUST_AFTER_ZERO)
    h = np.linspace(start, np.nanmax(distance), _CURVE_POINTS).round(_CURVE_DECIMALS)
    # The pairs of a sector point a little off its axis, and the curve is drawn for such pairs.
    share_along = np.nansum(np.abs(along)) / np.nansum(np.abs(distance))
    return _ModelCurves(h, model.curves(h, share_along * h))


@figure_call()
def variogram(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None, style: Style
) -> Figure:
    """Direct and cross variograms of the first four `variables`, with the model's curves."""
    results.kind_of(result, "plot.variogram()", ("variogram", "lmc"))
    if "gamma" not in result:
        raise MulstatValueError(
            "This model was not fitted to a variogram. Draw its modes: "
            ".mulstat.decompose().mulstat.plot()."
        )
    model = _model_curves(result)
    panels = _pair_panels(result, variables, ax, style, diagonal=True)
    for panel, i, j, pair in panels:
        panel.plot(pair["distance"], pair["gamma"], "o", color=canvas.COOL, markersize=3.5)
        if model is not None:
            panel.plot(model.h, model.values[:, i, j], color=canvas.WARM)
        panel.set(xlim=0, ylabel=canvas.with_units("γ", pair["gamma"]))
    return panels[-1].ax.figure


@figure_call()
def codispersion(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None, style: Style
) -> Figure:
    """Each pair's codispersion, which is flat under intrinsic correlation."""
    results.kind_of(result, "plot.codispersion()", ("variogram", "lmc"))
    model = _model_curves(result)
    panels = _pair_panels(result, variables, ax, style, diagonal=False)
    for panel, i, j, pair in panels:
        panel.plot(pair["distance"], pair["codispersion"], "o", color=canvas.COOL, markersize=3.5)
        if model is not None:
            gamma = model.values
            fitted = gamma[:, i, j] / np.sqrt(gamma[:, i, i] * gamma[:, j, j] + _TINY)
            panel.plot(model.h, fitted, color=canvas.WARM)
        panel.set(xlim=0, ylim=_CORRELATION_LIMITS, ylabel="codispersion")
    return panels[-1].ax.figure


@figure_call()
def parts(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None, style: Style
) -> Figure:
    """The even and the odd part of each covariance function, with the model's curves."""
    results.kind_of(result, "plot.parts()", ("covariogram", "bmc"))
    model = _model_curves(result)
    # The dots are joined only if no model's line runs through them.
    marks = "o-" if model is None else "o"
    panels = _pair_panels(result, variables, ax, style, diagonal=True)
    result = with_square_matrices(result.compute(), "lag")
    # A model is drawn through the values that it was fitted to, which allow for gaps.
    labels = Variables.from_result(result)
    if model is None:
        cov = labels.read_matrices(result, "cov", "lag")
    else:
        cov = fitting.observed_curves(result, "cov", labels)
    for panel, i, j, pair in panels:
        # A variable's covariance with itself has no odd part.
        for name, sign, colour in _PARTS[:1] if i == j else _PARTS:
            # The parts are ½·(Cᵢⱼ(h) ± Cᵢⱼ(−h)), and Cᵢⱼ(−h) = Cⱼᵢ(h).
            part = (cov[:, i, j] + sign * cov[:, j, i]) / 2
            label = f"{name} part"
            panel.plot(pair["distance"], part, marks, color=colour, markersize=3, label=label)
            if model is not None:
                fitted = (model.values[:, i, j] + sign * model.values[:, j, i]) / 2
                panel.plot(model.h, fitted, color=colour, linewidth=1)
        panel.set_ylabel(canvas.with_units("covariance", pair["even"]))
    first = panels[0].ax
    if len(panels) > 1:
        # The first cross covariance has both parts, and the panel beside the first is empty.
        handles, names = panels[1].ax.get_legend_handles_labels()
        first.legend(
            handles, names, frameon=False, loc="upper left", bbox_to_anchor=(1.1, 1)
        ).set_in_layout(False)
    return first.figure


def _draw_in_envelope(panel: Axes, h: xr.DataArray, pair: xr.Dataset) -> None:
    panel.fill_between(h, pair["lower"], pair["upper"], color=_ENVELOPE_GREY, linewidth=0)
    panel.plot(h, pair["cross"], "o-", color=canvas.COOL, markersize=3)


@figure_call()
def envelope(
    result: xr.Dataset, modes: Sequence[int] | None = None, *, ax: Any = None, style: Style
) -> Figure:
    """The cross functions of the PCs, within the envelope of intrinsic correlation."""
    results.kind_of(result, "plot.envelope()", ("intrinsic_test",))
    panels = _pair_panels(result, modes, ax, style, diagonal=False)
    for panel, i, j, pair in panels:
        _draw_in_envelope(panel, pair["distance"], pair)
        if not _is_in_space(result):
            # The negative lags are those of the pair in the other order.
            swapped = result.isel(mode=j, mode_2=i)
            _draw_in_envelope(panel, -swapped["distance"], swapped)
        panel.set_title(f"PCs {panel.get_title()}", fontsize="medium")
        panel.set_ylabel(result["cross"].attrs.get("long_name"))
    figure = panels[-1].ax.figure
    figure.suptitle(
        f"Intrinsic correlation: p = {float(result['pvalue']):.3g}; grey is the "
        f"{1 - result.attrs['alpha']:.0%} envelope",
        fontsize="medium",
    )
    return figure


def circles(result: xr.Dataset, modes: Sequence[int], ax: Any, style: Style) -> Figure:
    """The correlation circle of each structure."""
    if len(modes) != 2 or not set(modes) <= set(result["mode"].to_numpy()):
        raise MulstatValueError(
            f"modes must be two of {result['mode'].to_numpy().tolist()}, not {modes!r}."
        )
    axes = sheet.panel_grid(ax, style, 1, result.sizes[STRUCTURE], _CIRCLE_PANEL)
    for position, panel in enumerate(axes.flat):
        structure = result.isel({STRUCTURE: position})
        title = str(structure["shape_name"].item())
        if structure["range"] != 0:
            title += f", range {float(structure['range']):.4g} {_distance_units(result)}".rstrip()
        panel.set_title(title, fontsize="medium")
        fractions = structure["variance_fraction"]
        labels = [f"factor {mode} ({float(fractions.sel(mode=mode)):.0%})" for mode in modes]
        # A bilinear model's correlations are moduli, which would put opposite variables together.
        in_phase = structure["pattern_cor"] * np.cos(structure.get("phase", 0))
        clouds.draw_circle(panel, [("", in_phase)], modes, labels)
    if "phase" in result:
        note = "each point is the part of a correlation that is in phase with the factor"
        sheet.add_caption(axes[0, 0], [note], is_own=ax is None)
    return axes[0, 0].figure


@figure_call(*MAP)
def estimates(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None, style: Style
) -> Figure:
    """The first four cokriged `variables`, each beside its standard error."""
    (dim,) = results.list_attribute(result, "variable_dims")
    if dim not in result.dims:
        result = result.expand_dims(dim)
    names = result[dim].to_numpy().tolist()
    chosen = names[:_MAX_VARIABLES] if variables is None else list(variables)
    if not chosen or not set(chosen) <= set(names):
        raise MulstatValueError(f"variables must be some of {names}, not {variables!r}.")
    result = _along_coordinates(result, dim)

    # Components and factors vary about 0, so their scale is centred on it.
    is_centred = result.attrs.get("component", "mean") != "mean"
    # The caller's colours are meant for the estimates, whose range is not that of their errors.
    error_style = style.with_usual_colours()

    if ax is None:
        shape = maps.shape(result["estimate"].isel({dim: 0}), style)
        places = arrangement.wrapped(2 * len(chosen), 2)
        axes = np.array(arrangement.new_axes(places, [shape] * places.size, style)).reshape(-1, 2)
    else:
        axes = sheet.callers_grid(ax, len(chosen), 2)
    for name, (left, right) in zip(chosen, axes, strict=True):
        one = result.isel({dim: names.index(name)}).compute()
        estimate = one["estimate"]
        error = one["variance"] ** 0.5
        for panel, values, label, own_style in (
            (left, estimate, "estimate", style),
            (right, error, "standard error", error_style),
        ):
            label = canvas.with_units(label, estimate)
            scale = scales.choose(values, own_style, signed=is_centred and panel is left)
            if _is_scattered_on_plane(result):
                dots = _draw_at_points(values, panel, scale, Domain.from_result(result))
                scales.add_bar(dots, scale, label, panel, own_style)
            elif maps.is_coloured(values):
                maps.draw(values, label, panel, own_style, scale)
                if not canvas.is_map(panel) and len(Domain.from_result(result).site_coords) == 2:
                    panel.set_aspect(1)  # Both coordinates are distances.
            else:
                lines.draw(values, label, panel, error=error if panel is left else None)
            title = f"factor {name}" if dim == "mode" else name
            panel.set_title(canvas.escape(title), fontsize="medium")
    if variables is None and ax is None:
        note = captions.omitted("variables", _MAX_VARIABLES, len(names))
        sheet.add_caption(axes[0, 0], [note], is_own=True)
    return axes[0, 0].figure


def _along_coordinates(result: xr.Dataset, dim: str) -> xr.Dataset:
    """A grid with its first coordinate across, or points in time or on a line along theirs."""
    names = Domain.from_result(result).site_coords
    if len(names) == 2 and all(name in result.dims for name in names):
        east, north = names[::-1] if names[0].lower() == "y" else names
        return result.transpose(dim, north, east)
    if len(names) == 1 and names[0] in result.coords and result[names[0]].ndim == 1:
        return result.swap_dims({result[names[0]].dims[0]: names[0]})
    return result


def _is_scattered_on_plane(result: xr.Dataset) -> bool:
    domain = Domain.from_result(result)
    names = domain.site_coords
    if domain.spherical or len(names) != 2 or not set(names) <= set(result.coords):
        return False
    return result[names[0]].ndim == 1 and result[names[0]].dims == result[names[1]].dims


def _draw_at_points(values: xr.DataArray, ax: Axes, scale: scales.Scale, domain: Domain) -> Any:
    x, y = (values[name] for name in domain.site_coords)
    ax.set(xlabel=canvas.with_units(x.name, x), ylabel=canvas.with_units(y.name, y))
    return ax.scatter(x, y, c=values, edgecolors="0.3", linewidths=0.3, **scale.options)
