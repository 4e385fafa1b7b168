"""Cokriging of the variables, of one scale's component, or of its factors."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, graphs, resources
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs, results
from ..labels.inputs import Data
from . import models_math, sites
from .cokrige_math import Cokriging
from .models import Model

# Up to this many values, all sites serve every target.
_UNIQUE, _NEIGHBOURS, _BLOCK = 2000, 24, 5000


def _in_order(array: xr.DataArray, model: Model) -> xr.DataArray:
    names, count = model.variables.coords.get(model.variables.dims[0]), model.sills.shape[1]
    have = list(array[array.dims[-1]].to_numpy())
    if names is not None and set(names.to_numpy()) <= set(have):
        return array.isel({array.dims[-1]: [have.index(name) for name in names.to_numpy()]})
    if len(have) != count or (names is not None and count > 1 and array.dims[-1] in array.coords):
        wanted = count if names is None else [str(name) for name in names.to_numpy()]
        raise MulstatValueError(
            f"The model has the variables {wanted}, but data has {[str(v) for v in have]}. Pass "
            "the same, with NaN for gaps."
        )
    return array


def _estimand(
    model: Model, scale: np.ndarray, component: Any, factors: bool
) -> tuple[np.ndarray, ...]:
    """The `cross`, `prior` and `drift` of `Cokriging`."""
    sills, count = model.sills / np.outer(scale, scale), len(scale)
    used = np.full(len(sills), component is None)
    if component not in (None, "mean"):
        if checks.whole_number("component", component, 1) > len(sills):
            raise MulstatValueError(
                f"component must be 'mean' or a structure from 1 to {len(sills)}, not {component}."
            )
        used[int(component) - 1] = True
    cross = sills * used[:, None, None]
    if not factors:
        return cross, cross.sum(axis=0).diagonal(), np.eye(count) * (component in (None, "mean"))
    if component in (None, "mean"):
        raise MulstatValueError("factors=True needs the number of a structure as component=.")
    values, vectors = models_math.factors(model.sills[used][0])
    cross[used] = vectors * np.sqrt(values) / scale[:, None]
    return cross, np.ones(count), np.zeros((count, count))


@checks.public
def cokrige(
    model: xr.Dataset,
    data: Data,
    targets: Data | Mapping[str, Any],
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
    known = Model.from_result(model, "cokrige()", ["lmc"])
    array, _, places, space = sites.scattered(
        data, coords or results.list_attribute(model, "site_coords"), None, "data"
    )
    array, total = _in_order(array, known), known.sills.sum(axis=0)
    scale, count = np.sqrt(total.diagonal()), len(total)
    if scale.min() == 0 or np.linalg.eigvalsh(total / np.outer(scale, scale))[0] < 1e-10:
        raise MulstatValueError(
            "The model is singular: a variable is constant, or a combination of the others. Leave "
            "it out."
        )
    if mean is not None and np.shape(mean) != (count,):
        raise MulstatValueError(
            f"mean must have one number for each of the {count} variables, not {mean!r}."
        )
    means = (
        None
        if mean is None
        else np.array([checks.number("Each mean", m) for m in np.asarray(mean)])
    )
    nearest = (
        None
        if neighbours == "all" or (neighbours is None and array.size <= _UNIQUE)
        else checks.whole_number("neighbours", _NEIGHBOURS if neighbours is None else neighbours, 1)
    )
    size = min(nearest or len(places), len(places)) * count
    resources.require_memory(
        80 * size**2 * resources.threads(),
        f"A cokriging system of {size:,} values",
        "Set a smaller neighbours=",
    )

    wanted = sites.located(targets, space["site_coords"], "targets")[0]
    dims, factors = wanted[0].dims, checks.flag("factors", factors)
    cross, prior, drift = _estimand(known, scale, component, factors)
    function = Cokriging(
        known.structures,
        known.sills / np.outer(scale, scale),
        scale,
        means,
        cross,
        prior,
        drift,
        space["spherical"],
        nearest,
        dims,
    )
    rows = max(_BLOCK * wanted[0].shape[0] // max(wanted[0].size, 1), 1) if dims else 1
    blocks = [
        Operand(
            c.data if c.chunks else graphs.chunked(c.data, (rows, *c.shape[1:])[: c.ndim]), dims
        )
        for c in wanted
    ]
    given = inputs.operand(array).renamed({d: ("data", d) for d in array.dims})
    step = Step(
        function,
        (given, Operand(places, ("mulstat site", "mulstat axis")), *blocks),
        {"mulstat output": 2, "mulstat variable": count},
    )
    stack = driver.map_blocks(step, dims).data

    dim, units = ("mode", "1") if factors else (known.variables.dims[0], known.variables.units)
    factor = xr.Variable(dim, np.ones(count) if factors else scale)
    offset = xr.Variable(dim, np.zeros(count) if means is None else means * drift.diagonal())
    estimate, variance = (
        xr.Variable((dim, *dims), stack[0]) * factor + offset,
        xr.Variable((dim, *dims), stack[1]) * factor**2,
    )
    outputs = {
        "estimate": results.output(estimate.dims, estimate.data, "cokriging estimate", units),
        "variance": results.output(
            variance.dims, variance.data, "cokriging variance", results.units_product((units, 2))
        ),
    }
    labels = {k: v for k, v in known.variables.coords.items() if v.dims == (dim,)}
    labels |= {"mode": results.label("mode", np.arange(1, count + 1), "factor")} if factors else {}
    options = space | {
        "variable_dims": [dim],
        "component": component,
        "neighbours": nearest,
        "ordinary": mean is None,
    }
    result = results.build("cokrige", outputs, results.coords_on(wanted[0], dims), options, labels)
    lazy = inputs.read(data, "data").lazy or any(c.chunks for c in wanted)
    return results.compute_if_streamed(
        result, "cokrige", inputs.Source("targets", wanted[0], {}, (), lazy, True)
    )
