"""The pair moments of one variable of x with y: what the correlation family starts from."""

import functools
from collections.abc import Callable, Hashable, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from ..engine import driver, progress
from ..engine.steps import Operand, Step
from ..labels import inputs, pairs, results
from ..labels.pairs import Pairs
from ..numerics import moments
from ..numerics.arrays import Dims
from ..numerics.pairing import Layout, pair_moments

MOMENT = "moment"
OUTPUT = "mulstat output"


@dataclass(frozen=True, eq=False)
class States:
    """States that are stored, or that will be summed when `finalize` is called.

    `extra` has the lag and group dimensions, and `order` the dimensions of an output.
    """

    finalize: Callable[[Step | None], Operand]
    own: Callable[[], tuple[Operand, Operand]]
    extra: dict[Hashable, int]
    keep: Dims
    order: Dims
    x_units: str
    y_units: str

    @property
    def dims(self) -> Dims:
        return (*self.extra, *self.keep)

    def step(self, function: Any, operands: tuple[Operand | None, ...], outputs: int) -> Step:
        return Step(function, operands, {OUTPUT: outputs, **self.extra})

    def output(self, operand: Operand, long_name: str, units: str = "1") -> xr.Variable:
        variable = results.output(operand.dims, operand.data, long_name, units)
        order = (MOMENT, *self.order)
        return variable.transpose(*(d for d in order if d in variable.dims))


@dataclass(frozen=True, eq=False)
class Paired:
    pairs: Pairs
    x: xr.DataArray
    y: xr.DataArray
    # Further samples to leave out, as codes of -1.
    codes: Operand | None = field(default=None)

    @functools.cached_property
    def layout(self) -> Layout:
        mine, theirs = self.pairs.x.features(self.x), self.pairs.y.features(self.y)
        return Layout(
            self.pairs.samples,
            tuple(d for d in mine if d in theirs),
            tuple(d for d in mine if d not in theirs),
            tuple(d for d in theirs if d not in mine),
            len(self.pairs.groups.labels) if self.pairs.groups else 1,
        )

    @property
    def new_coords(self) -> results.Coords:
        coords: results.Coords = {}
        if self.pairs.lags is not None:
            coords["lag"] = results.label("lag", self.pairs.lags, "steps by which x leads y")
        if self.pairs.groups:
            coords[self.pairs.groups.dim] = self.pairs.groups.labels
        return coords

    @property
    def extra(self) -> dict[Hashable, int]:
        return {dim: len(labels) for dim, labels in self.new_coords.items()}

    @property
    def coords(self) -> results.Coords:
        return results.joined_coords(
            results.coords_on(self.x, self.pairs.x.features(self.x)),
            results.coords_on(self.y, self.pairs.y.features(self.y)),
        )

    def reduce(
        self, x: Operand, y: Operand, layout: Layout, finalize: Step | None = None
    ) -> Operand:
        codes, *weights = self.pairs.sample_operands
        chunk = Step(
            functools.partial(pair_moments, layout),
            (x, y, self.codes or codes, *weights),
            {MOMENT: len(moments.FIELDS), **self.extra},
        )
        return driver.map_reduce(chunk, moments.merge, layout.samples, layout.features, finalize)

    def x_marginal(self) -> Operand:
        """x's moments over its valid values, at the samples that have a place in y."""
        layout = replace(self.layout, shared=(), x_only=self.pairs.x.features(self.x), y_only=())
        return self.reduce(self.pairs.x_operand(self.x), self.pairs.zeros(self.pairs.y), layout)

    def y_marginal(self) -> Operand:
        layout = replace(self.layout, shared=(), x_only=(), y_only=self.pairs.y.features(self.y))
        return self.reduce(self.pairs.zeros(self.pairs.x), self.pairs.y_operand(self.y), layout)

    def states(self) -> States:
        x, y = self.pairs.x_operand(self.x), self.pairs.y_operand(self.y)
        return States(
            functools.partial(self.reduce, x, y, self.layout),
            lambda: (self.x_marginal(), self.y_marginal()),
            self.extra,
            self.layout.features,
            (*self.extra, *self.pairs.x.features(self.x), *self.layout.y_only),
            results.units_of(self.x),
            results.units_of(self.y),
        )


def each_variable(pairs: Pairs) -> Iterator[tuple[Hashable, Paired]]:
    """Each variable of x with y. Several variables of y count as several indices."""
    arrays = list(pairs.y.variables.values())
    y = arrays[0] if len(arrays) == 1 else inputs.stack_variables(pairs.y)
    for name, x in pairs.x.variables.items():
        paired = Paired(pairs, x, y)
        results.require_free(paired.extra, pairs.x, pairs.y)
        results.require_same_grid(x, y, paired.layout.shared, ("x", "y"))
        yield name, paired


def counts(variable: xr.Variable) -> xr.Variable:
    return variable.astype(np.int64, keep_attrs=True)


def pairing_options(pairs: Pairs, align: str) -> dict[str, Any]:
    """The attributes that say how the samples were paired."""
    return {
        "sample_dims": list(pairs.x.samples),
        "variables": None if None in pairs.x.variables else list(pairs.x.variables),
        "align": align,
        "lags": None if pairs.lags is None else pairs.lags.tolist(),
        **(pairs.groups.options if pairs.groups else {}),
        "frequencies": pairs.frequencies is not None,
        "sample_weights": pairs.sample_weights is not None,
    }


Outputs = dict[str, xr.Variable]


def recorded(options: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if name != "dims"}


def for_each_variable(
    kind: str,
    matched: pairs.Pairs,
    analyse: Callable[[Paired], Outputs],
    options: dict[str, Any],
) -> xr.Dataset:
    """Analyse each variable of x alone, and gather the outputs in one result."""
    outputs: Outputs = {}
    coords: results.Coords = {}
    with progress.shown(kind):
        for name, paired in each_variable(matched):
            outputs |= {results.prefixed(name, k): v for k, v in analyse(paired).items()}
            coords |= paired.coords
    result = results.build(kind, outputs, coords, options, paired.new_coords)
    return results.compute_if_streamed(result, kind, matched.x, matched.y)
