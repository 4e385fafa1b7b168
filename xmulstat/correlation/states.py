"""The states behind `cor` and `cormat`, as Datasets that can be saved, merged and finalized."""

import functools
import inspect
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver, progress
from ..engine.steps import Operand, Step
from ..errors import MulstatValueError
from ..labels import groups, inputs, pairs, results
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series
from ..numerics import moments as kernels
from ..numerics.arrays import Dims, Sizes
from ..numerics.blocks import Block
from . import cormat
from .cor import correlate, correlation_options
from .paired import MOMENT, Outputs, States, for_each_variable, pairing_options, recorded

KINDS = ("moments", "matrix_moments")
_TOTALS = ("sample_moments", "complete_moments")
# The options in which two states must agree, and the arguments that set them.
_AGREED = {
    "variables": "variables", "cross": "y", "listwise": "missing", "lags": "lags",
    "period": "period", "groupby": "groupby", "frequencies": "frequencies",
    "sample_weights": "sample_weights",
}  # fmt: skip


def _stored(states: States) -> Outputs:
    x_marginal, y_marginal = states.own()
    fields = "; the fields are " + ", ".join(kernels.FIELDS)
    outputs = {
        "pair_moments": states.output(states.finalize(None), "moments of the valid pairs" + fields),
        "x_moments": states.output(x_marginal, "moments of all valid x" + fields),
        "y_moments": states.output(y_marginal, "moments of all valid y" + fields),
    }
    outputs["pair_moments"].attrs |= {"x_units": states.x_units, "y_units": states.y_units}
    return outputs


def _operand(state: xr.Dataset, name: str) -> Operand:
    return inputs.operand(results.required_variable(state, name).transpose(MOMENT, ...))


def _restored(state: xr.Dataset, variable: Hashable | None) -> States:
    names = [results.prefixed(variable, f"{part}_moments") for part in ("pair", "x", "y")]
    pair, x_marginal, y_marginal = (_operand(state, name) for name in names)
    dims, attrs = pair.dims[1:], state[names[0]].attrs

    def finalize(step: Step | None) -> Operand:
        return pair if step is None else driver.map_blocks(step.after(pair), dims)

    return States(
        finalize,
        lambda: (x_marginal, y_marginal),
        {},
        dims,
        dims,
        attrs.get("x_units", "1"),
        attrs.get("y_units", "1"),
    )


@checks.public
def moments(
    x: Data,
    y: Series,
    dim: Dim = None,
    *,
    lags: pairs.Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    sample_weights: Series | None = None,
    frequencies: Series | None = None,
    align: Align = "auto",
) -> xr.Dataset:
    """The state behind `cor`: counts, means and centred sums, to `merge` and `finalize`.

    The arguments are `cor`'s. With `lags`, pass the whole of y with each part of x, so that
    the pairs across the parts' borders count.

    Examples
    --------
    >>> early = sst.sel(time=slice(None, "2008")).mulstat.moments(soi)
    >>> late = sst.sel(time=slice("2009", None)).mulstat.moments(soi)
    >>> maps = early.mulstat.merge(late).mulstat.finalize()
    >>> print(f"{maps.cor.sel(latitude=0, longitude=210, method='nearest'):.4f}")
    -0.5218
    """
    matched = pairs.match(
        *pairs.read_two(x, y, dim), align, lags, period, groupby, frequencies, sample_weights
    )
    results.require_free([MOMENT], matched.x, matched.y)
    return for_each_variable(
        "moments", matched, lambda p: _stored(p.states()), pairing_options(matched, align)
    )


@checks.public
def matrix_moments(
    x: Data,
    y: Series | None = None,
    dim: Dim = None,
    *,
    missing: cormat.Rule | None = None,
    sample_weights: Series | None = None,
    frequencies: Series | None = None,
    align: Literal["auto", "exact", "position"] = "auto",
) -> xr.Dataset:
    """The state behind `cormat`, to `merge` and `finalize`.

    The arguments are `cormat`'s. One state serves every missing-value rule but listwise, which
    drops samples as they are read: ask for that here, with ``missing="listwise"``.

    Examples
    --------
    >>> row = sst.isel(latitude=9, longitude=slice(200, 240))
    >>> state = row[:30].mulstat.matrix_moments().mulstat.merge(row[30:].mulstat.matrix_moments())
    >>> model = state.mulstat.finalize(kind="cov").mulstat.decompose(2)
    >>> bool(abs(model.variance - row.mulstat.eof(2).variance).max() < 1e-10)
    True
    """
    listwise = missing is not None and checks.choice("missing", missing, cormat.RULES) == "listwise"
    with progress.shown("matrix_moments"):
        source, matched = cormat.build_states(
            x, y, dim, listwise, sample_weights, frequencies, align
        )
        results.require_free([MOMENT], matched.x, matched.y)
        outputs = _stored(source.states)
        for name, total, which in zip(_TOTALS, source.totals, ("all", "the complete"), strict=True):
            outputs[name] = results.output(
                total.dims, total.data, f"moments that count {which} samples"
            )
        result = results.build("matrix_moments", outputs, source.coords, source.attrs)
        return results.compute_if_streamed(result, "matrix_moments", matched.x, matched.y)


def _differ(what: str, a: Any, b: Any) -> MulstatValueError:
    return MulstatValueError(
        f"The states differ in {what}: one has {a} and another {b}. Make them with the same call."
    )


def _require_alike(a: xr.Dataset, b: xr.Dataset, group: Hashable | None) -> None:
    for key, argument in _AGREED.items():
        if a.attrs.get(key) != b.attrs.get(key):
            raise _differ(argument, *(f"{key}={s.attrs.get(key)}" for s in (a, b)))
    if len(starts := {s.attrs["period_start"] for s in (a, b) if "period_start" in s.attrs}) > 1:
        raise _differ("the month in which their period begins", *(f"step {s + 1}" for s in starts))
    for name, mine in a.data_vars.items():
        theirs = results.required_variable(b, str(name))
        if set(mine.dims) != set(theirs.dims):
            raise _differ("their grid", *(f"the dimensions {s.dims}" for s in (mine, theirs)))
        for key in ("x_units", "y_units"):
            if len({mine.attrs.get(key), theirs.attrs.get(key)} - {"1"}) > 1:
                raise _differ(key, mine.attrs[key], theirs.attrs[key])
    results.require_same_grid(a, b, [d for d in a.dims if d != group], ("one state", "another"))
    for name in set(a.coords) & set(b.coords) - set(a.dims):
        one, other = a.variables[name], b.variables[name]
        loaded = one.ndim > 0 and one.chunks is None and other.chunks is None
        if loaded and not results.same_values(
            one, other.transpose(*one.dims, missing_dims="ignore")
        ):
            raise _differ("their grid", f"some {name}", "others")


def _merged(dims: Dims, sizes: Sizes, *blocks: Block) -> np.ndarray:
    return kernels.merge(*(block.on(dims) for block in blocks))


@checks.public
def merge(state: xr.Dataset, *others: xr.Dataset) -> xr.Dataset:
    """Join states of disjoint samples, in any order. A state of no samples changes nothing.

    States that differ in kind, grid, units or options are refused. With `groupby`, the result
    has the groups of all of them. See `moments` for an example.
    """
    kind = results.kind_of(state, "merge()", KINDS)
    group = state.attrs.get("groupby")
    for other in others:
        if (theirs := results.kind_of(other, "merge()", KINDS)) != kind:
            raise _differ("kind", kind, theirs)
        _require_alike(state, other, group)
    states = [state, *others]
    if group is not None:
        labels = np.unique(
            np.concatenate([s[group].to_numpy() for s in states if s.sizes[group]] or [[]])
        )
        states = [s.reindex({group: labels}, fill_value=0.0) for s in states]
    outputs, coords = {}, results.coords_on(states[0], states[0].dims)
    for name, array in states[0].data_vars.items():
        operands = tuple(_operand(s, str(name)) for s in states)
        dims = operands[0].dims
        step = Step(functools.partial(_merged, dims), operands, {MOMENT: len(kernels.FIELDS)})
        outputs[name] = xr.Variable(dims, driver.map_blocks(step, dims[1:]).data, array.attrs)
    for other in states[1:]:
        coords = results.joined_coords(coords, results.coords_on(other, other.dims))
    return xr.Dataset(
        outputs, coords, functools.reduce(lambda a, b: b | a, (s.attrs for s in states))
    )


@checks.public
def finalize(state: xr.Dataset, **options: Any) -> xr.Dataset:
    """Turn a state into what `cor` or `cormat` gives for all its samples.

    A state of `moments` takes `missing`, `predict`, `standardize_slope`, `alpha`, `min_obs` and
    `ddof`. One of `matrix_moments` takes `kind`, `missing`, `packed`, `min_obs` and `ddof`. See
    `moments` for an example.
    """
    kind = results.kind_of(state, "finalize()", KINDS)
    attrs = {k: v for k, v in state.attrs.items() if not k.startswith("mulstat_")}
    coords = results.coords_on(state, state.dims)
    check = (
        correlation_options
        if kind == "moments"
        else functools.partial(cormat.matrix_options, bool(attrs.get("cross")))
    )
    checks.known_options(f"finalize() of {kind}", options, inspect.signature(check).parameters)
    if kind == "moments":
        chosen, outputs = correlation_options(**options), Outputs()
        for name in results.list_attribute(state, "variables") or [None]:
            outputs |= {
                results.prefixed(name, k): v
                for k, v in correlate(_restored(state, name), chosen).items()
            }
        return results.build("cor", outputs, coords, attrs | recorded(chosen))

    options.setdefault("missing", "listwise" if attrs.get("listwise") else "pairwise")
    matrix, packed = cormat.matrix_options(bool(attrs["cross"]), **options)
    every, complete = (_operand(state, name) for name in _TOTALS)
    if (matrix.missing == "listwise") != bool(attrs.get("listwise")) and every.data[
        0
    ] != complete.data[0]:
        raise MulstatValueError(
            f"This state {'dropped' if attrs.get('listwise') else 'holds'} samples with gaps, so "
            f"it cannot give missing={matrix.missing!r}. Make it with "
            f"matrix_moments(missing={matrix.missing!r})."
        )
    attrs |= {key: results.list_attribute(state, key) for key in ("row_dims", "column_dims")}
    source = cormat.MatrixStates(_restored(state, None), (every, complete), coords, attrs)
    return cormat.finalize_matrix(source, matrix, packed)
