"""Covariance and correlation matrices."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, packing, progress, resources
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import inputs, naming, pairs, results
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series
from ..numerics import moments
from ..numerics.arrays import Dims
from ..numerics.pairing import Layout
from . import cormat_math
from .cormat_math import MATRIX_KINDS, RULES, Matrix, Summary
from .paired import OUTPUT, Outputs, Paired, States, counts, pairing_options, recorded

PAIR = "pair"
Kind = Literal["cor", "cov", "sscp", "std-cor"]
Rule = Literal["pairwise", "available", "pairwise-cov", "raw-products", "listwise"]


@dataclass(frozen=True, eq=False)
class MatrixStates:
    """`totals` are the moments of blank series over all samples, and over the complete ones."""

    states: States
    totals: tuple[Operand, Operand]
    coords: results.Coords
    attrs: dict[str, Any]


def _gaps(operand: Operand, samples: Dims) -> Operand:
    own, cells = (
        tuple(d for d in operand.dims if (d in samples) == flag) for flag in (True, False)
    )
    step = Step(functools.partial(cormat_math.has_gap, own, cells), (operand,))
    return driver.map_reduce(step, moments.add, cells, own)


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


def build_states(
    x: Data,
    y: Series | None,
    dim: Dim,
    listwise: bool,
    sample_weights: Any,
    frequencies: Any,
    align: str,
) -> tuple[MatrixStates, pairs.Pairs]:
    """The states of a matrix, not yet summed."""
    if y is None:
        first = second = inputs.with_samples(inputs.read(x, "x"), dim)
    else:
        first, second = pairs.read_two(x, y, dim)
    matched = pairs.match(first, second, align, None, None, None, frequencies, sample_weights)
    rows = inputs.stack_variables(matched.x)
    columns = rows if y is None else inputs.stack_variables(matched.y)
    before = matched.y.features(columns)
    columns = _as_columns(columns, before, rows)
    paired, bare = Paired(matched, rows, columns), Layout(matched.samples, (), (), ())
    if not (first.lazy or second.lazy):
        _, p, q = paired.layout.counts({**rows.sizes, **columns.sizes})
        resources.require_memory(
            16 * p * q,
            f"A matrix of {p:,} × {q:,} cells",
            "Chunk the input with .chunk() and write the lazy result with .to_zarr(), use eof()",
        )

    x_gaps = _gaps(matched.x_operand(rows), matched.samples)
    y_gaps = x_gaps
    if y is not None:
        own = inputs.operand(columns).renamed({matched.y.time: matched.time})
        y_gaps = matched.windowed(_gaps(own, matched.samples))
    step = Step(functools.partial(cormat_math.listwise_codes, bare), (x_gaps, y_gaps))
    complete = replace(paired, codes=driver.map_blocks(step, matched.samples))
    blanks = matched.zeros(matched.x), matched.zeros(matched.y)
    attrs = pairing_options(matched, align) | {
        "row_dims": list(paired.layout.x_only),
        "column_dims": list(paired.layout.y_only),
        "y_renamed": [
            pair for pair in zip(before, paired.layout.y_only, strict=True) if len(set(pair)) > 1
        ],
        "cross": y is not None,
        "listwise": listwise,
        "variables": None,
    }
    totals = paired.reduce(*blanks, bare), complete.reduce(*blanks, bare)
    return MatrixStates(
        (complete if listwise else paired).states(), totals, paired.coords, attrs
    ), matched


def matrix_options(
    cross: bool,
    kind: str = "cor",
    missing: str = "pairwise",
    packed: bool = False,
    min_obs: int = 1,
    ddof: int = 1,
) -> tuple[Matrix, bool]:
    options = Matrix(
        (),
        checks.choice("kind", kind, MATRIX_KINDS),
        checks.choice("missing", missing, RULES),
        checks.whole_number("min_obs", min_obs),
        checks.whole_number("ddof", ddof),
    )
    if cross and (checks.flag("packed", packed) or kind == "std-cor"):
        raise MulstatValueError(
            f"{'packed=True' if packed else 'kind=' + repr(kind)} is for the symmetric matrix of x "
            "with itself. Leave it out, or leave y out."
        )
    return options, checks.flag("packed", packed)


def _warning(own: tuple[Operand, ...]) -> Operand:
    found = [
        driver.map_reduce(
            Step(functools.partial(cormat_math.constants, side), (state,)),
            moments.add,
            state.dims[1:],
            (),
        )
        for side, state in zip("xy", own, strict=False)
    ]
    return driver.map_blocks(Step(cormat_math.warn_of_constants, tuple(found)), ())


def finalize_matrix(source: MatrixStates, options: Matrix, packed: bool) -> xr.Dataset:
    states, attrs, cross = source.states, source.attrs, source.attrs["cross"]
    own, rows, columns = states.own(), tuple(attrs["row_dims"]), tuple(attrs["column_dims"])
    shape = [own[0].sizes[d] for d in rows]
    numbers = np.arange(math.prod(shape)).reshape(shape)
    places = (
        (None, None) if cross else (Operand(numbers, rows, None), Operand(numbers, columns, None))
    )
    warned = _warning(own[: 1 + cross]) if "cor" in options.kind else None
    stack = states.finalize(
        states.step(replace(options, dims=states.dims), (*own, *places, warned), 2)
    )

    product = results.units_product((states.x_units, 1), (states.y_units, 1))
    long_name, units = {
        "cor": ("correlation", "1"),
        "cov": ("covariance", product),
        "sscp": ("corrected sum of cross products", product),
        "std-cor": ("correlation, with standard deviations on the diagonal", "1"),
    }[options.kind]
    outputs: Outputs = {
        "matrix": states.output(stack.item(0), long_name, units),
        "nobs": counts(states.output(stack.item(1), "number of valid pairs")),
    }
    coords = source.coords
    if packed:
        coords = {k: v for k, v in coords.items() if not set(v.dims) & set(columns)}
        for name, full in outputs.items():
            data = packing.packed(full.transpose(*rows, *columns).data, numbers.size)
            outputs[name] = xr.Variable(PAIR, data, full.attrs)
    for side, state, units in list(zip("xy", own, (states.x_units, states.y_units), strict=True))[
        : 1 + cross
    ]:
        step = Step(Summary(side, options.ddof), (state,), {OUTPUT: 2})
        summary = driver.map_blocks(step, state.dims[1:])
        outputs[f"{side}_mean"] = states.output(summary.item(0), f"mean of {side}", units)
        outputs[f"{side}_std"] = states.output(
            summary.item(1), f"standard deviation of {side}", units
        )
    every, complete = (total.data for total in source.totals)
    used = complete if options.missing == "listwise" else every
    outputs |= {
        "n_samples": counts(
            results.output((), used[0], "sum of the frequencies of the samples used")
        ),
        "n_incomplete": counts(results.output((), every[0] - complete[0], "samples with a gap")),
        "sum_weights": results.output((), used[1], "sum of frequency × weight of the samples used"),
    }
    record = (
        {k: v for k, v in attrs.items() if k != "listwise"} | recorded(options) | {"packed": packed}
    )
    return results.build("cormat", outputs, coords, record)


@checks.public
def cormat(
    x: Data,
    y: Series | None = None,
    dim: Dim = None,
    *,
    kind: Kind = "cor",
    missing: Rule = "pairwise",
    sample_weights: Series | None = None,
    frequencies: Series | None = None,
    packed: bool = False,
    min_obs: int = 1,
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
        The sample dimensions. By default, each input's own time dimension.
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
    min_obs : int
        An entry with fewer valid pairs is NaN.
    align : {"auto", "exact", "position"}
        Pair samples by calendar period, by equal labels, or as they come.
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
    options, packed = matrix_options(y is not None, kind, missing, packed, min_obs, ddof)
    with progress.shown("cormat"):
        source, matched = build_states(
            x, y, dim, missing == "listwise", sample_weights, frequencies, align
        )
        results.require_free([PAIR] * packed, matched.x)
        return results.compute_if_streamed(
            finalize_matrix(source, options, packed), "cormat", matched.x, matched.y
        )
