"""The sketch behind EOFs, as a Dataset that can be saved, merged and finalized.

`eof_moments` reads the data once and returns the sketch of `solvers.sketch_math`, without its
series. The names of the state's variables and attributes belong to the saved format.
"""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..correlation.states import mismatch, on_cells_of
from ..engine import progress
from ..engine.passes import Passes
from ..errors import MulstatValueError, warn
from ..labels import axes, inputs, results, units
from ..labels.inputs import Data, Dim
from ..labels.weights import Weights
from ..models.grids import FeatureLayout
from ..models.schema import MODE, ModelSchema
from ..numerics.arrays import Dims, padded
from ..preprocessing.scaling_math import ScalingOptions
from ..solvers import costs, first_pass
from ..solvers.first_pass import Unread
from ..solvers.sketch_math import Cells
from . import eof_states_math, fitting
from .eof_states_math import State

KIND = "eof_moments"
DIRECTION = "direction"

# A state keeps every cell that has a value, since other states may add to it.
_SCALING = ScalingOptions(standardize=False, center=True, missing="available", min_valid=1, ddof=0)
# A mode is rough if the weakest direction that was kept has this share of its variance.
_ROUGH_SHARE = 0.5
# Weights that agree to this share are the same, also if one was rounded to float32.
_WEIGHT_TOLERANCE = 1e-3


@checks.public
def eof_moments(
    x: Data, dim: Dim = None, *, size: int = costs.DEFAULT_SKETCH_SIZE, weights: Weights = None
) -> xr.Dataset:
    """The state behind approximate EOFs, from one read, to `merge` and `finalize`.

    It holds each cell's mean and variance, and the `size` leading directions of the weighted
    anomalies. So it serves grids whose covariance matrix could never be held. Dask input is
    computed. Each cell must be valid at all samples or at none, apart from empty maps.

    ``finalize(n_modes=10, ddof=1)`` gives a model without series, which `project` can add. Its
    variances are never too large, and together they lack at most its `discarded_variance`.

    Parameters
    ----------
    x, dim, weights
        As in `eof`.
    size : int
        The number of directions to keep. Take several times as many as the modes that you want.

    Returns
    -------
    Dataset
        `sketch` along `direction`, `center`, `sum_of_squares` and `weights`.

    Examples
    --------
    >>> state = sst[:30].mulstat.eof_moments().mulstat.merge(sst[30:].mulstat.eof_moments())
    >>> state.mulstat.finalize(n_modes=3).variance_fraction.values.round(4)
    array([0.6588, 0.1394, 0.0459])
    """
    size = checks.whole_number("size", size, least=1)
    source = inputs.with_samples(inputs.read(x, "x"), dim)
    axes.warn_of_overlap(x, source.time, "x")
    results.require_free([DIRECTION, MODE], source)
    layout = FeatureLayout.from_source(source)
    passes = Passes(local=not source.lazy)

    with progress.shown(KIND):
        cell_weights = fitting.cell_weights(
            passes, weights, argument="weights", source=source, layout=layout
        )
        if math.prod(x.sizes[dim] for dim in source.samples) == 0:
            state = State.of_no_samples(layout.cells, size)
        else:
            matrix = fitting.block_matrix(passes, [source], [layout])
            state = _read(Unread(matrix, cell_weights), size, source.samples)

    is_named = isinstance(x, xr.DataArray) and x.name is not None
    attrs = {
        "sample_dims": list(source.samples),
        "time_dim": str(source.time),
        "name": str(x.name) if is_named else None,
        "weighting": fitting.describe_weights(weights),
        "variables": layout.names,
    }
    return _as_dataset(state, layout, results.coords_on(source.whole, layout.dims), attrs).compute()


def _read(unread: Unread, size: int, sample_dims: Dims) -> State:
    matrix = unread.matrix
    fitting.require_sketch_memory(matrix, size, "size")
    sketching = fitting.sketch_options(matrix, _SCALING, size, np.float64)
    # With whole samples in each task, every cell's maps are exact regressions on the series.
    whole_samples = matrix.has_room_for("samples")
    (field,) = first_pass.read(
        [unread], matrix, _SCALING, sketching, whole="samples" if whole_samples else None
    )
    scaling = field.scaling
    if scaling.n_gappy:
        count = f"x.count({list(sample_dims)})"
        raise MulstatValueError(
            "eof_moments() needs cells that are always valid or always missing, but "
            f"{scaling.n_gappy:,} have gaps. Mask them, as with "
            f"x.where({count} == {count}.max()), or use eof()."
        )
    assert field.sketch is not None
    return State.from_sketch(scaling, field.sketch.maps, size, joined_cells=not whole_samples)


def _as_dataset(
    state: State, layout: FeatureLayout, coords: results.Coords, attrs: dict[str, Any]
) -> xr.Dataset:
    cells = state.cells
    is_valid = np.where(cells.nobs > 0, 1, np.nan)
    # Each array with its long name, and the power of the variable's units that it has.
    arrays = {
        "sketch": (padded(state.maps.T, state.size), "leading directions of the anomalies", 1),
        "center": (cells.mean * is_valid, "mean of each cell", 1),
        "sum_of_squares": (cells.squares, "sum of squares about the mean", 2),
        "weights": (cells.weights, "factor of each cell's anomalies", 0),
    }
    variables: dict[Hashable, xr.Variable] = {}
    for name, (values, long_name, power) in arrays.items():
        parts = layout.split(values, (DIRECTION,) if name == "sketch" else ())
        for grid, part in zip(layout.grids, parts, strict=True):
            in_units = results.units_product((grid.units, power))
            variables[layout.key(grid, name)] = results.output(
                part.dims, part.data, long_name, in_units
            )
    counts = {"n_samples": state.n_samples, "size": state.size, "joined_cells": state.joined_cells}
    return results.build(KIND, variables, coords, attrs | counts)


def _from_dataset(dataset: xr.Dataset, layout: FeatureLayout) -> State:
    center = layout.gather(dataset, "center")
    cells = Cells(
        number=np.arange(layout.cells),
        weights=layout.gather(dataset, "weights"),
        nobs=np.isfinite(center) * float(dataset.attrs["n_samples"]),
        mean=np.nan_to_num(center),
        squares=np.nan_to_num(layout.gather(dataset, "sum_of_squares")),
    )
    return State(
        cells=cells,
        maps=np.nan_to_num(layout.gather(dataset, "sketch").T),
        n_samples=int(dataset.attrs["n_samples"]),
        joined_cells=bool(dataset.attrs["joined_cells"]),
        size=dataset.sizes[DIRECTION],
    )


def _recorded(state: xr.Dataset) -> dict[str, Any]:
    """The attributes that describe a state's data, and so also those of its model."""
    names = ("sample_dims", "time_dim", "name", "weighting", "variables")
    return {name: state.attrs.get(name) for name in names}


def _require_same_grids(layout: FeatureLayout, other: FeatureLayout) -> None:
    names = {grid.name for grid in layout.grids}
    if names != {grid.name for grid in other.grids}:
        raise mismatch("variables", f"variables={layout.names}", f"variables={other.names}")
    other_grids = {grid.name: grid for grid in other.grids}
    for grid in layout.grids:
        theirs = other_grids[grid.name]
        if set(grid.sizes) != set(theirs.sizes):
            dims, their_dims = (f"the dimensions {tuple(each.sizes)}" for each in (grid, theirs))
            raise mismatch("their grid", dims, their_dims)
        if units.differ(grid.units, theirs.units):
            raise mismatch("units", grid.units, theirs.units)


def _merged(state: State, other: State) -> State:
    if state.size != other.size:
        raise mismatch("size", f"size={state.size}", f"size={other.size}")
    if state.n_samples == 0 or other.n_samples == 0:
        return other if other.n_samples else state
    is_valid = state.cells.nobs > 0
    n_gappy = np.count_nonzero(is_valid != (other.cells.nobs > 0))
    if n_gappy:
        raise MulstatValueError(
            f"The states differ in their masks: {n_gappy:,} cells are valid in one and missing in "
            "another. Mask those cells at all times, or use eof(), which allows for gaps."
        )
    weights = state.cells.weights[is_valid]
    differences = np.abs(weights - other.cells.weights[is_valid])
    if (differences > _WEIGHT_TOLERANCE * weights.max(initial=0)).any():
        raise MulstatValueError("The states differ in their weights. Make them with the same call.")
    return state.merged(other)


def merge(state: xr.Dataset, *others: xr.Dataset) -> xr.Dataset:
    """Join states of `eof_moments`."""
    layout = FeatureLayout.from_model(state)
    coords = results.coords_on(state, layout.dims)
    merged = _from_dataset(state, layout)
    for other in others:
        _require_same_grids(layout, FeatureLayout.from_model(other))
        # The directions of two states have nothing to do with each other, and are not matched.
        other = on_cells_of(state, other, group_dim=DIRECTION)
        coords = results.joined_coords(coords, results.coords_on(other, layout.dims))
        merged = _merged(merged, _from_dataset(other, layout))
    return _as_dataset(merged, layout, coords, _recorded(state))


def finalize(dataset: xr.Dataset, given: dict[str, Any]) -> xr.Dataset:
    """The EOF model of a state of `eof_moments`."""
    checks.known_options("finalize() of eof_moments", given, ("n_modes", "ddof"))
    truncation = fitting.read_truncation(given.get("n_modes"), spectrum=False)
    ddof = checks.whole_number("ddof", given.get("ddof", 1))
    layout = FeatureLayout.from_model(dataset)
    state = _from_dataset(dataset, layout)
    found = eof_states_math.model(state, truncation, replace(_SCALING, ddof=ddof))
    if found.weakest_share > _ROUGH_SHARE:
        warn(
            f"The state keeps {state.size} directions, of which the weakest has "
            f"{found.weakest_share:.0%} of the variance of the last mode. So the last modes are "
            "rough and their variances too small. Ask for fewer modes, or make the states with a "
            "larger size."
        )
    attrs = _recorded(dataset) | {
        "standardize": False,
        "center": True,
        "ddof": ddof,
        "solver": "sketch",
        "n_samples": state.n_samples,
    }
    coords = results.coords_on(dataset, layout.dims)
    schema = ModelSchema(kind="eof", fields=(layout,), samples={}, coords=coords, attrs=attrs)
    return schema.build(found.arrays)
