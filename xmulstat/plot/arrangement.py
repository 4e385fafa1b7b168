"""Where the panels of a figure go.

Panels come in blocks. A block's counts are those of the labels of each dimension that it runs
along, and are () for a single panel. Its panels are listed in C order. A table of places has the
number of the panel at each place, and -1 where there is none.
"""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from . import sheet
from .canvas import Axes
from .sheet import Slot
from .style import Style

Counts = tuple[int, ...]
Labels = Mapping[Any, Any]

# A map that is flatter than this is a strip, which needs the page's whole width.
STRIP = 0.27
# Three maps that are flatter than this would be too small in one row.
_FLAT = 0.6
# In inches: a column is added rather than outgrow this height, which strips may pass.
_COMFORTABLE_HEIGHT = 5.6
_HEIGHT_OF_STRIPS = 8.5
_TITLE_HEIGHT = 0.3
_MAX_COLUMNS = 4
# More strips than this stand side by side after all, so that their modes fit a page.
_MAX_STRIPS = 4
# The shape that is planned for a panel that is no map, and in inches its least and greatest height.
_PLAIN_SHAPE = 0.5
_PLAIN_HEIGHTS = (0.8, 2.2)
_LONE_PLAIN_WIDTH = 5.2
# The caller's axes are two columns if they are more than so many.
_MAX_PANELS_IN_ONE_COLUMN = 5

# In inches: the height of a mode's series, below its maps and beside its map.
_SERIES_BELOW = 0.7
_SERIES_BESIDE = 0.95
# In inches: the height that suits a map beside a series, and the bounds of its width.
_MAP_BESIDE = 1.45
_WIDTHS_OF_MAP_BESIDE = (1.6, 2.8)
# Of maps side by side, the narrowest has at least this share of the widest one's width.
_NARROWEST_SHARE = 0.4


def combinations(choices: Mapping[Hashable, Any]) -> list[dict[str, Any]]:
    """The labels of each panel, from the labels of each dimension."""
    dims = [str(dim) for dim in choices]
    return [dict(zip(dims, each, strict=True)) for each in itertools.product(*choices.values())]


def wrapped(n_panels: int, n_columns: int) -> np.ndarray:
    numbers = np.arange(n_columns * math.ceil(n_panels / n_columns))
    return np.where(numbers < n_panels, numbers, -1).reshape(-1, n_columns)


def in_rows(n_panels: int, shape: float | None, n_beside: int = 1) -> np.ndarray:
    """The places of panels in reading order, in as few columns as keep the figure compact."""
    shape = shape or _PLAIN_SHAPE
    limit = _HEIGHT_OF_STRIPS if shape < STRIP else _COMFORTABLE_HEIGHT
    for n_columns in range(1, min(max(_MAX_COLUMNS // n_beside, 1), n_panels) + 1):
        height = shape * (sheet.PAGE_WIDTH - sheet.MARGIN_WIDTH) / (n_columns * n_beside)
        if math.ceil(n_panels / n_columns) * (height + _TITLE_HEIGHT) <= limit:
            break
    return wrapped(n_panels, math.ceil(n_panels / math.ceil(n_panels / n_columns)))


def _table(counts: Counts, shape: float | None, n_beside: int) -> np.ndarray:
    """The places of a block's panels. With two dimensions, the shorter one gives the columns."""
    lengths = [length for length in counts if length > 1]
    if len(lengths) < 2 or min(lengths) * n_beside > _MAX_COLUMNS + 1:
        return in_rows(math.prod(counts), shape, n_beside)
    table = np.arange(math.prod(counts)).reshape(lengths[0], -1)
    return table if table.shape[0] >= table.shape[1] else table.T


def side_by_side(blocks: Sequence[Counts], shape: float | None) -> np.ndarray:
    """The places of the panels of all blocks."""
    sizes = [math.prod(counts) for counts in blocks]
    if max(sizes) == 1:
        return in_rows(len(blocks), shape)
    tables = [_table(counts, shape, n_beside=len(blocks)) for counts in blocks]
    n_rows = max(len(table) for table in tables)
    columns = []
    for table, first in zip(tables, np.cumsum([0, *sizes[:-1]]), strict=True):
        numbers = np.where(table < 0, -1, table + first)
        columns.append(np.pad(numbers, [(0, n_rows - len(table)), (0, 0)], constant_values=-1))
    return np.hstack(columns)


def _ranks(keys: Sequence[Any]) -> np.ndarray:
    """Number the different keys in the order in which they first come."""
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    return np.array([numbers[key] for key in keys])


def faceted(panels: Sequence[Labels], style: Style) -> np.ndarray:
    """The places that ``col`` and ``row`` ask for. Other labels vary in the direction left free."""
    across = style.col

    def is_across(dim: Hashable) -> bool:
        return dim != style.row if across is None else dim == across

    rows = _ranks([tuple(each[dim] for dim in each if not is_across(dim)) for each in panels])
    columns = _ranks([tuple(each[dim] for dim in each if is_across(dim)) for each in panels])
    places = np.full((rows.max() + 1, columns.max() + 1), -1)
    places[rows, columns] = np.arange(len(panels))
    return places


def _with_wrap(places: np.ndarray, style: Style) -> np.ndarray:
    """As in xarray, ``col_wrap`` gives way if both ``row`` and ``col`` are named."""
    if style.col_wrap is None or len(style.facets) == 2:
        return places
    numbers = places[places >= 0]
    table = wrapped(len(numbers), min(int(style.col_wrap), len(numbers)))
    return np.where(table < 0, -1, numbers[table])


def new_axes(
    places: np.ndarray,
    shapes: Sequence[float | None],
    style: Style,
    height: float | None = None,
    *,
    is_wide: bool = False,
) -> list[Axes]:
    """A new figure's axes, by the panels' numbers.

    `height` is that of a panel that is no map. One column of those is narrow, unless it `is_wide`.
    """
    places = _with_wrap(places, style)
    n_rows, n_columns = places.shape
    slots = []
    for number, shape in enumerate(shapes):
        ((row, column),) = np.argwhere(places == number).tolist()
        slots.append(Slot(row, column, shape))
    is_narrow = n_columns == 1 and not any(shapes) and not is_wide
    width = _LONE_PLAIN_WIDTH if is_narrow else sheet.PAGE_WIDTH
    roomy = min(_PLAIN_SHAPE * width / n_columns, sheet.PAGE_HEIGHT / n_rows - sheet.MARGIN_HEIGHT)
    return sheet.new_panels(slots, style, height or np.clip(roomy, *_PLAIN_HEIGHTS), width=width)


def callers_axes(ax: Any, n_panels: int) -> list[Axes]:
    """The caller's axes. The panels run down each column in turn."""
    n_columns = 2 if n_panels > _MAX_PANELS_IN_ONE_COLUMN and n_panels % 2 == 0 else 1
    return list(sheet.callers_grid(ax, rows=n_panels // n_columns, cols=n_columns).T.flat)


def facet_axes(
    ax: Any,
    panels: Sequence[Labels],
    shapes: Sequence[float | None],
    style: Style,
    height: float | None = None,
    *,
    is_wide: bool = False,
) -> list[Axes]:
    """An axes for each panel's labels, placed as ``col``, ``row`` and ``col_wrap`` say."""
    places = faceted(panels, style)
    if ax is None:
        return new_axes(places, shapes, style, height, is_wide=is_wide)
    places = _with_wrap(places, style)
    grid = sheet.callers_grid(ax, *places.shape)
    return list(grid[places >= 0][np.argsort(places[places >= 0])])


def label_outer(axes: Sequence[Axes]) -> None:
    """Of panels with equal axes, only those at the left and at the foot keep their labels."""
    specs = [ax.get_subplotspec() for ax in axes]
    places = [(spec.rowspan.start, spec.colspan.start) for spec in specs]
    for ax, (row, column) in zip(axes, places, strict=True):
        if (row + 1, column) in places:
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")
        if (row, column - 1) in places:
            ax.tick_params(labelleft=False)
            ax.set_ylabel("")


def widths_for_one_height(shapes: Sequence[float | None]) -> list[float]:
    """The relative widths at which maps side by side are about equally high."""
    widths = 1 / np.array([shape or _PLAIN_SHAPE for shape in shapes])
    return np.maximum(widths / widths.max(), _NARROWEST_SHARE).tolist()


def mode_axes(
    ax: Any, n_modes: int, shapes: Sequence[float | None], style: Style, *, has_series: bool = True
) -> np.ndarray:
    """For each mode, an axes for each of its maps, which have these `shapes`, and then its series.

    A series is always wide. It lies beside a single map or the last of three flat ones, and
    otherwise below the maps. With ``col="mode"`` each mode has a column instead.
    """
    style.require_facets_among(["mode"])
    n_maps = len(shapes)
    all_shapes = [*shapes, *[None] * has_series]
    if ax is not None and style.col is None:
        return sheet.callers_grid(ax, n_modes, len(all_shapes))
    if ax is not None:
        return sheet.callers_grid(ax, len(all_shapes), n_modes).T

    tallest = max(shape or _PLAIN_SHAPE for shape in shapes)
    n_across = (
        1 if tallest < STRIP and n_modes * n_maps <= _MAX_STRIPS else min(n_maps, _MAX_COLUMNS)
    )
    n_across = math.ceil(n_maps / math.ceil(n_maps / n_across))
    ratios = None
    slots: list[Slot] = []
    if style.col is not None:
        heights = [_SERIES_BESIDE] * len(all_shapes)
        for mode in range(n_modes):
            slots += [Slot(row, mode, shape) for row, shape in enumerate(all_shapes)]
    elif n_maps == 1 and has_series and tallest >= STRIP:
        heights = [_SERIES_BESIDE if shapes[0] else _MAP_BESIDE] * n_modes
        map_width = np.clip(_MAP_BESIDE / tallest, *_WIDTHS_OF_MAP_BESIDE)
        ratios = [map_width, sheet.PAGE_WIDTH - 2 * sheet.MARGIN_WIDTH - map_width]
        for mode in range(n_modes):
            slots += [Slot(mode, 0, shapes[0]), Slot(mode, 1)]
    elif n_maps == n_across == 3 and has_series and tallest < _FLAT:
        heights = [_SERIES_BESIDE] * 2 * n_modes
        for number, shape in enumerate(all_shapes * n_modes):
            slots.append(Slot(number // 2, number % 2, shape))
    else:
        if n_maps == n_across > 1:
            ratios = widths_for_one_height(shapes)
        heights = []
        for _ in range(n_modes):
            for number, shape in enumerate(shapes):
                slots.append(Slot(len(heights) + number // n_across, number % n_across, shape))
            heights += [_SERIES_BESIDE] * math.ceil(n_maps / n_across)
            if has_series:
                slots.append(Slot(len(heights), slice(None)))
                heights.append(_SERIES_BELOW)
    axes = sheet.new_panels(slots, style, heights, width_ratios=ratios)
    return np.array(axes, object).reshape(n_modes, -1)
