"""Direct and cross variograms, along a time axis or between sites.

`_variogram_in_time` pairs each sample with those some steps later. `_variogram_in_space` pairs
every two sites, and sorts the pairs into distance classes. Both make one pass that sums the
products of increments, as `variogram_math` describes.
"""

import functools

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, graphs, resources, runtime
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs, pairs, results
from ..labels.inputs import Data, Dim, Source
from ..numerics import moments
from ..numerics.arrays import Dims
from ..numerics.pairing import Layout
from . import sites, variogram_math
from .variables import Variables, samples_by_variables
from .variogram_math import DistanceClasses, Sector

# By default the lags reach a quarter of the series, so that each has most of the possible pairs,
# but stop at 20 steps.
_SAMPLES_PER_DEFAULT_LAG = 4
_MAX_DEFAULT_LAG = 20

# The pairs of sites are shared among this many tasks. The number is fixed, so that the order of
# the sums does not depend on the machine.
_N_TASKS = 16
_TASK = "mulstat task"

# The memory that is allowed for each entry of a state: eight float64 copies, while states merge.
_BYTES_PER_STATE_ENTRY = 64


@checks.public
def variogram(
    x: Data,
    dim: Dim = None,
    *,
    lags: pairs.Lags = None,
    bins: sites.Bins = None,
    coords: sites.Coords = None,
    azimuth: float | None = None,
    tolerance: float = 22.5,
) -> xr.Dataset:
    """Half the mean product of two variables' increments: γᵢⱼ(h) = ½·mean(Δzᵢ·Δzⱼ).

    Parameters
    ----------
    x : DataArray or Dataset
        The variables lie along the one feature dimension, or are a Dataset's.
    dim : str or list of str, optional
        The sample dimensions. By default time, or those of `coords`.
    lags : int or sequence of int, optional
        For a time axis, in steps. ``n`` means 1..n.
    bins : int or sequence of float, optional
        For sites: the edges of the distance classes, each (low, high], or their count.
    coords : sequence of str, optional
        The sites' coordinates. Longitude and latitude, the default, give km on the sphere.
    azimuth, tolerance : float, optional
        Use the pairs within `tolerance` degrees of this direction, clockwise from north.

    Returns
    -------
    Dataset
        `gamma`, `codispersion` (γᵢⱼ / √(γᵢᵢ·γⱼⱼ)) and `npairs` for each lag and pair of
        variables, and each lag's mean `distance`. It is lazy if x is.

    Examples
    --------
    >>> xr.DataArray([0.0, 1, 0, 1], dims="time").mulstat.variogram(lags=2).gamma.values.ravel()
    array([0.5, 0. ])
    """
    source = inputs.read(x, "x")
    results.require_free(["lag"], source)
    if bins is None and coords is None and azimuth is None:
        return _variogram_in_time(inputs.with_samples(source, dim), lags)
    if lags is not None:
        raise MulstatValueError(
            "lags is for a time axis, and bins, coords and azimuth for sites. Give one kind."
        )
    return _variogram_in_space(
        sites.read_sites(x, coords=coords, dim=dim, owner="x"),
        bins=bins,
        azimuth=azimuth,
        tolerance=tolerance,
        lazy=source.lazy,
    )


def positive_lags(lags: pairs.Lags, n_samples: int) -> np.ndarray:
    """The lags in steps. `lags=n` is 1..n, since the curves at negative lags hold nothing new."""
    if lags is None:
        lags = max(min(n_samples // _SAMPLES_PER_DEFAULT_LAG, _MAX_DEFAULT_LAG), 1)
    if np.isscalar(lags):
        lags = range(1, checks.whole_number("lags", lags, 1) + 1)
    return pairs.lag_list(lags, n_samples)


def _variogram_in_time(source: Source, lags: pairs.Lags) -> xr.Dataset:
    array, variables = samples_by_variables(source)
    steps = positive_lags(lags, array.sizes[source.time])
    matched = pairs.match(source, source, "auto", lags=steps)
    # Both ends of a pair hold the same variables.
    layout = Layout(samples=matched.samples, shared=array.dims[-1:], x_only=(), y_only=())
    chunk = Step(
        functools.partial(variogram_math.sums_in_time, layout),
        (matched.x_operand(array), matched.y_operand(array)),
        _state_sizes(variogram_math.N_TERMS_IN_TIME, len(steps), array.shape[-1]),
    )
    stack = _run_pass(chunk, over=matched.samples, lazy=source.lazy)

    outputs = _matrix_outputs(stack, variables)
    outputs["distance"] = results.output(["lag"], np.abs(steps).astype(np.float64), "steps")
    return results.build(
        "variogram",
        outputs,
        coords=variables.coords,
        options=variables.attrs,
        new_coords={"lag": results.label("lag", steps, "steps")},
    )


def _variogram_in_space(
    data: sites.Sites, *, bins: sites.Bins, azimuth: float | None, tolerance: float, lazy: bool
) -> xr.Dataset:
    edges = sites.bin_edges(bins, data.xyz)
    middles = sites.bin_middles(edges)
    options = data.variables.attrs | data.coordinates.attrs | {"bins": edges.tolist()}
    if azimuth is None:
        sector = variogram_math.ALL_DIRECTIONS
    else:
        sector = Sector.from_degrees(
            checks.number("azimuth", azimuth), checks.number("tolerance", tolerance, 0, 90)
        )
        options |= {"azimuth": azimuth, "tolerance": tolerance}
    classes = DistanceClasses(edges, data.coordinates.spherical, sector)

    # Any two sites may form a pair, so the data cannot be cut into blocks. The pass runs over
    # an array of task numbers instead, and each task gets all the sites.
    tasks = Operand(graphs.chunked(np.arange(_N_TASKS), 1), (_TASK,), decoder=None)
    chunk = Step(
        functools.partial(variogram_math.sums_in_space, data.array.dims, classes, _N_TASKS),
        (tasks, inputs.operand(data.array), data.xyz_operand),
        _state_sizes(variogram_math.N_TERMS_IN_SPACE, len(middles), data.array.shape[-1]),
    )
    stack = _run_pass(chunk, over=(_TASK,), lazy=lazy)

    outputs = _matrix_outputs(stack, data.variables)
    mean_distance = stack[variogram_math.MEAN_DISTANCE, :, 0, 0]
    outputs["distance"] = results.output(
        ["lag"], mean_distance, "mean distance", data.coordinates.distance_units
    )
    return results.build(
        "variogram",
        outputs,
        coords=data.variables.coords,
        options=options,
        new_coords={"lag": results.label("lag", middles, "middle of the distance class")},
    )


def _state_sizes(n_terms: int, n_lags: int, n_variables: int) -> dict[str, int]:
    """The dimensions of a state. One that would not fit the memory is refused."""
    resources.require_memory(
        _BYTES_PER_STATE_ENTRY * n_terms * n_lags * n_variables**2,
        f"A variogram of {n_variables:,} variables at {n_lags:,} lags",
        "Analyse the leading PCs instead",
    )
    return {"term": n_terms, "lag": n_lags, "row": n_variables, "column": n_variables}


def _run_pass(chunk: Step, *, over: Dims, lazy: bool) -> np.ndarray:
    """The outputs of `variogram_math.finalize`. They stay lazy only if the user's data are."""
    finalize = Step(variogram_math.finalize, (), {**chunk.new, "term": variogram_math.N_OUTPUTS})
    stack = driver.map_reduce(chunk, moments.add, over=over, keep=(), finalize=finalize).data
    if lazy:
        return stack
    return runtime.compute(stack, local=True)[0]


def _matrix_outputs(stack: np.ndarray, variables: Variables) -> dict[str, xr.Variable]:
    gamma = stack[variogram_math.GAMMA]
    codispersion = stack[variogram_math.CODISPERSION]
    npairs = stack[variogram_math.NPAIRS].astype(np.int64)
    return {
        "gamma": variables.matrices("lag", gamma, "variogram"),
        "codispersion": variables.matrices(
            "lag", codispersion, "codispersion coefficient", power=0
        ),
        "npairs": variables.matrices("lag", npairs, "number of valid pairs", power=0),
    }
