"""The series of new samples in a model."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, progress
from ..engine.steps import Operand, Step
from ..errors import AlignmentError, MulstatTypeError, MulstatValueError
from ..labels import inputs, naming, results
from ..labels.inputs import Data, Source
from ..numerics import moments, regression
from . import project_math, schema
from .grids import FeatureLayout
from .schema import MODE

_TERM = "mulstat term"


def _arrays(model: xr.Dataset, side: FeatureLayout, source: Source) -> list[xr.DataArray]:
    """The array for each of the model's grids, under the model's names."""
    names = {
        old: new for old, new in results.list_attribute(model, "y_renamed") if side.prefix == "y_"
    }
    have, wanted, dims = source.variables, side.names, set(side.dims)
    if (
        wanted is None
        and None not in have
        and dims & {"variable", "feature", names.get("variable")}
    ):
        dim = next(d for d in ("variable", "feature") if names.get(d, d) in dims)
        order = list(dict.fromkeys(model[names.get("variable", "variable")].to_numpy()))
        if set(order) <= set(have):
            chosen = inputs.read(source.whole[order], source.owner)
            common = [d for d in chosen.dims if all(d in v.dims for v in chosen.variables.values())]
            have = {
                None: inputs.stack_variables(
                    chosen.sampled(tuple(common)) if dim == "feature" else chosen
                )
            }
    if wanted is None and (name := model.attrs.get(side.prefix + "name")) in have:
        found = [have[name]]
    elif len(have) == len(side.grids) == 1:
        found = list(have.values())
    elif wanted is not None and set(wanted) <= set(have):
        found = [have[name] for name in wanted]
    else:
        raise MulstatValueError(
            f"The model was made from {wanted or 'one DataArray'}, but {source.owner} "
            f"{'is one DataArray' if None in have else f'has {list(have)}'}. Pass the same "
            "variables."
        )
    for i, (grid, array) in enumerate(zip(side.grids, found, strict=True)):
        inputs.require_real(array, source.owner)
        found[i] = array = array.rename(
            {k: v for k, v in names.items() if k in array.dims and v not in array.dims}
        )
        if not set(grid.sizes) <= set(array.dims):
            raise AlignmentError(
                f"The model lies on {tuple(grid.sizes)}, but {source.owner} has {array.dims}. "
                "Pass data on the model's grid, with its dimension names."
            )
        results.require_same_grid(model, array, grid.sizes, ("the model", source.owner))
    return found


def _series(
    model: xr.Dataset,
    side: FeatureLayout,
    source: Source,
    scale: np.ndarray,
    tol: float,
    min_norm: bool,
) -> tuple[xr.Variable, results.Coords]:
    """The coefficients of the unit vectors, times `scale`, which is 0 for a null mode."""
    import scipy.linalg

    arrays = _arrays(model, side, source)
    samples: dict[Hashable, int] = {
        d: n
        for g, a in zip(side.grids, arrays, strict=True)
        for d, n in a.sizes.items()
        if d not in g.sizes
    }
    results.require_free([MODE], source)
    vectors = np.nan_to_num(side.gather(model, "vector" if side.prefix else "eigenvector"))[
        :, scale > 0
    ]
    # Rotated vectors are not orthogonal. Regress on a basis that is, then change back.
    basis, triangle = scipy.linalg.qr(vectors, mode="economic")
    mix = np.zeros((basis.shape[1], len(scale)))
    mix[:, scale > 0] = np.linalg.inv(triangle).T * scale[scale > 0]
    center, divisor, weights = (side.gather(model, name) for name in ("center", "scale", "weights"))
    terms = side.split(np.column_stack([center, weights / divisor, basis]), (_TERM,))
    states, new = [], {_TERM: len(mix) + regression.packed_size(len(mix))}
    for grid, array, term in zip(side.grids, arrays, terms, strict=True):
        own, cells = (
            tuple(d for d in samples if d in array.dims),
            tuple(d for d in array.dims if d in grid.sizes),
        )
        function = functools.partial(project_math.normal_equations, own, cells)
        step = Step(
            function, (inputs.operand(array), Operand(term.data, (MODE, *term.dims[1:]))), new
        )
        states.append(driver.map_reduce(step, moments.add, cells, own))
    solve = functools.partial(project_math.coefficients, tuple(samples), mix, tol, min_norm)
    pc = driver.map_blocks(
        Step(solve, tuple(states), {MODE: len(scale)}, new[_TERM]), tuple(samples)
    )
    coords = {k: v for k, v in results.coords_on(source.whole, samples).items() if k != MODE}
    return xr.Variable(pc.dims, pc.data).transpose(..., MODE), coords


@checks.public
def project(
    model: xr.Dataset,
    x: Data | None = None,
    *,
    y: Data | None = None,
    normalize: bool = True,
    tol: float = regression.TOLERANCE,
    min_norm: bool = True,
) -> xr.DataArray | xr.Dataset:
    """Find the series of new samples, by regression of their valid cells on the modes.

    The model's center, scale and weights are applied, so its own data give back its own series.

    Parameters
    ----------
    model : Dataset
        A result of `eof`, `mca`, `rotate` or `decompose`.
    x, y : DataArray or Dataset
        Data on the model's grid; every other dimension counts as samples. An MCA model takes
        either or both.
    normalize : bool
        Divide an EOF model's PCs by √variance. MCA's series are never rescaled.
    tol : float
        With gaps, leave out combinations of modes whose singular value on the valid cells is
        below this share of the largest.
    min_norm : bool
        Where the valid cells cannot tell all modes apart, give the solution of least norm.
        False gives one with zeros for the modes that are least well seen.

    Returns
    -------
    DataArray or Dataset
        `pc`, or for MCA a Dataset of `x_pc` and `y_pc`. It is lazy if the data are.

    Examples
    --------
    >>> model = sst.sel(time=slice(None, "2009")).mulstat.eof(2)
    >>> model.mulstat.project(sst.sel(time="2010")).sizes["time"]
    9
    """
    model, frame = schema.open_model(model, "project()")
    normalize, min_norm = checks.flag("normalize", normalize), checks.flag("min_norm", min_norm)
    tol, given = checks.number("tol", tol, 0, 1), dict(zip("xy", (x, y), strict=True))
    if (x is None and y is None) or (frame.kind == "eof" and y is not None):
        raise MulstatTypeError(
            "project() takes x for an EOF model, and x, y or both for an MCA model."
        )
    values = results.required_variable(
        model, "variance" if frame.kind == "eof" else "singular_value"
    ).to_numpy()
    scale = (values > 0) / np.sqrt(
        np.where(values > 0, values, 1) if frame.kind == "eof" and normalize else 1
    )
    outputs, coords, sources = dict[str, xr.Variable](), results.Coords(), []
    with progress.shown("project"):
        for side, (owner, data) in zip(frame.fields, given.items(), strict=False):
            if data is not None:
                sources.append(inputs.read(data, owner))
                pc, own = _series(model, side, sources[-1], scale, tol, min_norm)
                # y's series keep their own samples, under new names if x's differ.
                sizes = {d: n for v in outputs.values() for d, n in v.sizes.items() if d != MODE}
                renaming = naming.rename_clashes(
                    naming.Labels(pc.sizes, own), naming.Labels(sizes, coords)
                )
                pc = renaming.variable(pc)
                coords = results.joined_coords(coords, renaming.coords(own))
                units = "1" if frame.kind == "eof" and normalize else frame.anomaly_units(side)
                outputs[side.prefix + "pc"] = results.output(
                    pc.dims, pc.data, "projection on the mode", units
                )
    options = {"normalize": normalize, "tol": tol, "min_norm": min_norm}
    result = results.build("project", outputs, coords, options, {MODE: model[MODE].variable})
    result = results.compute_if_streamed(result, "project", *sources)
    return result if frame.kind == "mca" else result["pc"]
