"""The pair moments of one variable of x with y: what the correlation family starts from.

`Pairs` (from `labels`) says which sample of y goes with which sample of x. `Paired` adds the
values of one variable, and can sum their moments. `States` hides whether those moments are
still to be summed or come from a saved Dataset, so that one piece of code finalizes both.
`for_each_variable` runs an analysis on each variable of x and builds the result.

A pair of series has three states. Its pair moments are over the samples where both are valid.
The marginal moments of x are over all its valid values, and so are those of y.
"""

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..engine import driver, progress
from ..engine.steps import Operand, Step, is_lazy
from ..errors import MulstatValueError
from ..labels import inputs, pairs, results
from ..labels.inputs import Source
from ..labels.pairs import Pairs
from ..numerics import moments, state_fields
from ..numerics.arrays import Array, Dims
from ..numerics.pairing import Layout, pair_moments

# The first dimension of a state, along which the fields of `Moments` lie.
MOMENT = "moment"
# The first dimension of a finalized block, along which its outputs are stacked.
OUTPUT = "mulstat output"
# The dimension of the lags.
LAG = "lag"
# How the long name of a test's output ends.
INDEPENDENT = ", assuming independent samples"
EFFECTIVE = ", from the effective number of samples"
# The attributes that only put a result into words. No number depends on them.
CAPTION_ATTRS = ("x_name", "y_name", "variable_of", "lag_step")

Outputs = dict[str, xr.Variable]


class Marginals(NamedTuple):
    """The moments of x over all its valid values, and those of y."""

    x: Operand
    y: Operand


@dataclass(frozen=True, eq=False)
class States:
    """The states of one variable: stored ones, or ones that are summed when they are asked for.

    Attributes
    ----------
    finalize
        Applies a step to the pair moments. Given None, it returns the pair moments themselves.
    marginals
        Returns the marginal moments. It is a function because summing them is further work,
        which not every missing-value rule needs.
    count_samples
        Returns moments whose Σf counts all samples of each lag and group, gaps or not.
    count_weighted
        Returns the number of valid pairs whose weight is not 0, less any terms that were fitted
        to them, or None if that is all of them.
    lag_group_sizes
        The lengths of the lag and group dimensions that the summing creates. It is empty for a
        stored state, in which they are dimensions like any other.
    features
        The other dimensions of the pair moments, apart from `MOMENT`.
    output_order
        The order of the dimensions in an output.
    x_units, y_units
        The units of the inputs, or "1".
    """

    finalize: Callable[[Step | None], Operand]
    marginals: Callable[[], Marginals]
    count_samples: Callable[[], Operand]
    count_weighted: Callable[[], Operand | None]
    lag_group_sizes: dict[Hashable, int]
    features: Dims
    output_order: Dims
    x_units: str
    y_units: str

    @property
    def dims(self) -> Dims:
        """The dimensions of one field of the pair moments."""
        return (*self.lag_group_sizes, *self.features)

    @property
    def product_units(self) -> str:
        return results.units_product((self.x_units, 1), (self.y_units, 1))

    def samples_for(self, min_obs: float) -> Operand | None:
        """The count of the samples, if `min_obs` is a share of them."""
        return self.count_samples() if 0 < min_obs < 1 else None

    def stacked_outputs(
        self,
        function: Callable[..., Array],
        operands: tuple[Operand | None, ...],
        n_outputs: int,
    ) -> Operand:
        """Run ``function(sizes, pair_moments, *operands)``, which stacks `n_outputs` arrays."""
        return self.finalize(
            Step(function, operands, new={OUTPUT: n_outputs, **self.lag_group_sizes})
        )

    def output(self, operand: Operand, long_name: str, units: str = "1") -> xr.Variable:
        """An operand as a labelled variable, with its dimensions in the outputs' order."""
        variable = results.output(operand.dims, operand.data, long_name, units)
        order = [dim for dim in (MOMENT, *self.output_order) if dim in variable.dims]
        return variable.transpose(*order)


@dataclass(frozen=True, eq=False)
class Paired:
    """One variable of x with y.

    Attributes
    ----------
    pairs
        The partners of x's samples at each lag, and their groups and weights.
    x, y
        The values, each still on its own time axis.
    codes
        Group codes that replace those of `pairs`. Listwise deletion gives a sample with a gap
        the code -1, which belongs to no group, and all others the code 0.
    """

    pairs: Pairs
    x: xr.DataArray
    y: xr.DataArray
    codes: Operand | None = None

    def __post_init__(self) -> None:
        results.require_free([MOMENT], self.pairs.x, self.pairs.y)

    @property
    def x_features(self) -> Dims:
        return self.pairs.x.features(self.x)

    @property
    def y_features(self) -> Dims:
        return self.pairs.y.features(self.y)

    @functools.cached_property
    def layout(self) -> Layout:
        return layout_of(self.pairs, self.x_features, self.y_features)

    @property
    def lag_group_sizes(self) -> dict[Hashable, int]:
        return lag_sizes(self.pairs) | group_sizes(self.pairs)

    @property
    def coords(self) -> results.Coords:
        """The coordinates of the cells of x and of y."""
        return results.joined_coords(
            results.coords_on(self.x, self.x_features) | _times(self.pairs.x, self.x_features),
            results.coords_on(self.y, self.y_features) | _times(self.pairs.y, self.layout.y_only),
        )

    def sum_moments(
        self, x: Operand, y: Operand, layout: Layout, finalize: Step | None = None
    ) -> Operand:
        """Sum the pair moments of any two operands, under this pairing's groups and weights."""
        group_codes, frequencies, sample_weights = self.pairs.sample_operands
        if self.codes is not None:
            group_codes = self.codes
        chunk = Step(
            functools.partial(pair_moments, layout),
            (x, y, group_codes, frequencies, sample_weights),
            new={MOMENT: len(moments.FIELDS), **self.lag_group_sizes},
        )
        return driver.map_reduce(
            chunk, moments.merge, over=layout.samples, keep=layout.features, finalize=finalize
        )

    def x_marginal(self) -> Operand:
        """x's moments over its valid values, at the samples that have a place in y.

        They are its pair moments with a series of zeros, which has y's samples but no gaps.
        """
        layout = replace(self.layout, shared=(), x_only=self.x_features, y_only=())
        zeros = self.pairs.zeros(self.pairs.y)
        return self.sum_moments(self.pairs.x_operand(self.x), zeros, layout)

    def y_marginal(self) -> Operand:
        """y's moments over its valid values, at the samples that have a place in x."""
        layout = replace(self.layout, shared=(), x_only=(), y_only=self.y_features)
        zeros = self.pairs.zeros(self.pairs.x)
        return self.sum_moments(zeros, self.pairs.y_operand(self.y), layout)

    def count_samples(self) -> Operand:
        """The moments of two series of zeros, whose Σf and Σfw count the samples, gaps or not."""
        matched = self.pairs
        if matched.sample_weights is not None:
            # Zeros are never missing, but the weights may be where the data are.
            weights = replace(
                matched.sample_weights, data=np.nan_to_num(matched.sample_weights.data)
            )
            matched = replace(matched, sample_weights=weights)
        layout = replace(self.layout, shared=(), x_only=(), y_only=())
        return replace(self, pairs=matched).sum_moments(
            matched.zeros(matched.x), matched.zeros(matched.y), layout
        )

    def count_weighted(self) -> Operand | None:
        """Σf over the valid pairs of a weight above 0: their Σfw if all those weights were 1."""
        matched = self.pairs
        weights = matched.sample_weights
        if weights is None or not (is_lazy(weights.data) or np.any(weights.data == 0)):
            return None
        matched = replace(matched, sample_weights=replace(weights, data=np.sign(weights.data)))
        state = replace(self, pairs=matched).sum_moments(
            matched.x_operand(self.x), matched.y_operand(self.y), self.layout
        )
        return state.item(state_fields.WEIGHT)

    def marginals(self) -> Marginals:
        return Marginals(self.x_marginal(), self.y_marginal())

    def states(self) -> States:
        """The states, of which nothing is summed yet."""
        x = self.pairs.x_operand(self.x)
        y = self.pairs.y_operand(self.y)
        return States(
            finalize=functools.partial(self.sum_moments, x, y, self.layout),
            marginals=self.marginals,
            count_samples=self.count_samples,
            count_weighted=self.count_weighted,
            lag_group_sizes=self.lag_group_sizes,
            features=self.layout.features,
            output_order=(*self.lag_group_sizes, *self.x_features, *self.layout.y_only),
            x_units=results.units_of(self.x),
            y_units=results.units_of(self.y),
        )


def _times(source: Source, features: Dims) -> results.Coords:
    """The dates of a pattern correlation, with the bounds that only the whole Dataset has."""
    coords = results.coords_on(source.whole, [dim for dim in features if dim in source.time_dims])
    return {name: coord for name, coord in coords.items() if coord.ndim}


def layout_of(matched: Pairs, x_features: Dims, y_features: Dims) -> Layout:
    """Along a dimension that x and y share, cells pair one to one; along others, all to all."""
    return Layout(
        samples=matched.samples,
        shared=tuple(dim for dim in x_features if dim in y_features),
        x_only=tuple(dim for dim in x_features if dim not in y_features),
        y_only=tuple(dim for dim in y_features if dim not in x_features),
        groups=len(matched.groups.labels) if matched.groups else 1,
    )


def lag_sizes(matched: Pairs) -> dict[Hashable, int]:
    return {} if matched.lags is None else {LAG: len(matched.lags)}


def group_sizes(matched: Pairs) -> dict[Hashable, int]:
    return {matched.groups.dim: len(matched.groups.labels)} if matched.groups else {}


def group_of_each_time(matched: Pairs, purpose: str, remedy: str) -> Array:
    """The group codes along time, for a `purpose` that needs them equal in all members."""
    codes, _, _ = matched.sample_operands
    if codes is None:
        return np.zeros(matched.axis.size, np.int64)
    if codes.dims != (matched.time,):
        raise MulstatValueError(
            f"{purpose} needs groups along {matched.time!r} alone, not {codes.dims}. {remedy}."
        )
    return codes.data


def finalize_summed(pair: Operand, step: Step | None) -> Operand:
    """`States.finalize`, for pair moments that are summed already."""
    return pair if step is None else driver.map_blocks(step.after(pair), keep=pair.dims[1:])


def _lag_group_coords(matched: Pairs) -> results.Coords:
    """The labels of the dimensions that the pairing adds to a result."""
    coords: results.Coords = {}
    if matched.lags is not None:
        coords[LAG] = results.label(LAG, matched.lags, "steps by which x leads y")
    if matched.groups:
        coords[matched.groups.dim] = matched.groups.labels
    return coords


def pairing_attrs(matched: Pairs, align: str) -> dict[str, Any]:
    """The attributes that say how the samples were paired. Those that are None are not saved."""
    is_data_array = None in matched.x.variables
    attrs: dict[str, Any] = {
        "sample_dims": list(matched.x.samples),
        "variables": None if is_data_array else list(matched.x.variables),
        "align": align,
        "lags": None if matched.lags is None else matched.lags.tolist(),
    }
    attrs |= matched.record
    if matched.groups:
        attrs |= matched.groups.options
    attrs["frequencies"] = matched.frequencies is not None
    attrs["sample_weights"] = matched.sample_weights is not None
    return attrs


def _name(source: Source) -> str | None:
    """The name of an input's only variable."""
    (key, array), *others = source.variables.items()
    name = array.name if key is None else key
    return None if others or name is None else str(name)


def _is_variable_of_x(matched: Pairs) -> bool:
    """`to_dataarray` gives x a coordinate `variable`, and a Dataset y gets one too.

    If x was selected at one label, that scalar gives way to y's dimension.
    """
    of_x = matched.x.whole.coords.variables.get("variable")
    is_dim_of_y = None not in matched.y.variables or "variable" in matched.y.dims
    return of_x is not None and (of_x.ndim > 0 or not is_dim_of_y)


def _caption_attrs(matched: Pairs, *, with_itself: bool) -> dict[str, str | None]:
    """The `CAPTION_ATTRS`. A Dataset x has no name, since each variable prefixes its outputs."""
    return {
        "x_name": _name(matched.x) if None in matched.x.variables else None,
        "y_name": None if with_itself else _name(matched.y),
        "variable_of": "x" if _is_variable_of_x(matched) else None,
        "lag_step": matched.lag_step,
    }


def as_counts(variable: xr.Variable) -> xr.Variable:
    """Counts as integers. The driver returns everything as float64."""
    return variable.astype(np.int64, keep_attrs=True)


def prefixed_outputs(variable: Hashable | None, outputs: Outputs) -> Outputs:
    """The outputs of one variable of a Dataset, named as in ``sst_cor``."""
    return {results.prefixed(variable, name): output for name, output in outputs.items()}


def _on_own_samples(matched: Pairs, name: Hashable) -> Pairs:
    """A variable of a Dataset may lack the members that others have, and then has none to pool."""
    x = matched.x
    lacking = {*x.samples} - {*x.variables[name].dims, *matched.y.samples}
    if not lacking:
        return matched
    if any(lacking & {*each.dims} for each in matched.sample_operands if each is not None):
        raise MulstatValueError(
            f"The groups or the weights vary along {lacking.pop()!r}, which x[{name!r}] lacks. "
            "Analyse that variable apart."
        )
    return replace(matched, x=replace(x, samples=tuple(d for d in x.samples if d not in lacking)))


def _variables_with_y(matched: Pairs) -> Iterator[tuple[Hashable, Paired]]:
    """Each variable of x with y. Several variables of y count as several indices."""
    if len(matched.y.variables) == 1:
        (y,) = matched.y.variables.values()
    else:
        y = inputs.stack_variables(matched.y)
    for name, x in matched.x.variables.items():
        paired = Paired(_on_own_samples(matched, name), x, y)
        results.require_free(paired.lag_group_sizes, matched.x, matched.y)
        yield name, paired


def _variables_with_themselves(matched: Pairs) -> Iterator[tuple[Hashable, Paired]]:
    for name, x in matched.x.variables.items():
        samples = tuple(dim for dim in matched.y.samples if dim in x.dims)
        own = replace(matched, y=replace(matched.y, samples=samples))
        yield name, Paired(_on_own_samples(own, name), x, x)


def for_each_variable(
    kind: str,
    matched: Pairs,
    analyse: Callable[[Paired], Outputs],
    attrs: dict[str, Any],
    *,
    with_itself: bool = False,
) -> xr.Dataset:
    """Analyse each variable of x alone, and gather the outputs in one result of this `kind`.

    Each variable is paired with y or, if `with_itself`, with itself.
    """
    if with_itself:
        each_variable = _variables_with_themselves
    else:
        each_variable = _variables_with_y
        x, y = pairs.on_shared_cells(matched.x, matched.y, attrs["align"])
        matched = replace(matched, x=x, y=y)
    outputs: Outputs = {}
    coords: results.Coords = {}
    with progress.shown(kind):
        for name, paired in each_variable(matched):
            outputs |= prefixed_outputs(name, analyse(paired))
            coords |= paired.coords
    attrs = attrs | _caption_attrs(matched, with_itself=with_itself)
    result = results.build(kind, outputs, coords, attrs, new_coords=_lag_group_coords(matched))
    return results.compute_if_streamed(result, kind, matched.x, matched.y)
