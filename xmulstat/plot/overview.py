"""The overview of a statistic that each cell has: as many panels as the result needs.

A block is the panels of one variable and one index, which share their units and so a colour bar.
Correlations have no units, so all their blocks share one. Every variable and every index gets its
block. If a block cannot have a panel for every lag or group, the caption says which it lacks.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ..labels import results
from . import arrangement, canvas, captions, geography, maps, panels, scales, sheet, vectors
from .calls import figure_call
from .canvas import Axes, Figure
from .captions import INDEX
from .components import named_components, other_source, vectors_of
from .statistic import Statistic, Stippling, chosen_variable
from .style import FACETS, MAP, Style
from .vectors import Vectors

# What a panel shows: the cells at one lag, curves along the lag, or whatever suits the result.
Form = Literal["cells", "curves", "auto"]

# A block has at most so many panels, and so many labels of one dimension.
_MAX_PANELS = 24
_MAX_LABELS = 12
_MAX_LABELS_OF = {"lag": 5, "hour": 4}
# The last label of these comes just before the first.
_CYCLIC_DIMS = ("dayofyear", "hour", "month")

# From so many lags on, they are an axis of curves or of a Hovmöller diagram.
_MIN_LAGS_OF_AXIS = 3
# This stands for the variables of x among the labels of a panel, since INDEX is those of y.
_X_VARIABLE = "variable of x"


class _Block(NamedTuple):
    """`labels` has the selection of each panel, and `apart` the dimensions of its one index."""

    statistic: Statistic
    name: str
    labels: list[dict[str, Any]]
    counts: arrangement.Counts = ()
    is_curves: bool = False
    omitted: str = ""
    apart: tuple[Hashable, ...] = ()

    @property
    def first_panel(self) -> Statistic:
        return self.statistic.select(self.labels[0])

    @property
    def is_coloured(self) -> bool:
        return not self.is_curves and maps.is_coloured(self.first_panel.values)

    def notes(self, style: Style) -> list[str]:
        first = self.first_panel
        of_marks = panels.curve_notes(first) if self.is_curves else panels.cell_notes(first, style)
        return [*of_marks, first.lag_note, self.omitted]

    def facet_labels(self) -> list[dict[Any, Any]]:
        """All that tells each panel from the other panels of the figure."""
        values = self.statistic.values
        of_block = {dim: values[dim].item() for dim in self.apart}
        return [{_X_VARIABLE: self.statistic.variable} | of_block | each for each in self.labels]


class _Request(NamedTuple):
    """`labels` are the caller's selection. All labels of `facets` get a panel."""

    labels: dict[str, Any]
    facets: list[Hashable]
    form: Form
    max_panels: int


def _evenly_spaced_labels(array: xr.DataArray, dim: Hashable, count: int) -> np.ndarray:
    size = array.sizes[dim]
    if dim in _CYCLIC_DIMS:
        positions = np.arange(count) * size // count
    elif count == 1:
        positions = np.array([size // 2])
    else:
        positions = np.linspace(0, size - 1, count).round().astype(int)
    return array[dim].to_numpy()[positions]


def _label_counts(sizes: dict[Hashable, int], max_panels: int) -> dict[Hashable, int]:
    """How many labels of each dimension get a panel. Lags give way before groups do."""
    counts = {
        dim: min(size, _MAX_LABELS_OF.get(str(dim), _MAX_LABELS)) for dim, size in sizes.items()
    }
    while math.prod(counts.values()) > max_panels:
        if counts.get("lag", 1) > 1:
            counts["lag"] -= 1 + counts["lag"] % 2  # An odd count keeps the middle one.
        else:
            counts[max(counts, key=lambda dim: counts[dim])] -= 1
    return counts


def _shown_dims(statistic: Statistic, form: Form) -> tuple[Hashable, ...]:
    """The dimensions within one panel of cells."""
    array = statistic.values
    # With no cells, a panel shows the groups themselves.
    dims = maps.map_dims(array, statistic.added_dims) or maps.map_dims(array)
    one_panel = array.isel({dim: 0 for dim in array.dims if dim not in dims})
    is_line = one_panel.squeeze().ndim == 1 and not maps.is_coloured(one_panel)
    if form == "auto" and is_line and array.sizes.get("lag", 0) >= _MIN_LAGS_OF_AXIS:
        return ("lag", *dims)
    return dims


def _suits_curves(statistic: Statistic) -> bool:
    """A few stations at one or two lags show more on maps."""
    is_on_globe = geography.find_lon_lat(statistic.values) is not None
    is_short = statistic.values.sizes.get("lag", _MIN_LAGS_OF_AXIS) < _MIN_LAGS_OF_AXIS
    return statistic.has_few_curves and not (is_on_globe and is_short)


def _plan_block(statistic: Statistic, name: str, request: _Request) -> _Block:
    """A dimension with a list of the caller's labels has a panel for each of them."""
    array = statistic.values
    facets = [dim for dim in request.facets if dim in array.dims]
    rest = statistic.select({str(dim): array[dim].to_numpy()[0] for dim in facets})
    is_curves = request.form == "curves" or (request.form == "auto" and _suits_curves(rest))
    shown_dims = rest.values.dims if is_curves else _shown_dims(rest, request.form)
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in shown_dims}
    listed = [*facets, *(dim for dim, label in request.labels.items() if np.ndim(label) > 0)]
    asked = {dim: size for dim, size in sizes.items() if dim in listed}
    free = {dim: size for dim, size in sizes.items() if dim not in listed}
    counts = asked | _label_counts(free, max(request.max_panels // math.prod(asked.values()), 1))
    choices = {dim: _evenly_spaced_labels(array, dim, counts[dim]) for dim in sizes}
    return _Block(
        statistic,
        name,
        arrangement.combinations(choices),
        tuple(counts[dim] for dim in sizes),
        is_curves,
        captions.joined(*(captions.omitted(dim, counts[dim], sizes[dim]) for dim in sizes)),
    )


def _shares_a_panel(statistic: Statistic) -> bool:
    """Indices of one unit share a panel if each has just a bar, or a few curves."""
    units_differ = captions.INDEX_UNITS in statistic.values.coords and "slope" in statistic.output
    only_bars = statistic.values.dims == statistic.index_dims and statistic.values.ndim == 1
    return not units_differ and (only_bars or statistic.has_few_curves)


def _plan_variable(whole: Statistic, request: _Request) -> list[_Block]:
    dims = whole.values.dims
    chosen = whole.select({dim: label for dim, label in request.labels.items() if dim in dims})
    is_faceted = any(dim in request.facets for dim in chosen.index_dims)
    apart = () if _shares_a_panel(chosen) and not is_faceted else chosen.index_dims
    blocks = []
    for of_index in arrangement.combinations({dim: chosen.values[dim].to_numpy() for dim in apart}):
        statistic = chosen.select(of_index)
        name = captions.joined(
            canvas.escape(whole.variable or ""),
            canvas.describe_selection(statistic.values, apart),
            separator=" on " if whole.output == "slope" else " with ",
        )
        blocks.append(_plan_block(statistic, name, request)._replace(apart=apart))
    return blocks


def _on_one_scale(blocks: list[_Block]) -> list[list[int]]:
    """The positions of the blocks on each scale. Only maps of correlations share one."""
    is_correlation = blocks[0].statistic.is_correlation
    together = [at for at, block in enumerate(blocks) if is_correlation and block.is_coloured]
    alone = [[at] for at in range(len(blocks)) if at not in together]
    return [together, *alone] if together else alone


def _draw_blocks(
    blocks: list[_Block],
    axes_by_block: list[list[Axes]],
    winds: Vectors | None,
    style: Style,
    *,
    is_own: bool,
) -> None:
    """Blocks on one scale. In a figure that `is_own`, they share their labels and colour bar."""
    first = blocks[0]
    all_axes = [ax for axes in axes_by_block for ax in axes]
    is_shared = is_own and len(all_axes) > 1
    scale = first.statistic.scale(style, *(block.statistic for block in blocks[1:]))
    for block, axes in zip(blocks, axes_by_block, strict=True):
        for labels, ax in zip(block.labels, axes, strict=True):
            shown = block.statistic.select(labels)
            if block.is_curves:
                panels.draw_curves(shown, ax)
            else:
                coloured = panels.draw_cells(
                    shown,
                    ax,
                    style,
                    scale,
                    has_bar=not is_shared,
                    is_under_arrows=winds is not None,
                )
            if winds is not None:
                vectors.draw(winds.matching(shown.values), ax, style, has_key=ax is all_axes[-1])
    if not is_shared:
        return
    if len({block.statistic.variable for block in blocks}) == 1:
        arrangement.label_outer(all_axes)
    else:
        # Different variables may lie on different grids, and then need their own labels.
        for axes in axes_by_block:
            arrangement.label_outer(axes)
    if first.is_coloured:
        scales.add_shared_bar(coloured, scale, first.statistic.label, all_axes, style)
        return
    direction = "x" if first.first_panel.is_estimates and not first.is_curves else "y"
    for ax in all_axes[1:]:
        getattr(ax, f"share{direction}")(all_axes[0])
    all_axes[0].autoscale(axis=direction)


def _set_titles(block: _Block, axes: list[Axes], fixed: list[Hashable], *, is_named: bool) -> None:
    """`fixed` are the dimensions at one label of which the whole block may have been selected."""
    for labels, ax in zip(block.labels, axes, strict=True):
        shown = block.statistic.select(labels)
        dims = [dim for dim in [*fixed, *labels] if dim != INDEX and dim not in block.apart]
        name = block.name if is_named else ""
        ax.set_title(captions.joined(name, shown.describe(dims), separator=", "), fontsize="medium")


def _with_facets_renamed(style: Style, wholes: list[Statistic]) -> Style:
    """As in a selection, "variable" means those of x if it has any, and "index" those of y."""
    dims = list(dict.fromkeys(dim for whole in wholes for dim in whole.values.dims))
    meanings: dict[Hashable | None, Hashable] = {}
    if INDEX in dims and "index" not in dims:
        meanings["index"] = INDEX
    if wholes[0].variable is not None:
        meanings["variable"] = _X_VARIABLE
    style.require_facets_among(list(dict.fromkeys([*dims, *meanings])))
    return replace(
        style, row=meanings.get(style.row, style.row), col=meanings.get(style.col, style.col)
    )


def _axes(blocks: list[_Block], ax: Any, style: Style) -> list[list[Axes]]:
    """Each block's axes."""
    shapes = []
    for block in blocks:
        shape = maps.shape(block.first_panel.values, style) if block.is_coloured else None
        shapes += [shape] * len(block.labels)
    heights = [None if block.is_curves else panels.height_of(block.first_panel) for block in blocks]
    height = max(filter(None, heights)) if all(heights) else None
    if style.facets:
        labels = [each for block in blocks for each in block.facet_labels()]
        axes = arrangement.facet_axes(ax, labels, shapes, style, height)
    elif ax is None:
        tallest = max(filter(None, shapes), default=None)
        places = arrangement.side_by_side([block.counts for block in blocks], tallest)
        axes = arrangement.new_axes(places, shapes, style, height)
    else:
        axes = arrangement.callers_axes(ax, len(shapes))
    remaining = iter(axes)
    return [list(itertools.islice(remaining, len(block.labels))) for block in blocks]


def _count_labels(blocks: list[_Block], dim: Hashable) -> int:
    return len({label for block in blocks for label in np.ravel(block.statistic.values[dim])})


def _shared_names(blocks: list[_Block]) -> captions.Names:
    x_names = {block.statistic.names.x for block in blocks}
    x = x_names.pop() if len(x_names) == 1 else ""
    first = blocks[0].statistic
    # The indices have a block each, or share a panel, along a dimension that y has brought.
    dims = {*blocks[0].apart, *first.index_dims}
    if first.result.attrs.get("variable_of") == "x":
        dims.discard(INDEX)
    if any(_count_labels(blocks, dim) > 1 for dim in dims):
        return captions.Names(x, captions.EACH_INDEX)
    return captions.Names(x, first.names.y)


def of_statistics(
    wholes: list[Statistic],
    labels: dict[str, Any],
    winds: Vectors | None,
    ax: Any,
    style: Style,
    form: Form,
) -> Figure:
    """The figure of one statistic for each variable."""
    result = wholes[0].result
    canvas.select_labels(result, labels)
    style = _with_facets_renamed(style, wholes)
    max_panels = _MAX_PANELS if ax is None else max(_MAX_LABELS, np.size(ax) // len(wholes))
    request = _Request(labels, style.facets, form, max_panels)
    blocks = [block for whole in wholes for block in _plan_variable(whole, request)]

    is_own = ax is None
    axes = _axes(blocks, ax, style)
    for positions in _on_one_scale(blocks):
        together = [blocks[at] for at in positions]
        _draw_blocks(together, [axes[at] for at in positions], winds, style, is_own=is_own)
    for block, block_axes in zip(blocks, axes, strict=True):
        fixed = [*labels, *block.statistic.added_dims]
        _set_titles(block, block_axes, fixed, is_named=len(blocks) > 1 or not is_own)
    notes = [note for block in blocks for note in block.notes(style)]
    if winds is not None:
        shown = [block.statistic.select(each) for block in blocks for each in block.labels]
        notes += [*(other_source(winds, each) for each in shown), winds.note(*notes)]
    sheet.add_caption(axes[0][0], notes, is_own=is_own)
    figure = axes[0][0].figure
    if is_own:
        # The heading of the caller's figure is the caller's. Ours has the names that blocks share.
        heading = captions.heading(result, wholes[0].output, _shared_names(blocks))
        figure.suptitle(heading, wrap=True)
    return figure


@figure_call(*MAP, "hatch", *FACETS)
def overview(
    result: xr.Dataset,
    ax: Any = None,
    output: str | None = None,
    *,
    variable: Hashable | None = None,
    stipple: str | None = "auto",
    alpha: float = 0.05,
    arrows: Any = None,
    style: Style,
    **labels: Any,
) -> Figure:
    """A map for each variable, index, lag and group, or curves if there is nothing to map."""
    stippling = Stippling(stipple, alpha)
    variable, labels = chosen_variable(result, variable, labels)
    variables = [variable] if variable else results.variable_keys(result)
    # Variables that are drawn as arrows need no colours too, unless there are no others.
    variables = [name for name in variables if name not in named_components(arrows)] or variables
    wholes = [Statistic.from_result(result, name, output, stippling) for name in variables]
    winds = vectors_of(arrows, result, wholes[0].output, stippling)
    return of_statistics(wholes, labels, winds, ax, style, form="auto")
