"""Cokriging of the variables, of one scale's component, or of its factors.

This module checks the arguments, cuts the targets into blocks and labels the result. Every block
gets all the sites. `cokrige_math` has the equations.
"""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, graphs, resources
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs, results
from ..labels.inputs import Data
from ..models.schema import MODE
from . import cokrige_math, sites
from .cokrige_math import Cokriging, Estimands
from .models import Model

# Up to this many values, one system of all sites is quick to solve, and serves every target.
_MAX_VALUES_FOR_ALL_SITES = 2000
# Beyond that, each target takes this many sites. The nearest ones screen those behind them.
_DEFAULT_NEIGHBOURS = 24
# Targets in memory are cut into blocks of about this many, so that threads can share them.
_TARGETS_PER_BLOCK = 5000
# The memory that is allowed for each entry of a thread's system: ten float64 copies.
_BYTES_PER_SYSTEM_ENTRY = 80
# The variables' correlation matrix is singular if it has an eigenvalue below this.
_MIN_EIGENVALUE = 1e-10


@checks.public
def cokrige(
    model: xr.Dataset,
    data: Data,
    targets: sites.Located,
    *,
    coords: sites.Coords = None,
    mean: Sequence[float] | None = None,
    component: int | Literal["mean"] | None = None,
    factors: bool = False,
    neighbours: int | Literal["all"] | None = None,
) -> xr.Dataset:
    """Estimate the variables at new places, from all variables at the sites.

    Parameters
    ----------
    model : Dataset
        A result of `fit_lmc` or `lmc`.
    data : DataArray or Dataset
        The variables at the sites. Any may be missing. Sites at one place are averaged.
    targets : Dataset, DataArray or dict
        It has the same coordinates: along one dimension for points, or two for a grid.
    coords : sequence of str, optional
        Their names. By default the variogram's, or longitude and latitude.
    mean : sequence of float, optional
        Known means give simple cokriging. Without them it is ordinary.
    component : int or "mean", optional
        Estimate this structure's part of each variable, or the local mean. These add up to
        the variable.
    factors : bool
        Estimate the component's uncorrelated unit-variance factors, along `mode`.
    neighbours : int or "all", optional
        The nearest sites that serve each target. By default all up to 2,000 values, else 24.

    Returns
    -------
    Dataset
        `estimate` and its error `variance`. It is lazy if data or targets are.

    Examples
    --------
    >>> data = xr.DataArray([1.0, 3.0], {"x": [0, 2]})
    >>> model = xmulstat.lmc([("spherical", 5)], [[[1]]])
    >>> model.mulstat.cokrige(data, {"x": [1]}, coords="x").estimate.values.round(6)
    array([[2.]])
    """
    parsed = Model.from_result(model, "cokrige()", ["lmc"])
    coords = coords or results.list_attribute(model, "site_coords")
    observed = sites.read_sites(data, coords=coords, dim=None, owner="data")
    values = _in_model_order(observed.array, parsed)
    std = _model_std(parsed)
    means = _read_means(mean, parsed.n_variables)
    n_nearest = _count_neighbours(neighbours, values.size)
    _require_memory(n_nearest, n_sites=len(observed.xyz), n_variables=parsed.n_variables)
    wanted = sites.find_coordinates(targets, observed.coordinates.names, "targets")
    factors = checks.flag("factors", factors)

    # Standardised variables keep the systems well scaled, whatever the units.
    sills = parsed.sills / np.outer(std, std)
    cokriging = Cokriging(
        structures=parsed.structures,
        sills=sills,
        std=std,
        means=means,
        estimands=_choose_estimands(parsed, sills, std, component=component, factors=factors),
        spherical=observed.coordinates.spherical,
        neighbours=n_nearest,
        target_dims=wanted.template.dims,
    )
    stack = _map_over_targets(cokriging, values, observed.xyz_operand, wanted)

    dim = MODE if factors else parsed.variables.dims[0]
    labels = parsed.variables.coords_along(dim)
    if factors:
        labels[MODE] = results.label(MODE, np.arange(1, parsed.n_variables + 1), "factor")
    options = {
        "variable_dims": [dim],
        "component": component,
        "neighbours": n_nearest,
        "ordinary": mean is None,
    }
    result = results.build(
        "cokrige",
        _outputs(stack, cokriging, dim=dim, data_units=parsed.variables.units, factors=factors),
        coords=results.coords_on(wanted.template, wanted.template.dims),
        options=observed.coordinates.attrs | options,
        new_coords=labels,
    )
    # The targets are always put on dask, as a streamed file is. The result stays lazy only if the
    # user gave something lazy.
    lazy = inputs.read(data, "data").lazy or any(array.chunks for array in wanted.arrays)
    source = inputs.Source("targets", wanted.template, variables={}, lazy=lazy, streamed=True)
    return results.compute_if_streamed(result, "cokrige", source)


def _in_model_order(array: xr.DataArray, model: Model) -> xr.DataArray:
    """The model's variables from the last dimension: by name if possible, else by position."""
    dim = array.dims[-1]
    data_names = list(array[dim].to_numpy())
    labels = model.variables.coords.get(model.variables.dims[0])
    expected: int | list[str]
    if labels is None:
        expected = model.n_variables
        names_conflict = False
    else:
        model_names = labels.to_numpy()
        if set(model_names) <= set(data_names):
            return array.isel({dim: [data_names.index(name) for name in model_names]})
        expected = [str(name) for name in model_names]
        # A single variable cannot be taken for another, whatever it is called.
        names_conflict = dim in array.coords and model.n_variables > 1
    if len(data_names) != model.n_variables or names_conflict:
        raise MulstatValueError(
            f"The model has the variables {expected}, but data has "
            f"{[str(name) for name in data_names]}. Pass the same, with NaN for gaps."
        )
    return array


def _model_std(model: Model) -> np.ndarray:
    """The variables' standard deviations. A model that makes every system singular is refused."""
    covariance = model.sills.sum(axis=0)
    std = np.sqrt(covariance.diagonal())
    if std.min() == 0 or np.linalg.eigvalsh(covariance / np.outer(std, std))[0] < _MIN_EIGENVALUE:
        raise MulstatValueError(
            "The model is singular: a variable is constant, or a combination of the others. Leave "
            "it out."
        )
    return std


def _read_means(mean: Sequence[float] | None, n_variables: int) -> np.ndarray | None:
    if mean is None:
        return None
    if np.shape(mean) != (n_variables,):
        raise MulstatValueError(
            f"mean must have one number for each of the {n_variables} variables, not {mean!r}."
        )
    return np.array([checks.number("Each mean", value) for value in np.asarray(mean)])


def _count_neighbours(neighbours: int | Literal["all"] | None, n_values: int) -> int | None:
    """How many sites serve each target, or None for all of them."""
    if neighbours == "all":
        return None
    if neighbours is not None:
        return checks.whole_number("neighbours", neighbours, 1)
    if n_values <= _MAX_VALUES_FOR_ALL_SITES:
        return None
    return _DEFAULT_NEIGHBOURS


def _require_memory(n_nearest: int | None, *, n_sites: int, n_variables: int) -> None:
    """Refuse systems so large that the threads could not hold one each."""
    n_used = n_sites if n_nearest is None else min(n_nearest, n_sites)
    n_values = n_used * n_variables
    resources.require_memory(
        _BYTES_PER_SYSTEM_ENTRY * n_values**2 * resources.threads(),
        f"A cokriging system of {n_values:,} values",
        "Set a smaller neighbours=",
    )


def _choose_estimands(
    model: Model,
    standardised_sills: np.ndarray,
    std: np.ndarray,
    *,
    component: int | Literal["mean"] | None,
    factors: bool,
) -> Estimands:
    if factors and component in (None, "mean"):
        raise MulstatValueError("factors=True needs the number of a structure as component=.")
    if component is None:
        return Estimands.for_variables(standardised_sills)
    if component == "mean":
        return Estimands.for_means(standardised_sills)

    number = checks.whole_number("component", component, 1)
    n_structures = len(model.structures)
    if number > n_structures:
        raise MulstatValueError(
            f"component must be 'mean' or a structure from 1 to {n_structures}, not {component}."
        )
    if factors:
        return Estimands.for_factors(model.sills, number - 1, std)
    return Estimands.for_component(standardised_sills, number - 1)


def _in_blocks(coordinate: xr.DataArray) -> Operand:
    """A coordinate of the targets on dask: in its own chunks, or else in runs of whole rows."""
    if coordinate.chunks:
        return Operand(coordinate.data, coordinate.dims)
    chunks: tuple[int, ...] = ()
    if coordinate.ndim > 0:
        n_rows = _TARGETS_PER_BLOCK * coordinate.shape[0] // max(coordinate.size, 1)
        chunks = (max(n_rows, 1), *coordinate.shape[1:])
    return Operand(graphs.chunked(coordinate.data, chunks), coordinate.dims)


def _map_over_targets(
    cokriging: Cokriging, values: xr.DataArray, site_xyz: Operand, targets: sites.Coordinates
) -> np.ndarray:
    """The lazy outputs of `cokriging`, as (output, estimand, *the targets' dimensions)."""
    # Sites and targets may have dimensions of one name. Renamed, the sites' are not cut up with
    # the targets', and reach every task whole.
    data = inputs.operand(values).renamed({dim: ("data", dim) for dim in values.dims})
    step = Step(
        cokriging,
        (data, site_xyz, *(_in_blocks(coordinate) for coordinate in targets.arrays)),
        {"mulstat output": cokrige_math.N_OUTPUTS, "mulstat variable": len(cokriging.std)},
    )
    return driver.map_blocks(step, cokriging.target_dims).data


def _outputs(
    stack: np.ndarray, cokriging: Cokriging, *, dim: Hashable, data_units: str, factors: bool
) -> dict[str, xr.Variable]:
    """Undo the standardisation. The estimands lie along `dim`."""
    n_estimands = len(cokriging.std)
    if factors:
        units = "1"
        scale = xr.Variable(dim, np.ones(n_estimands))
    else:
        units = data_units
        scale = xr.Variable(dim, cokriging.std)
    if cokriging.means is None:
        offset = xr.Variable(dim, np.zeros(n_estimands))
    else:
        # The known means go back into variables and means, but not into components or factors.
        offset = xr.Variable(dim, cokriging.means * cokriging.estimands.mean_shares.diagonal())

    dims = (dim, *cokriging.target_dims)
    estimate = xr.Variable(dims, stack[cokrige_math.ESTIMATE]) * scale + offset
    variance = xr.Variable(dims, stack[cokrige_math.VARIANCE]) * scale**2
    squared_units = results.units_product((units, 2))
    return {
        "estimate": results.output(dims, estimate.data, "cokriging estimate", units),
        "variance": results.output(dims, variance.data, "cokriging variance", squared_units),
    }
