"""Direct and cross variograms."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, graphs, resources, runtime
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs, pairs, results
from ..labels.inputs import Data, Dim
from ..numerics import moments
from ..numerics.pairing import Layout
from . import sites, sites_math, variogram_math

_TASKS = 16


def positive_lags(lags: Any, samples: int) -> np.ndarray:
    """`lags=n` is 1..n, since the curves at negative lags hold nothing new."""
    lags = max(min(samples // 4, 20), 1) if lags is None else lags
    return pairs.lag_list(
        range(1, checks.whole_number("lags", lags, 1) + 1) if np.isscalar(lags) else lags, samples
    )


def _shape(terms: int, lags: int, count: int) -> dict[str, int]:
    resources.require_memory(
        64 * terms * lags * count**2,
        f"A variogram of {count:,} variables at {lags:,} lags",
        "Analyse the leading PCs instead",
    )
    return {"term": terms, "lag": lags, "row": count, "column": count}


@checks.public
def variogram(
    x: Data,
    dim: Dim = None,
    *,
    lags: pairs.Lags = None,
    bins: int | Sequence[float] | np.ndarray | None = None,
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
    in_time = bins is None and coords is None and azimuth is None
    if in_time:
        source = inputs.with_samples(source, dim)
        array, variables = sites.table(source)
        labels = positive_lags(lags, array.sizes[source.time])
        matched, space = pairs.match(source, source, "auto", labels), dict[str, Any]()
        over = matched.samples
        function: Any = functools.partial(
            variogram_math.in_time, Layout(over, array.dims[-1:], (), ())
        )
        chunk = Step(
            function,
            (matched.x_operand(array), matched.y_operand(array)),
            _shape(2, len(labels), array.shape[-1]),
        )
    elif lags is not None:
        raise MulstatValueError(
            "lags is for a time axis, and bins, coords and azimuth for sites. Give one kind."
        )
    else:
        array, variables, places, space = sites.scattered(x, coords, dim, "x")
        edges, direction = sites.bin_edges(bins, places), np.zeros(3)
        if azimuth is not None:
            angle, cone = np.deg2rad(
                [checks.number("azimuth", azimuth), checks.number("tolerance", tolerance, 0, 90)]
            )
            direction = np.array([np.sin(angle), np.cos(angle), np.cos(cone) - 1e-12])
        labels, over = (edges[1:] + edges[:-1]) / 2, ("mulstat task",)
        space |= {
            "bins": edges.tolist(),
            "azimuth": azimuth,
            "tolerance": None if azimuth is None else tolerance,
        }
        function = functools.partial(
            variogram_math.in_space,
            array.dims,
            edges,
            sites_math.EARTH_KM * space["spherical"],
            direction,
            _TASKS,
        )
        tasks = Operand(graphs.chunked(np.arange(_TASKS), 1), over, None)
        operands = (tasks, inputs.operand(array), Operand(places, ("mulstat site", "mulstat axis")))
        chunk = Step(function, operands, _shape(4, len(labels), array.shape[-1]))
    stack = driver.map_reduce(
        chunk, moments.add, over, (), Step(variogram_math.finalize, (), {**chunk.new, "term": 4})
    ).data
    if not source.lazy:
        stack = runtime.compute(stack, local=True)[0]
    distance = np.abs(labels) * 1.0 if in_time else stack[3, :, 0, 0]
    outputs = {
        "gamma": variables.matrices("lag", stack[0], "variogram"),
        "codispersion": variables.matrices("lag", stack[1], "codispersion coefficient", 0),
        "npairs": variables.matrices("lag", stack[2].astype(np.int64), "number of valid pairs", 0),
        "distance": results.output(
            ["lag"],
            distance,
            "steps" if in_time else "mean distance",
            "km" if space.get("spherical") else "1",
        ),
    }
    lag: results.Coords = {
        "lag": results.label("lag", labels, "steps" if in_time else "middle of the distance class")
    }
    return results.build("variogram", outputs, variables.coords, variables.attrs | space, lag)
