"""Single figures of a statistic that each cell has, such as a correlation, a slope or a mean.

Each draws one panel. With ``col`` or ``row``, the module `overview` arranges several.
"""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from ..errors import MulstatValueError
from ..labels import results
from . import canvas, captions, fields, maps, overview, panels, sheet, vectors
from .calls import figure_call
from .canvas import Axes, Figure
from .captions import INDEX
from .components import other_source, vectors_of
from .statistic import (
    MAIN_OUTPUTS,
    Statistic,
    Stippling,
    chosen_variable,
    variables_of,
    with_index_label,
)
from .style import CELLS, FACETS, GLOBE, MAP, Style

_CHARACTERS_PER_INCH = 15
# In inches.
_CURVES_SIZE = (5.2, 2.8)


def _whole(
    result: xr.Dataset,
    call: str,
    variable: Hashable | None,
    output: str | None,
    labels: dict[str, Any],
    stippling: Stippling,
) -> tuple[Statistic, dict[str, Any]]:
    """The statistic of one variable, and the labels to select from it."""
    results.kind_of(result, call, MAIN_OUTPUTS)
    variable, labels = chosen_variable(result, variable, labels)
    variable = canvas.choose_variable(result, variable)
    return Statistic.from_result(result, variable, output, stippling), labels


def _each_variable(first: Statistic, style: Style, stippling: Stippling) -> list[Statistic]:
    """The statistics of all variables if each is to have a panel, or else just the first."""
    if "variable" not in style.facets or first.variable is None:
        return [first]
    variables = variables_of(first.result)
    return [Statistic.from_result(first.result, v, first.output, stippling) for v in variables]


def _at_lag_zero(array: xr.DataArray, labels: dict[str, Any], style: Style) -> dict[str, Any]:
    """A map shows lag 0, unless the caller has chosen among the lags."""
    is_open = "lag" in array.dims and "lag" not in labels and "lag" not in style.facets
    return labels | {"lag": 0} if is_open and 0 in array["lag"] else labels


def _set_title(heading: str, selection: str, ax: Axes) -> None:
    fits = len(heading + selection) < _CHARACTERS_PER_INCH * canvas.inches(ax)[0]
    title = captions.joined(heading, selection, separator=": " if fits else "\n")
    ax.set_title(title, fontsize="medium", wrap=True)


def _add_words(
    shown: Statistic, dims: list[Any], notes: list[str], ax: Axes, style: Style, *, is_own: bool
) -> None:
    """The title and the caption. In the caller's figure, a title of the caller's stands alone."""
    heading = captions.heading(shown.result, shown.output, shown.names)
    # The caller may also have selected a lag or a group from the result itself.
    selection = shown.describe([dim for dim in [*dims, *shown.added_dims] if dim != INDEX])
    _set_title(heading, selection, ax)
    if is_own or style.title is None:
        sheet.add_caption(ax, [*notes, shown.lag_note], is_own=is_own)


@figure_call(*MAP, "hatch", *FACETS)
def map(
    result: xr.Dataset,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    arrows: Any = None,
    ax: Axes | None = None,
    style: Style,
    **labels: Any,
) -> Axes | Figure:
    """A map of `output`, such as "cor" or "slope", with dots where it is significant.

    By default it is the result's main output. `stipple` is "p", "q" or None; by default q if the
    result has it. `labels` select along other dimensions, as in ``lag=3`` or ``index="nino34"``.
    `arrows` is a result of two wind components, or a pair of results, arrays or variables' names.
    A plain field, such as a prediction, is drawn as it is.
    """
    if fields.is_plain(result):
        return fields.draw(result, variable or output, arrows, ax, style, labels)
    stippling = Stippling(stipple, alpha)
    whole, labels = _whole(result, "plot.map()", variable, output, labels, stippling)
    labels = _at_lag_zero(whole.values, labels, style)
    winds = vectors_of(arrows, result, whole.output, stippling)
    if style.facets:
        wholes = _each_variable(whole, style, stippling)
        return overview.of_statistics(wholes, labels, winds, ax, style, form="cells")
    shown = whole.select(labels)
    maps.require_one_panel(shown.values)
    # One scale for all lags and groups of an index, so that their maps can be compared.
    of_index = whole.select({dim: labels[dim] for dim in labels if dim in whole.index_dims})

    panel = panels.single_panel(shown, ax, style)
    panels.draw_cells(shown, panel, style, of_index.scale(style), is_under_arrows=winds is not None)
    notes = panels.cell_notes(shown, style)
    if winds is not None:
        vectors.draw(winds.matching(shown.values), panel, style)
        notes += [other_source(winds, shown), winds.note(*notes)]
    _add_words(shown, list(labels), notes, panel, style, is_own=ax is None)
    return panel


@figure_call(*CELLS, "hatch", *FACETS)
def hovmoller(
    result: xr.Dataset,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes | None = None,
    style: Style,
    **labels: Any,
) -> Axes | Figure:
    """`output` along one axis of the cells, against the lag. Select the rest, as in ``lat=0``."""
    stippling = Stippling(stipple, alpha)
    whole, labels = _whole(result, "plot.hovmoller()", variable, output, labels, stippling)
    shown = whole.select(labels)
    _require_lags(shown)
    first = shown.values.isel({dim: 0 for dim in style.facets if dim in shown.values.dims})
    others = [dim for dim in first.squeeze().dims if dim != "lag"]
    if len(others) != 1:
        raise MulstatValueError(
            f"A Hovmöller diagram has one dimension besides the lag, but this result has {others}. "
            "Select one label of the others, as with lat=0, or average the field before the "
            "analysis, as with .mean('lat')."
        )
    if style.facets:
        wholes = _each_variable(whole, style, stippling)
        return overview.of_statistics(wholes, labels, None, ax, style, form="auto")
    panel = panels.single_panel(shown, ax, style)
    panels.draw_cells(shown, panel, style, shown.scale(style))
    _add_words(
        shown, list(labels), panels.cell_notes(shown, style), panel, style, is_own=ax is None
    )
    return panel


def _require_lags(shown: Statistic) -> None:
    if "lag" not in shown.values.dims:
        raise MulstatValueError("This result has no dimension 'lag'. Compute it with lags=.")


@figure_call(*FACETS)
def lags(
    result: xr.Dataset,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes | None = None,
    style: Style,
    **labels: Any,
) -> Axes | Figure:
    """`output` against the lag: a curve for each of a few series, or the percentiles of many."""
    stippling = Stippling(stipple, alpha)
    whole, labels = _whole(result, "plot.lags()", variable, output, labels, stippling)
    shown = whole.select(labels)
    _require_lags(shown)
    if style.facets:
        wholes = _each_variable(whole, style, stippling)
        return overview.of_statistics(wholes, labels, None, ax, style, form="curves")
    panel = sheet.single_panel(ax, style, _CURVES_SIZE)
    panels.draw_curves(shown, panel)
    _add_words(shown, list(labels), panels.curve_notes(shown), panel, style, is_own=ax is None)
    return panel


@figure_call(*GLOBE)
def arrows(
    result: xr.Dataset,
    components: tuple[Hashable, Hashable] | str | None = None,
    output: str | None = None,
    *,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    ax: Axes | None = None,
    style: Style,
    **labels: Any,
) -> Axes:
    """Arrows of the two variables of a result, or of the eastward and northward `components`.

    They are grey where neither is significant. If `ax` shows a map already, they go over it.
    As in `map`, the first argument may also be the output, such as "slope".
    """
    if isinstance(components, str) and output is None:
        output = components
        components = None
    source = result if components is None else components
    winds = vectors_of(source, result, output, Stippling(stipple, alpha))
    assert winds is not None
    labels = _at_lag_zero(winds.u, with_index_label(result, labels), style)
    winds = winds.select(labels)
    panel = maps.single_panel(winds.u, ax, style)
    is_over_a_map = bool(panel.collections)
    vectors.draw(winds, panel, style)
    if is_over_a_map:
        sheet.extend_caption(panel, winds.note(panel.get_title(), panel.figure.get_supxlabel()))
    elif result.attrs.get("mulstat_kind") in MAIN_OUTPUTS:
        both = " and ".join(str(each) for each in components or variables_of(result))
        names = captions.Names.from_result(result, both, winds.u)
        heading = captions.heading(result, output or MAIN_OUTPUTS[result.mulstat_kind], names)
        selection = captions.selection(result, names, winds.u, labels)
        _set_title(heading, selection, panel)
        sheet.add_caption(panel, [winds.note()], is_own=ax is None)
    else:
        title = canvas.describe_selection(winds.u, labels)
        panel.set_title(title[:1].upper() + title[1:], fontsize="medium")
    return panel
