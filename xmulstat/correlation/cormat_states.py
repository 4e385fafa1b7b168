"""The states behind a matrix: every cell of x paired with every cell of x, or of y.

The matrix of x with itself is called square here, and that of x with y a cross matrix. Either
way the columns get dimensions of their own, and then the pair moments are those of `cor` for two
fields that share no dimension. `cormat` finalizes the states, and `matrix_moments` saves them.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from ..engine import driver, resources
from ..engine.steps import Operand, Step
from ..labels import inputs, naming, pairs, results
from ..labels.inputs import Data, Dim, Series
from ..labels.pairs import Pairs
from ..labels.weights import SampleWeights
from ..numerics import moments
from ..numerics.arrays import Dims
from ..numerics.pairing import Layout
from . import cormat_math
from .paired import MOMENT, Marginals, Paired, States, pairing_attrs

# Each entry of a matrix has its value and its count of pairs, of 8 bytes each.
_ENTRY_BYTES = 16


@dataclass(frozen=True, eq=False)
class MatrixStates:
    """All that is needed to finalize a matrix.

    Attributes
    ----------
    states
        The pair moments of the rows with the columns, and the marginal moments of each.
    all_samples
        The moments of two series of zeros. Only their Σf and Σfw are used, to count the samples.
    complete_samples
        The same, over the samples that have no gap in any cell.
    coords
        The labels of the rows and of the columns.
    attrs
        How the samples were paired, which dimensions are `row_dims` and `column_dims`, and
        whether the matrix is `cross` and its samples were deleted `listwise`.
    """

    states: States
    all_samples: Operand
    complete_samples: Operand
    coords: results.Coords
    attrs: dict[str, Any]


def match_samples(
    x: Data,
    y: Series | None,
    dim: Dim,
    *,
    sample_weights: SampleWeights,
    frequencies: Series | None,
    align: str,
) -> Pairs:
    """Pair the samples of x with those of y or, without y, with themselves."""
    if y is None:
        x_source = inputs.with_samples(inputs.read(x, "x"), dim)
        y_source = x_source
    else:
        x_source, y_source = pairs.read_two(x, y, dim)
    return pairs.match(
        x_source, y_source, align=align, frequencies=frequencies, sample_weights=sample_weights
    )


def _as_columns(y: xr.DataArray, features: Dims, rows: xr.DataArray) -> xr.DataArray:
    """y under names that the rows do not use: even one grid needs two sets of dimensions."""
    coords = results.coords_on(y, features)
    scalars = {name: coord for name, coord in y.coords.variables.items() if not coord.dims}
    on_grid = {name: coord for name, coord in coords.items() if coord.dims}
    row_labels = naming.Labels(rows.sizes, dict(rows.coords.variables))
    renaming = naming.rename_clashes(
        naming.Labels({dim: y.sizes[dim] for dim in features}, on_grid),
        row_labels,
        never_shared=row_labels.names,
        reserved=[*y.dims, *y.coords],
    )
    return xr.DataArray(renaming.variable(y.variable), scalars | renaming.coords(on_grid))


def _require_matrix_fits(paired: Paired) -> None:
    _, n_rows, n_columns = paired.layout.counts({**paired.x.sizes, **paired.y.sizes})
    resources.require_memory(
        _ENTRY_BYTES * n_rows * n_columns,
        what=f"A matrix of {n_rows:,} × {n_columns:,} cells",
        remedy="Chunk the input with .chunk() and write the lazy result with .to_zarr(), use eof()",
    )


def _samples_only(matched: Pairs) -> Layout:
    """The layout of two single series."""
    return Layout(samples=matched.samples, shared=(), x_only=(), y_only=())


def _gaps_by_sample(values: Operand, sample_dims: Dims) -> Operand:
    """For each sample, the number of blocks in which it has a gap: 0 if it is complete."""
    samples = tuple(dim for dim in values.dims if dim in sample_dims)
    cells = tuple(dim for dim in values.dims if dim not in sample_dims)
    step = Step(functools.partial(cormat_math.has_gap, samples, cells), (values,))
    return driver.map_reduce(step, moments.add, over=cells, keep=samples)


def _without_incomplete_samples(paired: Paired, cross: bool) -> Paired:
    """Listwise deletion: leave out every sample that has a gap in some cell of x or of y."""
    matched = paired.pairs
    x_gaps = _gaps_by_sample(matched.x_operand(paired.x), matched.samples)
    if cross:
        y = inputs.operand(paired.y).renamed({matched.y.time: matched.time})
        y_gaps = matched.windowed(_gaps_by_sample(y, matched.samples))
    else:
        y_gaps = x_gaps
    find_codes = functools.partial(cormat_math.listwise_codes, _samples_only(matched))
    codes = driver.map_blocks(Step(find_codes, (x_gaps, y_gaps)), keep=matched.samples)
    return replace(paired, codes=codes)


def _square_marginals(paired: Paired) -> Marginals:
    """The marginal moments of a square matrix, summed once.

    Its columns are its rows under other names. So their moments are the rows' moments, moved
    from the fields of x to those of y.
    """
    rows = paired.x_marginal()
    column_dims = paired.layout.y_only
    renamed = replace(rows, dims=(MOMENT, *column_dims))
    swap = Step(cormat_math.swap_x_and_y, (renamed,), new={MOMENT: len(moments.FIELDS)})
    return Marginals(x=rows, y=driver.map_blocks(swap, keep=column_dims))


def build_states(matched: Pairs, *, cross: bool, listwise: bool, align: str) -> MatrixStates:
    """The states of a matrix. The samples are counted here, but no cell's moments are summed."""
    rows = inputs.stack_variables(matched.x)
    y = inputs.stack_variables(matched.y) if cross else rows
    y_features = matched.y.features(y)
    paired = Paired(matched, rows, _as_columns(y, y_features, rows))
    if not (matched.x.lazy or matched.y.lazy):
        _require_matrix_fits(paired)

    # Every rule reports the number of incomplete samples, but only listwise deletion drops them.
    complete = _without_incomplete_samples(paired, cross)
    used = complete if listwise else paired
    states = used.states()
    if not cross:
        states = replace(states, marginals=functools.partial(_square_marginals, used))

    column_dims = paired.layout.y_only
    old_and_new_names = zip(y_features, column_dims, strict=True)
    attrs = pairing_attrs(matched, align) | {
        "row_dims": list(paired.layout.x_only),
        "column_dims": list(column_dims),
        "y_renamed": [(old, new) for old, new in old_and_new_names if old != new],
        "cross": cross,
        "listwise": listwise,
        "variables": None,  # A Dataset's variables share one matrix, and prefix no output.
    }
    return MatrixStates(
        states=states,
        all_samples=paired.count_samples(),
        complete_samples=complete.count_samples(),
        coords=paired.coords,
        attrs=attrs,
    )
