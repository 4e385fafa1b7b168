"""Fields from a model's patterns and series."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, graphs, resources
from ..engine.steps import Operand, Step
from ..errors import MulstatTypeError, MulstatValueError
from ..labels import inputs, results
from ..numerics.arrays import Dims, Sizes, ratio
from ..numerics.blocks import Block
from . import schema
from .grids import FeatureLayout
from .schema import MODE, ModelSchema

# A larger field comes back as a dask array, as does one above a quarter of memory_limit.
_EAGER_BYTES = 1 << 30


def _patterns(model: xr.Dataset, frame: ModelSchema, side: FeatureLayout) -> list[xr.Variable]:
    """The change of each variable for one unit of each series."""
    if not side.prefix:
        return [
            results.required_variable(model, side.key(grid, "pattern")).variable
            for grid in side.grids
        ]
    if side.prefix + "pc" not in model:
        factor = np.nan_to_num(ratio(side.gather(model, "scale"), side.gather(model, "weights")))
        return side.split(side.gather(model, "vector") * factor[:, None], (MODE,))
    # MCA's series are correlated, so each cell is regressed on all the chosen ones at once.
    series = frame.read(model, side.prefix + "pc")
    series = series[np.isfinite(series).all(axis=1)]
    series = series - series.mean(axis=0) * model.attrs.get("center", 1)
    std = np.sqrt(np.sum(series**2, axis=0) / (len(series) - model.attrs.get("ddof", 1)))
    inverse = np.linalg.pinv(frame.read(model, side.prefix + "pc_cormat"), hermitian=True)
    return side.split(side.gather(model, "pattern") @ np.nan_to_num(ratio(inverse, std)), (MODE,))


def _field(pc: xr.DataArray, pattern: xr.Variable, center: xr.DataArray) -> xr.Variable:
    samples, cells = tuple(d for d in pc.dims if d != MODE), center.dims
    if clash := set(samples) & set(cells):
        raise MulstatValueError(
            f"pc has the dimension {clash.pop()!r} of the model's grid. Rename it."
        )
    series, size = inputs.operand(pc), 8 * center.size * math.prod(pc.sizes[d] for d in samples)
    if size > min(_EAGER_BYTES, resources.memory_limit() // 4) and pc.chunks is None:
        series = Operand(graphs.chunked(series.data, -1), series.dims, series.decoder)
    operands = (series, Operand(pattern.data, pattern.dims), inputs.operand(center))
    field = driver.map_blocks(
        Step(functools.partial(rebuilt, samples, cells), operands), samples + cells
    )
    return results.output(
        field.dims, field.data, "field rebuilt from the modes", results.units_of(center)
    )


def _given_series(model: xr.Dataset, frame: ModelSchema, pc: Any) -> dict[str, xr.DataArray]:
    names = [side.prefix + "pc" for side in frame.fields]
    if pc is None and not frame.samples:
        raise MulstatValueError(
            "A model of a matrix has no series of its own. Pass pc=model.mulstat.project(x)."
        )
    holder = model if pc is None else pc
    if isinstance(holder, xr.DataArray) and (frame.kind == "eof" or holder.name in names):
        holder = holder.to_dataset(name="pc" if frame.kind == "eof" else None)
    found = {n: holder[n] for n in names if isinstance(holder, xr.Dataset) and n in holder}
    if not found or any(MODE not in (*s.dims, *s.coords) for s in found.values()):
        raise MulstatTypeError(
            f"pc must be what project() returns: {' or '.join(names)}, along the dimension "
            f"{MODE!r}."
        )
    for name, series in found.items():
        inputs.require_real(series, "pc")
        found[name] = series = series if MODE in series.dims else series.expand_dims(MODE)
        if MODE not in series.coords:
            found[name] = series.assign_coords({MODE: np.arange(1, series.sizes[MODE] + 1)})
    return found


@checks.public
def reconstruct(
    model: xr.Dataset,
    modes: int | Sequence[int] | None = None,
    pc: xr.DataArray | xr.Dataset | None = None,
) -> xr.DataArray | xr.Dataset:
    """Rebuild the field, in its units and with its mean: Σ pattern·pc + center.

    Parameters
    ----------
    model : Dataset
        A result of `eof`, `mca`, `rotate` or `decompose`.
    modes : int or sequence of int, optional
        The first so many modes, or the modes with these numbers. By default all.
    pc : DataArray or Dataset, optional
        Series as `project` returns them. By default the model's own.

    Returns
    -------
    DataArray or Dataset
        The field, or a Dataset's variables under their own names. An MCA model gives `x` and
        `y`, each regressed on its own series. The result is lazy if an argument is, or if it
        is larger than 1 GiB or a quarter of `memory_limit`.

    Examples
    --------
    >>> rebuilt = sst.mulstat.eof("all").mulstat.reconstruct()
    >>> bool(abs(rebuilt - sst).max() < 1e-6)
    True
    """
    model, frame = schema.open_model(model, "reconstruct()")
    series = _given_series(model, frame, pc)
    given = next(iter(series.values()))[MODE].to_numpy().tolist()
    model = schema.select_modes(model, given if modes is None else modes, "modes", first=True)
    if not set(chosen := model[MODE].to_numpy().tolist()) <= set(given):
        raise MulstatValueError(f"modes asks for {chosen}, but pc has only the modes {given}.")
    outputs, coords = {}, results.Coords()
    for side in frame.fields:
        if (own := series.get(side.prefix + "pc")) is None:
            continue
        for grid, pattern in zip(side.grids, _patterns(model, frame, side), strict=True):
            center = results.required_variable(model, side.key(grid, "center"))
            name = results.prefixed(grid.name, side.prefix[0]) if side.prefix else grid.name
            outputs[name] = _field(own.sel({MODE: chosen}), pattern, center)
            coords |= results.coords_on(center, center.dims)
        coords |= results.coords_on(own, [d for d in own.dims if d != MODE])
    if None in outputs:
        return xr.DataArray(outputs[None], coords, name=model.attrs.get("name"))
    return results.build("reconstruct", outputs, coords, {"modes": chosen})


def rebuilt(
    samples: Dims, cells: Dims, sizes: Sizes, pc: Block, pattern: Block, center: Block
) -> np.ndarray:
    (mode,) = set(pc.dims) - set(samples)
    out = np.tensordot(pc.on((*samples, mode)), pattern.on((mode, *cells)), 1)
    out += center.on(cells)
    return out
