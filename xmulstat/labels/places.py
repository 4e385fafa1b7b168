"""A cell is a place. Two sets of cells are matched by their labels, and never by their order.

`match` finds where each cell of one set lies in another. It sees through a flipped latitude, the
other longitude convention, rounded coordinates, reordered stations, a stacked index and 2-D
latitudes and longitudes. `on_same_cells` then reorders the data lazily, or refuses other places.

Dimensions are matched one at a time, unless a coordinate ties them together.
"""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import xarray as xr

from ..errors import AlignmentError, warn
from ..numerics.arrays import Dims
from . import cell_labels, cell_matching, cf, places_math
from .cell_labels import FULL_CIRCLE, Data, Label, Trust
from .cell_matching import Indexers, Match, Tables

D = TypeVar("D", xr.DataArray, xr.Dataset)
# The names of `like` and of the data, for messages.
Owners = tuple[str, str]

# A station lies at most this many degrees from the point that stands for it on a coarse grid.
_NEARBY_DEGREES = 4
_SPATIAL_NAMES = ("x", "y", "rlat", "rlon", "station", "site", "cell", "point", "location")


def _tied(dims: Dims, labels: list[Label]) -> list[Dims]:
    """The dimensions in groups, such that each label lies within one group."""
    groups = [{dim} for dim in dims]
    for label in labels:
        touched = [group for group in groups if group & set(label.dims)]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    in_order = [tuple(dim for dim in dims if dim in group) for group in groups]
    return sorted(in_order, key=lambda group: dims.index(group[0]))


def _as_nearby_points(labels: list[Label], failed: Match, owners: Owners) -> Match | None:
    """Stations against the grid points that were picked for them, or against another survey."""
    positions = sorted(
        (each for each in labels if each.trust is Trust.POSITION),
        key=lambda each: each.is_longitude,
    )
    if len(failed.dims) != 1 or [each.is_longitude for each in positions] != [False, True]:
        return None
    rest = cell_matching.by_labels(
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
        found = cell_matching.by_labels(own, sizes)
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


def _in_our_convention(axis: Match, code: str) -> str:
    """The method calls that give the data's longitudes the range of those of `like`, if need be."""
    (dim,) = axis.dims
    (label,) = axis.labels
    ours, theirs = (side.to_numpy() for side in label.values)
    # The circle is cut opposite to the middle of our longitudes.
    west = (ours.min() + ours.max() - FULL_CIRCLE) / 2
    if not label.is_longitude or (west <= theirs.min() and theirs.max() < west + FULL_CIRCLE):
        return ""
    wrapped = f"({code}[{dim!r}] {-west:+g}) % 360 {west:+g}"
    return f".assign_coords({dim}={wrapped}).drop_duplicates({dim!r})"


def _onto_axes(matches: list[Match], owners: Owners, *, interpolate: bool = True) -> str | None:
    """The expression that brings the data onto the cells of `like`, if those have plain axes."""
    if any([label.names for label in axis.labels] != [axis.dims * 2] for axis in matches):
        return None
    target, code = map(_code_name, owners)
    expression = code
    for axis in matches:
        (dim,) = axis.dims
        onto = f"{dim}={target}[{dim!r}].values"
        if not axis.labels[0].is_measured:
            expression += f".reindex({onto})"
            continue
        expression += f"{_in_our_convention(axis, code)}.sortby({dim!r})"
        if interpolate and not _is_another_region(axis):
            expression += f".interp({onto})"
        else:
            # The points are the same, and interpolating between them would spread the gaps.
            (tolerance,) = Tables(axis.labels, axis.sizes).tolerance
            expression += f".reindex({onto}, method='nearest', tolerance={tolerance:.2g})"
    return expression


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
