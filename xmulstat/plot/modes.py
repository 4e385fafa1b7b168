"""Figures of patterns, their series and their shares of the variance."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..labels import results
from ..models import schema
from ..models.schema import MODE
from . import canvas, maps
from .canvas import Axes, Figure


def _share(model: xr.Dataset, mode: int) -> str:
    name = "variance_fraction" if "variance_fraction" in model else "squared_covariance_fraction"
    whole = "variance" if name == "variance_fraction" else "squared covariance"
    share = float(results.required_variable(model, name).sel({MODE: mode}))
    return f"{100 * share:.1f}% of the {whole}"


def _chosen(model: xr.Dataset, modes: Any) -> list[int]:
    chosen = (
        model.isel({MODE: slice(3)})
        if modes is None
        else schema.select_modes(model, modes, "modes", True)
    )
    return chosen[MODE].to_numpy().tolist()


@checks.public
def pattern(
    model: xr.Dataset,
    mode: int | None = None,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    side: str = "x",
    ax: Axes = None,
    colours: dict[str, Any] | None = None,
    **labels: Any,
) -> Axes:
    """The map of one mode. `output` may be "pattern_cor", "heterogeneous" or another map."""
    model, frame = schema.open_model(model, "plot.pattern()")
    mode = _chosen(model, None if mode is None else [mode])[0]
    prefix = f"{checks.choice('side', side, ('x', 'y'))}_" * (frame.kind == "mca")
    name = canvas.picked(model, variable, prefix + "variables")
    output = output or ("vector" if prefix and not frame.samples else "pattern")
    array = canvas.selected(
        results.required_variable(model, results.prefixed(name, prefix + output)),
        {MODE: mode, **labels},
    )
    ax, name = (
        canvas.one(ax, (8, 8 * maps.shape_of(array))),
        name or model.attrs.get(prefix + "name"),
    )
    text = "correlation" if output in ("pattern_cor", "homogeneous", "heterogeneous") else output
    maps.draw(
        array,
        canvas.with_units(name if name and output == "pattern" else text, array),
        ax,
        colours=colours,
    )
    ax.set_title(
        f"Mode {mode}{f' of {side}' * bool(prefix)}: {_share(model, mode)}", fontsize="medium"
    )
    return ax


@checks.public
def pc(model: xr.Dataset, mode: int | None = None, *, ax: Axes = None) -> Axes:
    """The series of one mode: a line for each member, and for MCA both sides, standardized."""
    model, frame = schema.open_model(model, "plot.pc()")
    mode, ax = _chosen(model, None if mode is None else [mode])[0], canvas.one(ax, (7, 2.8))
    for side, colour in zip(frame.fields, (canvas.COOL, canvas.WARM), strict=False):
        series = results.required_variable(model, side.prefix + "pc").sel({MODE: mode}).compute()
        time = model.attrs.get("time_dim")
        series = series.transpose(time, ...) / ((float(series.std()) or 1) if side.prefix else 1)
        x = canvas.positions(series, time, ax)
        order, values = np.argsort(x), series.to_numpy().reshape(len(x), -1)
        lines = ax.plot(
            x[order],
            values[order],
            color=colour,
            linewidth=1.1,
            alpha=1 if values.shape[1] == 1 else 0.5,
        )
        lines[0].set_label(canvas.plain(model.attrs.get(side.prefix + "name") or side.prefix[:1]))
    canvas.zero_line(ax)
    ax.set_ylabel("standard deviations")
    if frame.kind == "mca":
        ax.legend(frameon=False, ncols=2, fontsize="small")
        ax.set_title(
            f"Series {mode}: r = {float(model['pc_cor'].sel({MODE: mode})):.2f}", fontsize="medium"
        )
    else:
        ax.set_title(f"PC {mode}", fontsize="medium")
    return ax


@checks.public
def modes(
    model: xr.Dataset,
    modes: int | Sequence[int] | None = None,
    output: str | None = None,
    *,
    ax: Any = None,
    **options: Any,
) -> Figure:
    """A row for each mode, the first three by default: every map, and then the series."""
    model, frame = schema.open_model(model, "plot.modes()")
    chosen = _chosen(model, modes)
    fields = [(side, grid) for side in frame.fields for grid in side.grids]
    height = max(maps.shape_of(model[side.key(grid, "center")]) for side, grid in fields)
    widths = [1.35] * len(fields) + [1] * bool(frame.samples)
    axes = canvas.several(
        ax, len(chosen), len(widths), (5, max(5.5 * height, 2.2)), width_ratios=widths
    )
    for mode, row in zip(chosen, axes, strict=True):
        for (side, grid), panel in zip(fields, row, strict=False):
            pattern(
                model,
                mode,
                output,
                variable=grid.name,
                side=side.prefix[:1] or "x",
                ax=panel,
                **options,
            )
        if frame.samples:
            pc(model, mode, ax=row[-1])
    return axes[0, 0].figure


@checks.public
def scree(model: xr.Dataset, *, ax: Axes = None) -> Axes:
    """Each mode's share. Modes whose North's bars overlap may be mixed by sampling."""
    model, frame = schema.open_model(model, "plot.scree()")
    ax, error = canvas.one(ax, (5.5, 3.6)), None
    share = results.required_variable(
        model, "variance_fraction" if frame.kind == "eof" else "squared_covariance_fraction"
    )
    if "variance_error" in model:
        error = 100 * (model["variance_error"] / model["total_variance"]).to_numpy()
        ax.set_title("Bars: North's sampling error", fontsize="medium")
    ax.errorbar(
        model[MODE],
        100 * share.to_numpy(),
        error,
        fmt="o-",
        color=canvas.COOL,
        capsize=3,
        linewidth=1,
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(
        xlabel="mode",
        ylabel=f"% of the {'variance' if frame.kind == 'eof' else 'squared covariance'}",
        ylim=0,
    )
    return ax
