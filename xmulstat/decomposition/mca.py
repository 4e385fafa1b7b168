"""Maximum covariance analysis."""

from dataclasses import replace

import numpy as np
import xarray as xr

from .. import checks
from ..engine import progress
from ..labels import axes, naming, pairs, results
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series, Source
from ..labels.weights import Weights, is_placed
from ..models import schema
from ..models.grids import FeatureLayout
from ..numerics.arrays import as_slice
from . import fitting, mca_passes
from .fitting import FitOptions, Missing, NModes, Solver

_SIDE = (
    "vector",
    "pattern",
    "homogeneous",
    "heterogeneous",
    "pc",
    "pc_cormat",
    "center",
    "scale",
    "weights",
)
_OUTPUTS = (
    "singular_value", "squared_covariance_fraction", "pc_cor", "total_squared_covariance",
    "spectrum", *(side + name for side in ("x_", "y_") for name in _SIDE),
)  # fmt: skip


def _on_common_samples(x: Source, y: Source, align: str, lag: int) -> tuple[Source, Source]:
    x, y = pairs.common_members(x, y, align)
    partners = axes.partners(x.axis(x.time), y.axis(y.time), align, [lag])[0]
    paired = np.flatnonzero(partners >= 0)
    return x.isel({x.time: as_slice(paired)}), y.isel({y.time: as_slice(partners[paired])})


def _in_one_model(x: Source, y: Source) -> tuple[Source, results.Coords, naming.Renaming]:
    """y under names that fit in one Dataset with x's, the coordinates of both, and y's renaming."""
    x_coords = results.coords_on(x.whole, x.dims)
    y_coords = results.coords_on(y.whole, y.dims)
    y_features = {dim: y.whole.sizes[dim] for dim in y.dims if dim not in y.samples}
    y_grid = {name: coord for name, coord in y_coords.items() if set(coord.dims) & set(y_features)}
    grid_renaming = naming.rename_clashes(
        naming.Labels(y_features, y_grid),
        naming.Labels({dim: x.whole.sizes[dim] for dim in x.dims}, x_coords),
        never_shared=x.samples,
        reserved=[*y.dims, *y_coords],
    )
    # The samples are paired already, so y's time dimension becomes x's.
    renaming = naming.Renaming({**grid_renaming.names, y.time: x.time})

    coords = renaming.coords(
        {name: coord for name, coord in y_coords.items() if name in y_grid or not coord.dims}
    )
    for dim in y.samples:
        if dim != y.time and dim in y_coords and dim not in x_coords:
            coords[dim] = y_coords[dim]
    if y.time in y_coords:
        same_stamps = x.time in x_coords and results.same_values(y_coords[y.time], x_coords[x.time])
        if not same_stamps:
            coords["y_time"] = renaming.variable(y_coords[y.time])

    variables = {
        name: xr.DataArray(renaming.variable(array.variable)) for name, array in y.variables.items()
    }
    renamed_y = replace(y, variables=variables, samples=tuple(map(renaming.name, y.samples)))
    return renamed_y, results.joined_coords(x_coords, coords), grid_renaming


@checks.public
def mca(
    x: Data,
    y: Series,
    n_modes: NModes = None,
    dim: Dim = None,
    *,
    weights: Weights = None,
    y_weights: Weights = None,
    standardize: bool = False,
    lag: int = 0,
    center: bool = True,
    missing: Missing = "available",
    min_valid: int = 3,
    spectrum: bool = False,
    solver: Solver = "auto",
    compute: bool = True,
    align: Align = "auto",
    ddof: int = 1,
    fill_modes: int | None = None,
    tol: float = 1e-4,
    max_iter: int = 500,
) -> xr.Dataset:
    """Find the pairs of patterns whose series have the largest covariance.

    This is the SVD of the covariance between x's and y's weighted anomalies. The options
    that are not listed here are those of `eof`, and serve both fields.

    Parameters
    ----------
    x, y : DataArray or Dataset
        If y lies on another grid under the same names, its names get the suffix ``_2``.
    n_modes : int, float or "all", optional
        A count, or the fraction of the squared covariance to reach. By default 10.
    weights, y_weights : "coslat", DataArray, array or dict, optional
        Factors of x's and y's anomalies. ``weights="coslat"`` serves both fields.
    lag : int
        Pair x(t) with y(t + lag). Both series carry x's labels, and y's own as `y_time`.
    align : {"auto", "exact", "position"}
        Pair samples by calendar period, by equal labels, or as they come.

    Returns
    -------
    Dataset
        `singular_value`, `squared_covariance_fraction` and `pc_cor`. For each side,
        `x_vector` (unit norm), `x_pc` (the projection), the correlation maps
        `x_homogeneous` and `x_heterogeneous`, `x_pattern` (regression on its own
        standardized series), `x_pc_cormat`, `x_center`, `x_scale` and `x_weights`.

    Examples
    --------
    >>> pacific, atlantic = sst.sel(longitude=slice(130, 280)), sst.sel(longitude=slice(310, 360))
    >>> pair = pacific.mulstat.mca(atlantic, 2)
    >>> pair.y_heterogeneous.dims
    ('mode', 'latitude_2', 'longitude_2')
    """
    job, lag = FitOptions.of(locals()), checks.whole_number("lag", lag, None)
    checks.choice("align", align, axes.ALIGNMENTS)
    first, second = _on_common_samples(*pairs.read_two(x, y, dim), align, lag)
    results.require_free(
        [schema.MODE, schema.OTHER_MODE, *[schema.RANK] * job.request.spectrum], first, second
    )
    if y_weights is None and isinstance(weights, str) and is_placed(second):
        y_weights = weights
    moved, coords, renaming = _in_one_model(first, second)
    sides = FeatureLayout.from_source(first, "x_"), FeatureLayout.from_source(moved, "y_")
    attrs = job.attributes(first) | {
        "lag": lag,
        "align": align,
        "y_renamed": list(renaming.names.items()),
    }
    for side, source, given in (("x_", first, weights), ("y_", second, y_weights)):
        name = getattr(source.variables.get(None), "name", None)
        attrs |= {
            side + "name": name and str(name),
            side + "weighting": fitting.weighting(given),
        }
    samples = {
        d: n
        for s in (first, moved)
        for v in s.variables.values()
        for d, n in v.sizes.items()
        if d in s.samples
    }
    frame = schema.ModelSchema("mca", sides, samples, coords, attrs)
    job, passes = job.prepared(frame, [first, second])
    with progress.shown("mca"):
        factors = (
            fitting.cell_weights(passes, weights, "weights", first, sides[0]),
            fitting.cell_weights(passes, y_weights, "y_weights", second, sides[1]),
        )
        joint, count = fitting.matrix_of(passes, [first, moved], sides), len(first.variables)
        left, x_record = job.field(joint.variables(range(count)), sides[0], factors[0])
        right, y_record = job.field(
            joint.variables(range(count, len(joint.arrays))), sides[1], factors[1]
        )
        outputs, report = mca_passes.solve(left, right, joint, job.request, job.solver)
    arrays = fitting.as_arrays(job, frame, outputs, _OUTPUTS)
    model = frame.build(arrays, fitting.solver_record(report, x_record | y_record, left, right))
    return model if passes.lazy else model.compute()
