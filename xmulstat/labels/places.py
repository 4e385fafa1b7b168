"""A cell is a place. Two sets of cells are matched by their labels, and never by their order.

`match` finds where each cell of one set lies in another. It sees through a flipped latitude, the
other longitude convention, rounded coordinates, reordered stations, a stacked index and 2-D
latitudes and longitudes. `on_same_cells` then reorders the data lazily, or refuses other places.

Dimensions are matched one at a time, unless a coordinate ties them together.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from ..errors import AlignmentError, warn
from ..numerics.arrays import Array, Dims, as_slice
from . import cell_labels, cf, places_math
from .cell_labels import FULL_CIRCLE, Data, Label, Trust

D = TypeVar("D", xr.DataArray, xr.Dataset)
Indexers = dict[Hashable, slice | Array | xr.Variable]
# The names of `like` and of the data, for messages.
Owners = tuple[str, str]

# A station lies at most this many degrees from the point that stands for it on a coarse grid.
_NEARBY_DEGREES = 4
_SPATIAL_NAMES = ("x", "y", "rlat", "rlon", "station", "site", "cell", "point", "location")


@dataclass(frozen=True, eq=False)
class Match:
    """How the cells along some tied dimensions lie in the data."""

    # The lengths of those dimensions in `like`, and in the data.
    sizes: tuple[dict[Hashable, int], dict[Hashable, int]]
    # The labels that decided.
    labels: list[Label]
    # For each cell of `like`, in its shape, the flat position in the data, or -1.
    found: Array
    # Whether the data have cells that `like` has not.
    has_more: bool

    @property
    def dims(self) -> Dims:
        return tuple(self.sizes[0])

    @property
    def is_complete(self) -> bool:
        return not self.has_more and bool(np.all(self.found >= 0))

    @property
    def is_a_box(self) -> bool:
        """Whether some cells were found, and they are all those of some rows and columns."""
        is_found = self.found >= 0
        lengths = [len(np.unique(index)) for index in np.nonzero(is_found)]
        return bool(is_found.any() and is_found.sum() == np.prod(lengths))

    def along_each_dim(self) -> list[Array] | None:
        return places_math.along_each_axis(self.found, tuple(self.sizes[1].values()))

    def indexers(self) -> Indexers:
        """What takes the data to the cells of `like`. A slice, where it can be, copies nothing."""
        by_dim = self.along_each_dim()
        if by_dim is not None:
            return {
                dim: as_slice(np.maximum(each, 0))
                for dim, each in zip(self.dims, by_dim, strict=True)
            }
        by_cell = np.unravel_index(np.maximum(self.found, 0), tuple(self.sizes[1].values()))
        return {
            dim: xr.Variable(self.dims, each) for dim, each in zip(self.dims, by_cell, strict=True)
        }


class _Tables:
    """Some labels of both sets of cells, with a row for each cell."""

    def __init__(self, labels: list[Label], sizes: tuple[dict[Hashable, int], ...]) -> None:
        self.labels = labels
        self.ours = cell_labels.columns(labels, 0, sizes[0])
        self.theirs = cell_labels.columns(labels, 1, sizes[1])
        self.periods = np.array([FULL_CIRCLE if label.is_longitude else 0 for label in labels])
        self.tolerance = places_math.tolerances(
            self.ours,
            self.theirs,
            is_measured=np.array([label.is_measured for label in labels]),
            is_position=np.array([label.trust is Trust.POSITION for label in labels]),
        )

    def agree(self, order: Array | slice = slice(None)) -> bool:
        return places_math.agree(self.ours, self.theirs[order], self.tolerance, self.periods)

    def find(self) -> tuple[Array, Array]:
        return places_math.find_rows(self.ours, self.theirs, self.tolerance, self.periods)

    def theirs_are_all_found(self) -> bool:
        found, _ = places_math.find_rows(self.theirs, self.ours, self.tolerance, self.periods)
        return bool(np.all(found >= 0))


def _tied(dims: Dims, labels: list[Label]) -> list[Dims]:
    """The dimensions in groups, such that each label lies within one group."""
    groups = [{dim} for dim in dims]
    for label in labels:
        touched = [group for group in groups if group & set(label.dims)]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return sorted(
        (tuple(dim for dim in dims if dim in group) for group in groups),
        key=lambda g: dims.index(g[0]),
    )


def _by_labels(
    labels: list[Label], sizes: tuple[dict[Hashable, int], dict[Hashable, int]]
) -> Match:
    """Match by the most trusted labels, and add others for as long as some cells look alike."""
    shape = tuple(sizes[0].values())
    in_order = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    same_shape = sizes[0] == sizes[1]
    covering = [
        [label for label in labels if label.trust <= least]
        for least in (Trust.NAME, Trust.COUNTER, Trust.OTHER)
    ]
    # Counters that agree say nothing, since any two files that count their cells have them.
    others = [label for label in labels if label.trust is not Trust.COUNTER]
    covering.insert(1, others)
    result = Match(sizes, [], in_order if same_shape else np.full(shape, -1), not same_shape)
    for chosen in filter(None, covering):
        tables = _Tables(chosen, sizes)
        found, is_tied = tables.find()
        if same_shape and tables.agree():
            result = Match(sizes, chosen, in_order, has_more=False)
            if not is_tied.any() or len(chosen) == len(labels):
                return result
            continue
        if result.labels and result.is_complete and np.any(found < 0):
            break  # Lesser labels may tell look-alike cells apart, but cannot overrule better ones.
        # The same meridian may be there twice, as 0 and 360, and either will do.
        is_tied &= not all(label.is_longitude for label in chosen)
        found = np.where(is_tied, -1, found).reshape(shape)
        result = _completed(Match(sizes, chosen, found, not tables.theirs_are_all_found()), tables)
        if result.is_complete or not is_tied.any():
            return result
    return result


def _completed(match: Match, tables: _Tables) -> Match:
    """Place the look-alike cells of a grid, such as its halo, by their rows and columns."""
    if len(match.dims) == 1 or match.sizes[0] != match.sizes[1]:
        return match
    by_dim = match.along_each_dim()
    if by_dim is None or any(np.any(each < 0) for each in by_dim):
        return match
    found = np.ravel_multi_index(np.ix_(*by_dim), match.found.shape)
    return (
        Match(match.sizes, match.labels, found, has_more=False)
        if tables.agree(found.ravel())
        else match
    )


def _as_nearby_points(labels: list[Label], failed: Match, owners: Owners) -> Match | None:
    """Stations against the grid points that were picked for them, or against another survey."""
    positions = sorted(
        (each for each in labels if each.trust is Trust.POSITION),
        key=lambda each: each.is_longitude,
    )
    if len(failed.dims) != 1 or [each.is_longitude for each in positions] != [False, True]:
        return None
    rest = _by_labels(
        [each for each in labels if each.trust in (Trust.NAME, Trust.COUNTER)], failed.sizes
    )
    if not rest.is_complete:
        return None
    ours = cell_labels.columns(positions, 0, failed.sizes[0])
    theirs = cell_labels.columns(positions, 1, failed.sizes[1])[rest.found]
    if not places_math.are_nearby(ours, theirs, _NEARBY_DEGREES):
        return None
    if not any(each.trust is Trust.NAME for each in rest.labels):
        warn(
            f"The points along {failed.dims[0]!r} of {owners[0]} and of {owners[1]} lie near each "
            "other, but not at the same places. They were paired in their order. If that is what "
            f"you mean, pass {_dropping(positions, owners)}."
        )
    return rest


def match(like: Data, data: Data, dims: Iterable[Hashable], owners: Owners) -> list[Match]:
    """Where the cells of `like` lie in `data`. Dimensions that are already alike are left out."""
    dims = tuple(dims)
    labels = cell_labels.shared_labels(like, data, dims)
    matches = []
    for group in _tied(dims, labels):
        sizes = ({dim: like.sizes[dim] for dim in group}, {dim: data.sizes[dim] for dim in group})
        own = [label for label in labels if set(label.dims) <= set(group)]
        if not own and sizes[0] == sizes[1]:
            continue
        if 0 in (*sizes[0].values(), *sizes[1].values()):
            own = []
        found = _by_labels(own, sizes)
        if not found.is_complete:
            found = _as_nearby_points(own, found, owners) or found
        matches.append(found)
    return matches


def indexers(matches: list[Match]) -> Indexers:
    return {dim: index for each in matches for dim, index in each.indexers().items()}


def without_index(data: D, dims: Iterable[Hashable]) -> D:
    """The data without their own labels of these dimensions, stacked or not."""
    indexed = [name for name in data.xindexes if set(data[name].dims) & set(dims)]
    return data.drop_vars(indexed)


def reordered(data: D, matches: list[Match]) -> D:
    chosen = {dim: index for dim, index in indexers(matches).items() if dim in data.dims}
    by_cell = [dim for dim, index in chosen.items() if isinstance(index, xr.Variable)]
    return without_index(data, by_cell).isel(chosen)


def on_same_cells(data: D, *, like: Data, dims: Iterable[Hashable], owners: Owners) -> D:
    """`data` with its cells along `dims` in the order of those of `like`. Nothing is loaded.

    The cells keep their own labels, which may be rounded otherwise or lie 360 degrees away.
    """
    matches = match(like, data, dims, owners)
    require_complete(matches, like, data, owners)
    return reordered(data, matches)


def is_spatial(data: Data, dim: Hashable) -> bool:
    """Whether the samples along a dimension are places, as in a pattern correlation."""
    if cf.is_time(data, dim):
        return False
    along = {
        name: each for name, each in cell_labels.variables_of(data).items() if dim in each.dims
    }
    if any(cf.holds_dates(each) for each in along.values() if each.ndim == 1):
        return False  # A ship's track, or a stacked ensemble.
    has_position = any(cell_labels.role_of(name, each) for name, each in along.items())
    has_names = dim not in data.coords and any(each.dtype.kind in "USOT" for each in along.values())
    return has_position or has_names or str(dim).lower() in _SPATIAL_NAMES


def _code_name(owner: str) -> str:
    """What a message calls "the model" is `model` in a line of code."""
    return owner.split()[-1]


def _dropping(labels: list[Label], owners: Owners) -> str:
    return f"{_code_name(owners[1])}.drop_vars({[label.names[1] for label in labels]})"


def _describe(data: Data, match: Match, side: int) -> str:
    """Such as "36 points with lat from -87.5 to 87.5"."""
    text = " × ".join(str(size) for size in match.sizes[side].values()) + " points"
    ranges = []
    for label in match.labels[:2]:
        values = (
            cell_labels.loaded(cell_labels.variables_of(data)[label.names[side]]).to_numpy().ravel()
        )
        if label.is_measured:
            ranges.append(
                f"{label.names[side]} from {np.nanmin(values):g} to {np.nanmax(values):g}"
            )
        else:
            ranges.append(f"{label.names[side]} from {values[0]} to {values[-1]}")
    return f"{text} with {' and '.join(ranges)}" if ranges else text


def _is_another_region(axis: Match) -> bool:
    """Whether the points that were found are neighbours, and not a few that coincide by chance."""
    is_found = axis.found >= 0
    n_runs = np.sum(is_found & ~np.roll(is_found, 1))
    return bool(is_found.all() or (n_runs == 1 and is_found.sum() > 1))


def _onto_axes(matches: list[Match], owners: Owners, *, interpolate: bool = True) -> str | None:
    """The expression that brings the data onto the cells of `like`, if those have plain axes."""
    has_axes = all(
        len(each.dims) == 1 and [label.names for label in each.labels] == [each.dims * 2]
        for each in matches
    )
    if not has_axes:
        return None
    target, code = map(_code_name, owners)
    data_name = code
    measured = [each for each in matches if each.labels[0].is_measured]
    for each in measured:
        (dim,) = each.dims
        ours, theirs = (side.to_numpy() for side in each.labels[0].values)
        west = (ours.min() + ours.max() - FULL_CIRCLE) / 2
        if each.labels[0].is_longitude and (
            theirs.min() < west or theirs.max() >= west + FULL_CIRCLE
        ):
            wrapped = f"({data_name}[{dim!r}] - {west:g}) % 360 + {west:g}".replace(
                "- -", "+ "
            ).replace("+ -", "- ")
            code += f".assign_coords({dim}={wrapped}).drop_duplicates({dim!r})"
        code += f".sortby({dim!r})"
    for each in matches:
        (dim,) = each.dims
        onto = f"{dim}={target}[{dim!r}].values"
        tables = _Tables(each.labels, each.sizes)
        if each not in measured:
            code += f".reindex({onto})"
        elif not interpolate or _is_another_region(each):
            # The same points, but another region. Interpolating would spread the gaps.
            code += f".reindex({onto}, method='nearest', tolerance={tables.tolerance[0]:.2g})"
        else:
            code += f".interp({onto})"
    return code


def _remedy(failed: list[Match], owners: Owners) -> str:
    first = failed[0]
    or_rename = f"or rename {first.dims[0]!r} if it means two things"
    if not first.labels:
        return f"Select the same cells in both, {or_rename}"
    onto_axes = _onto_axes(failed, owners)
    if onto_axes is not None:
        return f"Bring them to one grid with {onto_axes}, {or_rename}"
    remedy = "Regrid one onto the other, or select the same cells in both"
    names = [label.names for label in first.labels if not label.is_measured]
    if len(first.dims) == 1 and names and np.all(first.found >= 0):
        target, code = map(_code_name, owners)
        is_wanted = f"{code}[{names[0][1]!r}].isin({target}[{names[0][0]!r}].values)"
        remedy = f"Select the same cells: {code}.isel({first.dims[0]}={is_wanted}.values)"
    if first.sizes[0] == first.sizes[1]:
        remedy += f". To pair the cells as they come, pass {_dropping(first.labels, owners)}"
    return remedy


def difference(failed: Match, like: Data, data: Data, owners: Owners) -> str:
    dims = repr(failed.dims[0]) if len(failed.dims) == 1 else str(failed.dims)
    return (
        f"The grids differ along {dims}: {owners[0]} has {_describe(like, failed, 0)}, and "
        f"{owners[1]} has {_describe(data, failed, 1)}"
    )


def padding(failed: Match, owners: Owners) -> str:
    """The expression that gives the data the cells of `like`, with gaps where they have none."""
    onto_axes = _onto_axes([failed], owners, interpolate=False)
    return onto_axes or "inputs with the same cells, such as .isel() selects"


def require_complete(matches: list[Match], like: Data, data: Data, owners: Owners) -> None:
    failed = [each for each in matches if not each.is_complete]
    if failed:
        raise AlignmentError(
            f"{difference(failed[0], like, data, owners)}. {_remedy(failed, owners)}."
        )
