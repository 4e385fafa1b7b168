"""Empirical orthogonal functions."""

import xarray as xr

from .. import checks
from ..engine import progress
from ..labels import inputs, results
from ..labels.inputs import Data, Dim
from ..labels.weights import Weights
from ..models import schema
from ..models.grids import FeatureLayout
from . import eof_math, eof_passes, fitting
from .fitting import FitOptions, Missing, NModes, Solver

_OUTPUTS = (
    "eigenvector", "pattern", "pattern_cor", "pc", "sample_norm", "variance", "variance_fraction",
    "variance_error", "center", "scale", "weights", "total_variance", "spectrum",
)  # fmt: skip


@checks.public
def eof(
    x: Data,
    n_modes: NModes = None,
    dim: Dim = None,
    *,
    weights: Weights = None,
    standardize: bool = False,
    center: bool = True,
    missing: Missing = "available",
    min_valid: int = 3,
    spectrum: bool = False,
    solver: Solver = "auto",
    compute: bool = True,
    ddof: int = 1,
    n_effective: float | None = None,
    fill_modes: int | None = None,
    tol: float = 1e-4,
    max_iter: int = 500,
) -> xr.Dataset:
    """Find the leading eigenvectors of the covariance of the weighted anomalies.

    The anomalies are z = weights·(x - center) / scale, and Σ pattern·pc + center rebuilds x.

    Parameters
    ----------
    x : DataArray or Dataset
        A Dataset's variables are analysed jointly, and prefix the outputs on their grids.
    n_modes : int, float or "all", optional
        A count, or the fraction of the variance to reach. By default 10, or all there are.
    dim : str or list of str, optional
        The sample dimensions; several are pooled. By default the time dimension.
    weights : "coslat", DataArray, array or dict, optional
        Factors of the anomalies. ``"coslat"`` is √cos(latitude). A dict has one entry for
        each variable of a Dataset.
    standardize : bool
        Divide each cell by its standard deviation, which leaves constant cells out.
    center : bool
        Subtract each cell's mean. Without it, `pattern_cor` is a cosine.
    missing : {"available", "fill", "drop"}
        Use the valid pairs of each two cells, fill the gaps from the leading modes, or leave
        out the cells with gaps.
    min_valid : int
        Cells with fewer valid samples are left out, and come back NaN.
    spectrum : bool
        Add all eigenvalues as `spectrum`.
    solver : {"auto", "covariance", "gram", "krylov"}
        ``"auto"`` takes the cheapest that fits within `memory_limit`.
    compute : bool
        False returns a lazy model of dask input, by a direct solver.
    ddof : int
        The divisor of the covariance is n - ddof.
    n_effective : float, optional
        The number of independent samples in North's error, variance·√(2/n). By default, all.
    fill_modes, tol, max_iter
        For ``missing="fill"``: the modes that fill the gaps (by default `n_modes`, or 10),
        the relative change at which the iteration stops, and its most steps.

    Returns
    -------
    Dataset
        Along `mode`: `eigenvector`, `pc` (unit variance), `pattern` (in x's units),
        `pattern_cor`, `variance`, `variance_fraction` and `variance_error`. Also `center`,
        `scale`, `weights`, `total_variance` and `sample_norm`. The attributes name the
        `solver`, its `passes` and `residual`, whether it `converged`, and count the cells left
        out or filled.

    Examples
    --------
    >>> model = sst.mulstat.eof(3)
    >>> model.variance_fraction.values.round(4)
    array([0.6588, 0.1394, 0.0459])
    """
    job = FitOptions.of(locals())
    if n_effective is not None:
        n_effective = checks.number("n_effective", n_effective, 0, ends=False)
    source = inputs.with_samples(inputs.read(x, "x"), dim)
    results.require_free([schema.MODE, *[schema.RANK] * job.request.spectrum], source)
    grids = FeatureLayout.from_source(source)
    attrs = job.attributes(source) | {
        "name": None if isinstance(x, xr.Dataset) or x.name is None else str(x.name),
        "weighting": fitting.weighting(weights),
        "n_effective": n_effective,
    }
    samples = {d: x.sizes[d] for d in source.dims if d in source.samples}
    frame = schema.ModelSchema("eof", (grids,), samples, results.coords_on(x, source.dims), attrs)
    job, passes = job.prepared(frame, [source])
    with progress.shown("eof"):
        factors = fitting.cell_weights(passes, weights, "weights", source, grids)
        field, record = job.field(fitting.matrix_of(passes, [source], [grids]), grids, factors)
        found, report = eof_passes.solve(field, job.request, job.solver)
        outputs = passes.call(eof_math.outputs, field.scaling, found, n_effective)
    arrays = fitting.as_arrays(job, frame, outputs, _OUTPUTS)
    model = frame.build(arrays, fitting.solver_record(report, record, field))
    return model if passes.lazy else model.compute()
