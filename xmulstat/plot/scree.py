"""The scree plot: each mode's share, with its sampling error or with a test's results."""

import numpy as np
import xarray as xr

from ..labels import results
from ..models.description import MODE
from ..models.grids import FeatureLayout
from ..models.kinds import KINDS
from ..models.schema import ModelSchema, open_model
from . import canvas, sheet
from .calls import figure_call
from .canvas import Axes
from .mode_maps import fractions
from .style import Style

# In inches.
_SIZE = (3.5, 2.6)
# The share of the scree's range that is added above it, for the legend.
_LEGEND_ROOM = 0.2
# The scale is logarithmic if the first mode is so many times the lowest level of the null.
_RANGE_FOR_LOG = 30
_RANGE_FOR_FINE_TICKS = 1000
# A logarithmic scale ends here, with room for the legend but for no tick above 100%.
_TOP_PERCENT = 250


@figure_call()
def scree(model: xr.Dataset, *, ax: Axes | None = None, style: Style) -> Axes:
    """Each mode's share, with North's bars, or for a tested model with the test's results."""
    panel = sheet.single_panel(ax, style, _SIZE)
    draw = draw_tested if is_tested(model) else _draw_untested
    draw(model, panel)
    return panel


def _draw_untested(model: xr.Dataset, ax: Axes) -> None:
    """Each mode's share or canonical correlation. Modes whose North's bars overlap may be mixed."""
    model, schema = open_model(model, "plot.scree()")
    kind = schema.description
    field = schema.fields[0]
    heights = 100 * fractions(model, schema, field).to_numpy()
    label = f"% of the {kind.words.total}"
    if kind.ranking is not None:
        heights = results.required_variable(model, kind.ranking).to_numpy()
        label = kind.outputs[kind.ranking].long_name
    error = _percent_errors(model, schema, field)
    options = {"fmt": "o-", "color": canvas.COOL, "capsize": 2, "linewidth": 0.9}
    bars = ax.errorbar(model[MODE], heights, yerr=error, **options)
    if error is not None:
        n_effective = model.attrs.get("n_effective")
        samples = "independent" if n_effective is None else f"{n_effective:g} effective"
        ax.legend([bars], [f"± North's sampling error\nfor {samples} samples"], frameon=False)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel="mode", ylabel=label, ylim=0)


def _percent_errors(
    model: xr.Dataset, schema: ModelSchema, field: FeatureLayout
) -> np.ndarray | None:
    """North's errors in percent of the total, or None where the model has none, as if rotated."""
    kind = schema.description
    if kind.value_error is None:
        return None
    errors = model.get(schema.name_of(field, kind.value_error))
    if errors is None:
        return None
    return 100 * (errors / model[schema.name_of(field, kind.total)]).to_numpy()


def is_tested(result: xr.DataArray | xr.Dataset) -> bool:
    """Whether it is a model with the level that each mode had to pass."""
    if not isinstance(result, xr.Dataset) or result.attrs.get("mulstat_kind") not in KINDS:
        return False
    value = KINDS[result.attrs["mulstat_kind"]].value
    return {"pvalue", f"{value}_critical"} <= set(result.data_vars)


def draw_tested(model: xr.Dataset, ax: Axes) -> None:
    """Each mode's share, with the level that it had to pass, and for EOFs its interval."""
    model, schema = open_model(model, "plot.scree()")
    kind = schema.description
    alpha = float(model.attrs["alpha"])
    numbers = model[MODE].to_numpy()
    passes = model["pvalue"].to_numpy() <= alpha

    def percent(output: str) -> np.ndarray:
        # Variances add up to their total, but singular values only as squares.
        power = 1 if kind.has_one_field else 2
        return 100 * (model[output] ** power / model[kind.total]).to_numpy()

    shares = percent(kind.value)
    level = percent(f"{kind.value}_critical")
    ax.plot(numbers, shares, color=canvas.COOL, linewidth=1)
    groups = ((passes, canvas.COOL, f"p ≤ {alpha:g}"), (~passes, "white", f"p > {alpha:g}"))
    for chosen, fill, label in groups:
        if chosen.any():
            style = {"color": canvas.COOL, "markerfacecolor": fill, "zorder": 3}
            ax.plot(numbers[chosen], shares[chosen], "o", label=label, **style)
    if "variance_low" in model:
        label = f"{100 * (1 - alpha):g}% interval"
        low = percent("variance_low")
        # The interval is that of a variance, and may pass the total that this record has.
        high = np.minimum(percent("variance_high"), 100)
        ax.vlines(numbers, low, high, color=canvas.COOL, alpha=0.3, linewidth=6, label=label)
    null = "red noise" if kind.has_one_field else "unrelated fields"
    style = {"color": canvas.WARM, "linestyle": "--", "linewidth": 1, "marker": "_"}
    ax.plot(numbers, level, label=f"{100 * alpha:g}% level of {null}", **style)

    ax.set_ymargin(_LEGEND_ROOM)
    if np.any(_RANGE_FOR_LOG * level[level > 0] < shares.max()):
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.set_ylim(top=min(high, _TOP_PERCENT))
        # matplotlib would hide all ticks if those between the powers of ten had no room.
        if high < _RANGE_FOR_FINE_TICKS * low:
            ax.yaxis.get_major_locator().set_params(subs=(1, 3))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    else:
        ax.set_ylim(bottom=0)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    ax.set(xlabel="mode", ylabel="% of the " + canvas.on_two_lines(kind.words.total))
    title = f"Modes that pass: {passes.sum()} of {len(passes)}"
    follows_a_failure = np.cumsum(~passes) > 1
    if (follows_a_failure & (shares > level)).any():
        title += " (none can after one that fails)"
    ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False)
