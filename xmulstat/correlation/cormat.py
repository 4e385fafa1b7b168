"""Covariance and correlation matrices.

`cormat` has `cormat_states` set up the moments of every row with every column.
`finalize_matrix` then runs the formulas of `cormat_math` on them, tile by tile, and labels the
outputs. `finalize` calls it too, with saved states.
"""

import functools
import math
from dataclasses import asdict
from typing import Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, packing, progress
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import results
from ..labels.alignment import Align
from ..labels.inputs import Data, Dim, Series
from ..labels.weights import SampleWeights
from ..numerics import moments
from ..numerics.arrays import Dims
from ..numerics.state_fields import NOBS, WEIGHT
from . import cormat_math
from .cor_math import Field
from .cormat_math import MATRIX_KINDS, RULES, MatrixOptions
from .cormat_states import MatrixStates, build_states, match_samples
from .paired import OUTPUT, Marginals, Outputs, States, as_counts

# The one dimension of a packed matrix.
PAIR = "pair"

Kind = Literal["cor", "cov", "sscp", "std-cor"]
Rule = Literal["pairwise", "available", "pairwise-cov", "raw-products", "listwise"]

_LONG_NAMES = {
    "cor": "correlation",
    "cov": "covariance",
    "sscp": "corrected sum of cross products",
    "std-cor": "correlation, with standard deviations on the diagonal",
}


def matrix_options(
    cross: bool,
    *,
    kind: str = "cor",
    missing: str = "pairwise",
    packed: bool = False,
    min_obs: float = 1,
    ddof: int = 1,
) -> MatrixOptions:
    """Check the options of `cormat`. `finalize` takes its options and defaults from here too."""
    options = MatrixOptions(
        kind=checks.choice("kind", kind, MATRIX_KINDS),
        missing=checks.choice("missing", missing, RULES),
        min_obs=checks.count_or_share("min_obs", min_obs),
        ddof=checks.whole_number("ddof", ddof),
        packed=checks.flag("packed", packed),
    )
    if cross and (options.packed or kind == "std-cor"):
        culprit = "packed=True" if options.packed else f"kind={kind!r}"
        raise MulstatValueError(
            f"{culprit} is for the symmetric matrix of x with itself. Leave it out, or leave y out."
        )
    return options


def _distinct_marginals(marginals: Marginals, cross: bool) -> dict[Field, Operand]:
    """The marginal moments by field. A square matrix has only x: its columns repeat its rows."""
    if cross:
        return {"x": marginals.x, "y": marginals.y}
    return {"x": marginals.x}


def _warn_of_constants(marginals: dict[Field, Operand]) -> Operand:
    """The one task that warns of constant variables. Of lazy input, it runs on computing."""
    counts = []
    for field, marginal in marginals.items():
        step = Step(functools.partial(cormat_math.count_constants, field), (marginal,))
        counts.append(driver.map_reduce(step, moments.add, over=marginal.dims[1:], keep=()))
    return driver.map_blocks(Step(cormat_math.warn_of_constants, tuple(counts)), keep=())


def _matrix_and_nobs(source: MatrixStates, marginals: Marginals, options: MatrixOptions) -> Outputs:
    """The whole matrix, and the count of valid pairs behind each entry."""
    states = source.states
    cross = source.attrs["cross"]
    row_numbers = None
    column_numbers = None
    if not cross:
        row_dims = tuple(source.attrs["row_dims"])
        shape = [marginals.x.sizes[dim] for dim in row_dims]
        numbers = np.arange(math.prod(shape)).reshape(shape)
        row_numbers = Operand(numbers, row_dims, decoder=None)
        column_numbers = Operand(numbers, tuple(source.attrs["column_dims"]), decoder=None)

    if options.holds_correlations:
        warning = _warn_of_constants(_distinct_marginals(marginals, cross))
        units = "1"
    else:
        warning = None
        units = states.product_units

    stack = states.stacked_outputs(
        functools.partial(cormat_math.matrix_and_nobs, options, states.dims),
        operands=(
            marginals.x,
            marginals.y,
            row_numbers,
            column_numbers,
            warning,
            states.samples_for(options.min_obs),
        ),
        n_outputs=2,
    )
    return {
        "matrix": states.output(stack.item(0), _LONG_NAMES[options.kind], units),
        "nobs": as_counts(states.output(stack.item(1), "number of valid pairs")),
    }


def _upper_triangle(square: xr.Variable, row_dims: Dims, column_dims: Dims) -> xr.Variable:
    n_rows = math.prod(square.sizes[dim] for dim in row_dims)
    data = packing.packed(square.transpose(*row_dims, *column_dims).data, n_rows)
    return xr.Variable(PAIR, data, square.attrs)


def _mean_and_std(states: States, field: Field, marginal: Operand, ddof: int) -> Outputs:
    """One field's mean and standard deviation, over all its valid values."""
    summarise = functools.partial(cormat_math.stacked_mean_and_std, field, ddof)
    stack = driver.map_blocks(Step(summarise, (marginal,), new={OUTPUT: 2}), keep=marginal.dims[1:])
    units = states.x_units if field == "x" else states.y_units
    return {
        f"{field}_mean": states.output(stack.item(0), f"mean of {field}", units),
        f"{field}_std": states.output(stack.item(1), f"standard deviation of {field}", units),
    }


def _sample_counts(source: MatrixStates, missing: str) -> Outputs:
    every = source.all_samples.data
    complete = source.complete_samples.data
    used = complete if missing == "listwise" else every
    n_samples = results.output((), used[NOBS], "sum of the frequencies of the samples used")
    n_incomplete = results.output((), every[NOBS] - complete[NOBS], "samples with a gap")
    sum_weights = results.output((), used[WEIGHT], "sum of frequency × weight of the samples used")
    return {
        "n_samples": as_counts(n_samples),
        "n_incomplete": as_counts(n_incomplete),
        "sum_weights": sum_weights,
    }


def finalize_matrix(source: MatrixStates, options: MatrixOptions) -> xr.Dataset:
    """Turn the states of a matrix into the result of `cormat`."""
    marginals = source.states.marginals()
    outputs = _matrix_and_nobs(source, marginals, options)
    coords = source.coords
    if options.packed:
        row_dims = tuple(source.attrs["row_dims"])
        column_dims = tuple(source.attrs["column_dims"])
        for name, square in outputs.items():
            outputs[name] = _upper_triangle(square, row_dims, column_dims)
        coords = {
            name: coord for name, coord in coords.items() if set(coord.dims).isdisjoint(column_dims)
        }
    for field, marginal in _distinct_marginals(marginals, source.attrs["cross"]).items():
        outputs |= _mean_and_std(source.states, field, marginal, options.ddof)
    outputs |= _sample_counts(source, options.missing)

    attrs = source.attrs | asdict(options)
    attrs.pop("listwise", None)  # In a result, `missing` says it.
    return results.build("cormat", outputs, coords, attrs)


@checks.public
def cormat(
    x: Data,
    y: Series | None = None,
    dim: Dim = None,
    *,
    kind: Kind = "cor",
    missing: Rule = "pairwise",
    sample_weights: SampleWeights = None,
    frequencies: Series | None = None,
    packed: bool = False,
    min_obs: float = 1,
    align: Align = "auto",
    ddof: int = 1,
) -> xr.Dataset:
    """The correlation or covariance of every cell of x with every cell of x, or of y.

    Parameters
    ----------
    x : DataArray or Dataset
        A Dataset's variables lie along `variable`, or along `feature` if their grids differ.
    y : DataArray, Dataset, pandas object or 1-D array, optional
        The columns of a cross matrix. A name that x has too gets the suffix ``_2``.
    dim : str or list of str, optional
        The sample dimensions. By default, each input's own time dimension. A variable that lacks
        one, such as the members, is repeated along it, and `nobs` counts each repeat.
    kind : {"cor", "cov", "sscp", "std-cor"}
        Correlations, covariances, corrected sums of cross products, or correlations with
        standard deviations on the diagonal.
    missing : {"pairwise", "available", "pairwise-cov", "raw-products", "listwise"}
        Which values give the means and the standard deviations. The manual has the formulas.
    sample_weights, frequencies : DataArray or 1-D array, optional
        Weights w and whole-number frequencies f of x's samples. The mean is Σfwx / Σfw and
        the divisor Σf - ddof.
    packed : bool
        Store the upper triangle by columns, along `pair`: (i, j) is at j(j + 1)/2 + i, where
        cells are counted from 0 in C order.
    min_obs : int or float
        An entry with fewer valid pairs is NaN. Below 1, it is a share of the samples.
    align : {"auto", "exact", "position", "year", "earlier", "later"}
        How the samples are paired, as in `cor`.
    ddof : int
        The divisor is n - ddof.

    Returns
    -------
    Dataset
        `matrix`, its incidence `nobs`, `x_mean`, `x_std` (and y's), `n_samples`,
        `n_incomplete` and `sum_weights`. Of dask input it is lazy and tiled, so a matrix
        larger than memory can be written with ``to_zarr``.

    Examples
    --------
    >>> points = sst.sel(latitude=0, longitude=[180, 240], method="nearest")
    >>> points.mulstat.cormat().matrix.dims
    ('longitude', 'longitude_2')
    """
    cross = y is not None
    options = matrix_options(
        cross, kind=kind, missing=missing, packed=packed, min_obs=min_obs, ddof=ddof
    )
    with progress.shown("cormat"):
        matched = match_samples(
            x, y, dim, sample_weights=sample_weights, frequencies=frequencies, align=align
        )
        source = build_states(matched, cross=cross, listwise=missing == "listwise", align=align)
        if options.packed:
            results.require_free([PAIR], matched.x)
        result = finalize_matrix(source, options)
        return results.compute_if_streamed(result, "cormat", matched.x, matched.y)
