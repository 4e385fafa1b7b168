"""Turning what a user passes into named variables with known sample dimensions."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..engine.steps import Operand
from ..errors import MulstatTypeError, MulstatValueError
from ..numerics.arrays import Dims
from ..numerics.blocks import Decoder
from . import cf
from .axes import Axis

Data = xr.DataArray | xr.Dataset
Series: TypeAlias = Data | pd.Series | pd.DataFrame | np.ndarray | Sequence[float]
Dim = Hashable | Sequence[Hashable] | None

# A file opened without chunks is streamed if it is larger than this, and read otherwise.
_STREAM_BYTES = 32 << 20
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_KINDS = {"c": "complex numbers", "M": "dates", "m": "time spans", "U": "text", "S": "text"}


@dataclass(frozen=True, eq=False)
class Source:
    """One argument: its data variables, and the object that holds their bounds.

    A DataArray is the one variable None. `lazy` is whether the user gave dask arrays, and
    `streamed` whether we made some, to read a file in pieces.
    """

    owner: str
    whole: Data
    variables: dict[Hashable, xr.DataArray]
    samples: Dims = ()
    lazy: bool = False
    streamed: bool = False

    def axis(self, dim: Hashable) -> Axis:
        return Axis.from_dim(self.whole, dim, self.owner)

    @property
    def dims(self) -> Dims:
        return tuple(dict.fromkeys(d for v in self.variables.values() for d in v.dims))

    @property
    def time_dims(self) -> Dims:
        return tuple(dict.fromkeys(d for v in self.variables.values() for d in cf.time_dims(v)))

    @property
    def time(self) -> Hashable:
        """The sample dimension along which lags run."""
        return next((d for d in self.samples if d in self.time_dims), self.samples[-1])

    def features(self, array: xr.DataArray) -> Dims:
        return tuple(d for d in array.dims if d not in self.samples)

    def isel(self, indexers: dict[Hashable, Any]) -> "Source":
        variables = {k: v.isel(indexers, missing_dims="ignore") for k, v in self.variables.items()}
        return replace(self, whole=self.whole.isel(indexers), variables=variables)

    def sampled(self, samples: Dims) -> "Source":
        """Fix the sample dimensions, and keep the variables that have them."""
        time = replace(self, samples=samples).time
        kept = {name: v for name, v in self.variables.items() if time in v.dims}
        for name, array in kept.items():
            label = self.owner if name is None else f"{self.owner}[{name!r}]"
            require_real(array, label)
            if empty := [d for d, n in array.sizes.items() if n == 0 and d not in samples]:
                raise MulstatValueError(
                    f"{label} has no cells along {empty[0]!r}. If it is a selection, check that "
                    "the slice runs in the coordinate's own order."
                )
        return replace(self, samples=samples, variables=kept)


def require_real(array: xr.DataArray | np.ndarray, label: str) -> None:
    if array.dtype.kind not in "fiub":
        kind = _KINDS.get(array.dtype.kind, "text or other objects")
        remedy = "Take .real or abs()" if array.dtype.kind == "c" else "Use .astype(float)"
        raise MulstatTypeError(
            f"{label} must hold real numbers (float, integer or boolean), but it holds {kind} "
            f"({array.dtype}). {remedy} if that is what you mean."
        )


def _from_pandas(value: pd.Series | pd.DataFrame) -> xr.DataArray:
    index = value.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex) or index.inferred_type == "date"
    if dated and not isinstance(index, xr.CFTimeIndex):
        index = pd.DatetimeIndex(index).tz_localize(None)
    dim = index.name or ("time" if dated else "sample")
    counted = isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1
    coords: dict[Hashable, Any] = {} if counted else {dim: index.to_numpy()}
    dtypes = [value.dtype] if isinstance(value, pd.Series) else list(value.dtypes)
    real = all(dtype.kind in "fiub" for dtype in dtypes)
    values = value.to_numpy(float, na_value=np.nan) if real else value.to_numpy()
    if isinstance(value, pd.Series):
        return xr.DataArray(values, coords, (dim,), name=value.name)
    columns = value.columns.name or "variable"
    return xr.DataArray(values, coords | {columns: value.columns.to_numpy()}, (dim, columns))


def as_series(value: Series, owner: str, like: Source | None, dim: Dim = None) -> Data:
    """An xarray object. A bare series takes the name of the sample dimension of `like`."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value
    if isinstance(value, pd.Series | pd.DataFrame):
        array = _from_pandas(value)
    else:
        try:
            values = value if hasattr(value, "chunks") else np.asanyarray(value)
        except ValueError:
            values = np.empty(())
        if np.ndim(values) != 1:
            raise MulstatTypeError(
                f"{owner} must be a DataArray, a Dataset, a pandas Series or a 1-D array, not "
                f"{type(value).__name__} of shape {np.shape(values)}. Name its dimensions with "
                f"xr.DataArray({owner}, dims=...)."
            )
        array = xr.DataArray(values, dims="sample")
    if like is None:
        return array
    if dim is None and not like.time_dims and array.dims[0] in like.dims:
        return array
    time = (like if like.samples else with_samples(like, dim)).time
    return array.rename({array.dims[0]: time})


def in_pieces(array: xr.DataArray) -> xr.DataArray:
    """An array in a file, on dask."""
    from ..engine import plans, resources

    # Whole storage chunks, as many as fit a block, so that none is decompressed twice.
    stored = array.encoding.get("preferred_chunks", {})
    shape = {d: min(stored.get(d, 1), n) for d, n in array.sizes.items()}
    room = min(plans.block_bytes(resources.memory_limit(), resources.threads()), _STREAM_BYTES)
    for dim in reversed(array.dims):
        times = room // (array.dtype.itemsize * plans.volume(shape, array.dims))
        shape[dim] = min(shape[dim] * max(times, 1), array.sizes[dim])
    return array.copy(deep=False, data=array.variable.to_base_variable().chunk(shape).data)


def read(value: Any, owner: str) -> Source:
    if isinstance(value, xr.DataArray):
        variables: dict[Hashable, xr.DataArray] = {None: value}
    elif isinstance(value, xr.Dataset):
        variables = {name: value[name] for name in cf.data_names(value)}
        if not variables:
            raise MulstatValueError(
                f"{owner} has no numeric data variable, only {list(value.data_vars)}. "
                "Pass a Dataset with the fields to analyse."
            )
    else:
        raise MulstatTypeError(
            f"{owner} must be an xarray DataArray or Dataset, not {type(value).__name__}. "
            f"Wrap it with xr.DataArray({owner}, dims=...)."
        )
    lazy, streamed = any(v.chunks is not None for v in variables.values()), False
    for name, array in variables.items():
        on_disk = array.chunks is None and not getattr(array.variable, "_in_memory", True)
        if on_disk and array.nbytes > _STREAM_BYTES:
            variables[name], streamed = in_pieces(array), True
    return Source(owner, value, variables, (), lazy, streamed)


def dim_names(dim: Dim) -> Dims:
    several = isinstance(dim, Iterable) and not isinstance(dim, str)
    names = tuple(dim) if several else (dim,)  # type: ignore[arg-type]
    if not names or not all(isinstance(n, Hashable) for n in names) or len(set(names)) < len(names):
        raise MulstatValueError(f"dim must be a name or a list of different names, not {dim!r}.")
    return names


def _no_such(dim: Hashable, sources: Sequence[Source]) -> MulstatValueError:
    listed = " and ".join(f"{s.owner} has {s.dims}" for s in sources)
    return MulstatValueError(f"There is no dimension {dim!r}: {listed}. Name one of these in dim=.")


def _unclear(sources: Sequence[Source]) -> MulstatValueError:
    listed = " and ".join(f"{s.owner} has the dimensions {s.dims}" for s in sources)
    several = [s.time_dims for s in sources if len(s.time_dims) > 1]
    problem = f"{several[0]} all look like time" if several else "none is known to be time"
    example = (several[0] if several else sources[0].dims or ("time",))[0]
    return MulstatValueError(
        f"Cannot tell the sample dimension: {listed}, and {problem}. Name it, as in "
        f"dim={example!r}."
    )


def with_samples(x: Source, dim: Dim) -> Source:
    """Find or check the sample dimensions of a single input."""
    if dim is None:
        found = x.time_dims or (x.dims if len(x.dims) == 1 else ())
        if len(found) != 1:
            raise _unclear([x])
        return x.sampled(found)
    for name in (names := dim_names(dim)):
        if name not in x.dims:
            raise _no_such(name, [x])
    return x.sampled(names)


def with_shared_samples(x: Source, y: Source, dim: Dim) -> tuple[Source, Source]:
    """The sample dimensions of two inputs. Their time dimensions may differ in name."""
    if dim is None:
        if len(x.time_dims) == len(y.time_dims) == 1:
            return x.sampled(x.time_dims), y.sampled(y.time_dims)
        shared = tuple(d for d in x.dims if d in y.dims)
        found = tuple(d for d in shared if d in x.time_dims + y.time_dims)
        # Beside a time dimension of one input, a shared `lat` is surely not what is meant.
        found = found or (() if x.time_dims or y.time_dims else shared)
        if len(found) == 1:
            return x.sampled(found), y.sampled(found)
        if len(x.time_dims) == len(y.dims) == 1 and not shared:
            return x.sampled(x.time_dims), y.sampled(y.dims)
        if len(shared) == 1 and len(x.time_dims + y.time_dims) < 2 and len(y.dims) == 1:
            return x.sampled(shared), y.sampled(shared)
        raise _unclear([x, y])

    names = dim_names(dim)
    for name in names:
        if name not in x.dims + y.dims:
            raise _no_such(name, [x, y])

    def own(source: Source, other: Source) -> Source:
        found = tuple(d for d in names if d in source.dims)
        lacking = [d for d in names if d not in source.dims]
        spare = [d for d in source.time_dims or source.dims if d not in names + other.dims]
        wants_time = any(d in other.time_dims for d in lacking)
        if wants_time and len(spare) == 1 and not set(found) & set(source.time_dims):
            found += (spare[0],)
        if not found:
            raise _no_such(lacking[0], [source])
        return source.sampled(found)

    return own(x, y), own(y, x)


def _decoder(array: xr.DataArray) -> Decoder:
    attrs = array.attrs
    codes = [np.ravel(attrs[key]) for key in _PACKING[:2] if key in attrs]
    fills = [v.item() for c in codes if c.dtype.kind in "fiu" for v in c if np.isfinite(v)]
    return Decoder(
        tuple(dict.fromkeys(fills)),
        float(np.ravel(attrs.get("scale_factor", 1))[0]),
        float(np.ravel(attrs.get("add_offset", 0))[0]),
        array.dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true",
    )


def operand(array: xr.DataArray) -> Operand:
    data = array.data if array.chunks is not None else array.to_numpy()
    return Operand(data, array.dims, _decoder(array))


def decoded(array: xr.DataArray) -> xr.DataArray:
    """The values as native floats, for the few steps that work outside the engine."""
    decoder = _decoder(array)
    if not decoder.changes(array.dtype):
        return array
    if array.chunks is None:
        data = decoder(array.to_numpy())
    else:
        data = array.data.map_blocks(
            decoder, meta=np.empty((0,) * array.ndim, decoder.dtype(array.dtype))
        )
    plain = array.copy(deep=False, data=data)
    plain.attrs = {k: v for k, v in array.attrs.items() if k not in _PACKING}
    return plain


def stack_variables(source: Source) -> xr.DataArray:
    """A Dataset's variables as one array, along `variable`.

    Variables on different grids are strung out along `feature`, which carries each one's
    name as `variable` and its position in C order as `cell`.
    """
    if None in source.variables:
        return source.variables[None]
    arrays = {str(name): decoded(array) for name, array in source.variables.items()}
    for name in ("variable", "feature"):
        if name in source.dims:
            raise MulstatValueError(
                f"{source.owner} has a dimension {name!r}, which is needed for its variables. "
                f"Rename it: {source.owner}.rename({name}='{name}_'), or pass one variable."
            )
    units = {array.attrs.get("units") for array in arrays.values()}
    attrs = {"units": units.pop()} if len(units) == 1 and None not in units else {}
    if len({frozenset(source.features(array)) for array in arrays.values()}) == 1:
        plain = {k: a.drop_vars("variable", errors="ignore") for k, a in arrays.items()}
        joined = xr.Dataset(plain).to_dataarray("variable")
        return joined.drop_attrs(deep=False).assign_attrs(attrs)
    sizes, parts = {d: source.whole.sizes[d] for d in source.samples}, []
    for array in arrays.values():
        variable = array.variable.to_base_variable()
        variable = variable.set_dims(sizes | dict(variable.sizes)).transpose(*sizes, ...)
        cells = int(np.prod(variable.shape[len(sizes) :]))
        parts.append(
            xr.Variable((*sizes, "feature"), variable.data.reshape(*sizes.values(), cells))
        )
    counts = [part.shape[-1] for part in parts]
    coords = {k: v for k, v in source.whole.coords.items() if v.dims and set(v.dims) <= set(sizes)}
    return xr.DataArray(xr.Variable.concat(parts, "feature"), coords, attrs=attrs).assign_coords(
        variable=("feature", np.repeat(list(arrays), counts)),
        cell=("feature", np.concatenate([np.arange(count) for count in counts])),
    )
