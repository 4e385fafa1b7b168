"""Figures of a model's patterns and its series.

They draw any kind of model, and take its names and words from models/kinds.py. `modes`, the
overview, is a table of the panels that `pattern` and `pc` draw.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..models.description import LAG, MODE
from ..models.schema import open_model, select_modes
from . import arrangement, canvas, captions, maps, phases, scales, sheet, vectors
from .calls import figure_call
from .canvas import Axes, Figure
from .components import named_components, notes_over_modes, vectors_of
from .mode_maps import ModeMaps
from .series import draw_series, field_names
from .statistic import Stippling
from .style import FACETS, MAP, Style

Modes = int | Sequence[int] | None

_DEFAULT_MODE_COUNT = 3
# In inches.
_SERIES_SIZE = (sheet.PAGE_WIDTH, 1.9)
_FACET_SERIES_HEIGHT = 0.9


def _draw_facets(
    of_field: ModeMaps, chosen: list[int], winds: vectors.Vectors | None, ax: Any, style: Style
) -> Figure:
    """A map for each label of ``col`` and ``row``, all on one scale."""
    whole = of_field.values()
    style.require_facets_among(whole.dims)
    choices = {dim: whole[dim].to_numpy() for dim in style.facets} | {MODE: np.array(chosen)}
    selections = arrangement.combinations(choices)
    arrays = [of_field.shown(**each).compute() for each in selections]
    axes = arrangement.facet_axes(ax, selections, [maps.shape(a, style) for a in arrays], style)
    scale = of_field.scale(xr.DataArray(np.stack(arrays)), style)
    is_shared = ax is None and maps.is_coloured(arrays[0]) and not of_field.is_phase
    for selection, array, panel in zip(selections, arrays, axes, strict=True):
        if of_field.is_phase:
            phases.draw_phase(array, of_field.values("amplitude", **selection), panel, style)
        elif is_shared:
            coloured = maps.colour(array, panel, style, scale)
        else:
            maps.draw(array, of_field.label, panel, style, scale)
        if winds is not None:
            vectors.draw(winds.matching(array), panel, style, has_key=panel is axes[-1])
        others = canvas.describe_selection(array, [d for d in selection if d not in (MODE, LAG)])
        title = captions.joined(of_field.title(array), others, separator=", ")
        panel.set_title(title, fontsize="medium")
    if is_shared:
        arrangement.label_outer(axes)
        scales.add_shared_bar(coloured, scale, of_field.label, axes, style)
    return axes[0].figure


def _modes_of_facets(model: xr.Dataset, mode: Modes, style: Style) -> list[int]:
    """One mode, unless each is to have a panel: then those listed, or all."""
    if MODE not in style.facets:
        if np.iterable(mode):
            raise MulstatValueError(
                f"One panel shows one mode, not {mode!r}. Pass col='mode' or row='mode' too."
            )
        return mode_numbers(model, None if mode is None else np.ravel(mode).tolist())[:1]
    return mode_numbers(model, np.ravel(model[MODE] if mode is None else mode).tolist())


@figure_call(*MAP, *FACETS)
def pattern(
    model: xr.Dataset,
    mode: Modes = None,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    side: str = "x",
    arrows: Any = None,
    ax: Axes | None = None,
    style: Style,
    **labels: Any,
) -> Axes | Figure:
    """The map of one mode. `output` may be "pattern_cor", "phase" or another map.

    Modes of several lags are drawn at the lag nearest to 0, or at ``lag=``. If their cells lie
    along one axis, all lags are drawn. With ``col="mode"``, each mode of a list has a map.
    `arrows` names two variables of the model, or is a pair of arrays.
    """
    given = model
    model, schema = open_model(given, "plot.pattern()")
    chosen = _modes_of_facets(model, mode, style)
    checks.choice("side", side, ("x", "y"))
    of_field = ModeMaps(model, schema, side, variable, output or schema.main_map, labels)
    variable = canvas.choose_variable(model, variable, of_field.field.prefix)
    of_field = replace(of_field, variable=variable)
    winds = vectors_of(arrows, model, of_field.output, Stippling())
    if style.facets:
        drawn = _draw_facets(of_field, chosen, winds, ax, style)
        panel = drawn.axes[0]
    else:
        drawn = panel = maps.single_panel(of_field.shown(mode=chosen[0]), ax, style)
        shown = of_field.draw(chosen[0], panel, style)
        if winds is not None:
            vectors.draw(winds.matching(shown), panel, style)
    sheet.add_caption(panel, notes_over_modes(winds, arrows, given), is_own=ax is None)
    return drawn


@figure_call(*FACETS)
def pc(
    model: xr.Dataset, mode: Modes = None, *, ax: Axes | None = None, style: Style
) -> Axes | Figure:
    """The series of one mode: a line for each member, and for MCA both fields, standardized.

    A complex series is drawn as its real and imaginary parts, within its amplitude. With
    ``row="mode"``, each mode of a list has a panel.
    """
    model, schema = open_model(model, "plot.pc()")
    style.require_facets_among([MODE])
    chosen = _modes_of_facets(model, mode, style)
    if not style.facets:
        ax = sheet.single_panel(ax, style, _SERIES_SIZE)
        draw_series(model, schema, chosen[0], ax)
        return ax
    selections = [{MODE: number} for number in chosen]
    shapes = [None] * len(chosen)
    axes = arrangement.facet_axes(ax, selections, shapes, style, _FACET_SERIES_HEIGHT, is_wide=True)
    for number, panel in zip(chosen, axes, strict=True):
        draw_series(model, schema, number, panel)
    return axes[0].figure


def _lead_note(model: xr.Dataset) -> str:
    """Which of two fields comes first, unless they are simultaneous."""
    if "y_pc" not in model:
        return ""
    names = field_names(model)
    lag = model.attrs.get("lag", 0)
    if captions.partner(model, names.y) != names.y:
        return f"{names.x} is paired with {captions.lead(model, names, lag)}"
    return captions.lead(model, names, lag) if lag else ""


def add_words(model: xr.Dataset, modes: Modes, first: Axes, *notes: str, is_own: bool) -> Figure:
    """Say in our own figure which field leads, and what has no panel unless the caller chose."""
    if is_own:
        n_shown = _DEFAULT_MODE_COUNT if modes is None else model.sizes[MODE]
        all_notes = [
            _lead_note(model),
            captions.omitted("modes", n_shown, model.sizes[MODE]),
            *notes,
        ]
        sheet.add_caption(first, all_notes, is_own=True)
    return first.figure


@figure_call(*MAP, "col", "row")
def modes(
    model: xr.Dataset,
    modes: Modes = None,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    arrows: Any = None,
    ax: Any = None,
    style: Style,
    **labels: Any,
) -> Figure:
    """Every map and the series of each mode, by default of the first three.

    With ``col="mode"``, the modes stand side by side. The two variables that `arrows` names are
    drawn over the first map, and get none of their own unless there is no other.
    """
    given = model
    model, schema = open_model(given, "plot.modes()")
    columns = ModeMaps.of_each_grid(model, schema, output, labels, variable)
    winds = vectors_of(arrows, model, columns[0].output, Stippling())
    drawn_as_arrows = named_components(arrows)
    columns = [each for each in columns if each.variable not in drawn_as_arrows] or columns[:1]
    return draw_modes(
        columns, modes, ax, style, *notes_over_modes(winds, arrows, given), winds=winds
    )


def draw_modes(
    columns: list[ModeMaps],
    modes: Modes,
    ax: Any,
    style: Style,
    *notes: str,
    winds: vectors.Vectors | None = None,
) -> Figure:
    model = columns[0].model
    schema = columns[0].schema
    chosen = mode_numbers(model, modes)
    shapes = [column.shape(style) for column in columns]
    rows = arrangement.mode_axes(ax, len(chosen), shapes, style, has_series=bool(schema.samples))
    # A share that several maps hold together stands once, above their series.
    is_joint = len(columns) > 1 and len({column.share_name for column in columns}) == 1
    is_on_series = is_joint and bool(schema.samples)
    for mode, row in zip(chosen, rows, strict=True):
        for column, panel in zip(columns, row, strict=False):
            shown = column.draw(mode, panel, style, has_share=not is_on_series)
            if winds is not None and column is columns[0]:
                vectors.draw(winds.matching(shown), panel, style)
        if schema.samples:
            share = columns[0].share(mode) if is_on_series else ""
            draw_series(model, schema, mode, row[-1], share=share)
    return add_words(model, modes, rows[0, 0], *notes, is_own=ax is None)


def mode_numbers(model: xr.Dataset, modes: Modes) -> list[int]:
    """The numbers of the modes that the user asked for, by default the first few."""
    if modes is None:
        chosen = model.isel({MODE: slice(_DEFAULT_MODE_COUNT)})
    else:
        chosen = select_modes(model, modes, "modes", first=True)
    return chosen[MODE].to_numpy().tolist()
