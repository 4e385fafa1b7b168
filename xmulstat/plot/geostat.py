"""Figures of variograms, covariance functions and the models fitted to them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..geostat import models_math
from ..geostat.models import KINDS, STRUCTURE, Model
from ..labels import results
from . import canvas, clouds, maps
from .canvas import Figure

_MOST = 4


def _panels(
    result: xr.Dataset, variables: Any, ax: Any, diagonal: bool
) -> Iterator[tuple[Any, tuple[int, int], xr.Dataset]]:
    """The lower triangle of panels, each with its two positions and its curves."""
    first, second = results.list_attribute(result, "variable_dims")
    have, h = list(result[first].to_numpy()), results.required_variable(result, "distance")
    chosen = have[:_MOST] if variables is None else list(variables)
    if not set(chosen) <= set(have) or len(chosen) < 2 - diagonal:
        raise MulstatValueError(
            f"variables must be at least {2 - diagonal} of {[str(v) for v in have]}, not "
            f"{variables!r}."
        )
    size = len(chosen) - (not diagonal)
    axes = canvas.several(ax, size, size, (2.9, 2.2) if size > 1 else (5, 3.4))
    for (row, col), panel in np.ndenumerate(axes):
        if col > row:
            panel.set_axis_off()
            continue
        a, b = chosen[col], chosen[row + (not diagonal)]
        panel.set_title(canvas.plain(a if a == b else f"{a} and {b}"), fontsize="medium")
        panel.set_xlabel(
            canvas.with_units("distance" if "site_coords" in result.attrs else "lag in steps", h)
            * (row == size - 1)
        )
        canvas.zero_line(panel)
        yield (
            panel,
            (have.index(a), have.index(b)),
            result.isel({first: have.index(a), second: have.index(b)}),
        )


def _model_curves(result: xr.Dataset) -> tuple[np.ndarray, np.ndarray] | None:
    if result.attrs["mulstat_kind"] not in KINDS:
        return None
    model, distance = (
        Model.from_result(result, "plot()"),
        results.required_variable(result, "distance"),
    )
    h = np.linspace(min(float(distance.min()), 1e-9), float(distance.max()), 401).round(12)
    return h, models_math.curves(
        model.sills, *models_math.basis(model.structures, h, model.kind == "bmc")
    )


@checks.public
def variogram(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None
) -> Figure:
    """Direct and cross variograms of the first four `variables`, with the model's curves."""
    results.kind_of(result, "plot.variogram()", ("variogram", "lmc"))
    if "gamma" not in result:
        raise MulstatValueError(
            "This model was not fitted to a variogram. Draw its modes: "
            ".mulstat.decompose().mulstat.plot()."
        )
    fitted = _model_curves(result)
    for panel, (i, j), pair in _panels(result, variables, ax, True):
        panel.plot(pair["distance"], pair["gamma"], "o", color=canvas.COOL, markersize=3.5)
        if fitted:
            panel.plot(fitted[0], fitted[1][:, i, j], color=canvas.WARM)
        panel.set(xlim=0, ylabel=canvas.with_units("γ", pair["gamma"]))
    return panel.figure


@checks.public
def codispersion(
    result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None
) -> Figure:
    """Each pair's codispersion, which is flat under intrinsic correlation."""
    results.kind_of(result, "plot.codispersion()", ("variogram", "lmc"))
    fitted = _model_curves(result)
    for panel, (i, j), pair in _panels(result, variables, ax, False):
        panel.plot(pair["distance"], pair["codispersion"], "o", color=canvas.COOL, markersize=3.5)
        if fitted:
            h, gamma = fitted
            panel.plot(
                h,
                gamma[:, i, j] / np.sqrt(gamma[:, i, i] * gamma[:, j, j] + 1e-300),
                color=canvas.WARM,
            )
        panel.set(xlim=0, ylim=(-1.05, 1.05), ylabel="codispersion")
    return panel.figure


@checks.public
def parts(result: xr.Dataset, variables: Sequence[Any] | None = None, *, ax: Any = None) -> Figure:
    """The even and the odd part of each covariance function, with the model's curves."""
    results.kind_of(result, "plot.parts()", ("covariogram", "bmc"))
    fitted = _model_curves(result)
    for panel, (i, j), pair in _panels(result, variables, ax, True):
        for name, sign, colour in (("even", 1, canvas.COOL), ("odd", -1, canvas.WARM)):
            panel.plot(
                pair["lag"],
                pair[name],
                "o" if fitted else "o-",
                color=colour,
                markersize=3,
                label=name,
            )
            if fitted:
                panel.plot(
                    fitted[0],
                    (fitted[1][:, i, j] + sign * fitted[1][:, j, i]) / 2,
                    color=colour,
                    linewidth=1,
                )
        panel.set_ylabel(canvas.with_units("covariance", pair["even"]))
    panel.legend(frameon=False, fontsize="small")
    return panel.figure


@checks.public
def envelope(result: xr.Dataset, modes: Sequence[int] | None = None, *, ax: Any = None) -> Figure:
    """The cross functions of the PCs, within the envelope of intrinsic correlation."""
    results.kind_of(result, "plot.envelope()", ("intrinsic_test",))
    for panel, (i, j), pair in _panels(result, modes, ax, False):
        sides = [(1, pair)] + [(-1, result.isel(mode=j, mode_2=i))] * (
            "site_coords" not in result.attrs
        )
        for sign, side in sides:
            h = sign * side["distance"]
            panel.fill_between(h, side["lower"], side["upper"], color="0.85", linewidth=0)
            panel.plot(h, side["cross"], "o-", color=canvas.COOL, markersize=3)
        panel.set_title(f"PCs {panel.get_title()}", fontsize="medium")
        panel.set_ylabel(result["cross"].attrs.get("long_name"))
    panel.figure.suptitle(
        f"Intrinsic correlation: p = {float(result['pvalue']):.3g}; grey is the "
        f"{1 - result.attrs['alpha']:.0%} envelope",
        fontsize="medium",
    )
    return panel.figure


def circles(result: xr.Dataset, modes: Sequence[int] = (2, 1), *, ax: Any = None) -> Figure:
    """The correlation circle of each structure."""
    if len(modes) != 2 or not set(modes) <= set(result["mode"].to_numpy()):
        raise MulstatValueError(
            f"modes must be two of {result['mode'].to_numpy().tolist()}, not {modes!r}."
        )
    axes = canvas.several(ax, 1, result.sizes[STRUCTURE], (4, 4.2))
    for u, panel in enumerate(axes.flat):
        one = result.isel({STRUCTURE: u})
        panel.set_title(
            f"{one['shape_name'].item()}"
            + f", range {float(one['range']):.4g}" * bool(one["range"]),
            fontsize="medium",
        )
        labels = [f"factor {m} ({float(one['variance_fraction'].sel(mode=m)):.0%})" for m in modes]
        clouds.draw_circle(panel, [("", one["pattern_cor"])], modes, labels)
    return axes[0, 0].figure


def estimates(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Each cokriged variable beside its standard error."""
    (dim,), names = (
        results.list_attribute(result, "variable_dims"),
        results.list_attribute(result, "site_coords"),
    )
    if len(names) == 2 and names[0] in result.dims and names[1] in result.dims:
        result = result.transpose(dim, *names[::-1])
    axes = canvas.several(ax, min(result.sizes[dim], _MOST), 2, (5, 3.4))
    for i, row in enumerate(axes):
        one = result.isel({dim: i})
        for panel, array, text in zip(
            row,
            (one["estimate"], one["variance"] ** 0.5),
            ("estimate", "standard error"),
            strict=True,
        ):
            signed = text == "estimate" and result.attrs.get("component", "mean") != "mean"
            colours = None if signed else {"cmap": "viridis", "vmin": None, "vmax": None}
            maps.draw(array, canvas.with_units(text, one["estimate"]), panel, colours=colours)
            panel.set_title(
                canvas.plain("factor " * (dim == "mode") + str(result[dim].to_numpy()[i])),
                fontsize="medium",
            )
    return axes[0, 0].figure
