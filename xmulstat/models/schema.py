"""The variables of EOF and MCA models: their names, dimensions and units."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from .grids import FeatureLayout

MODE, OTHER_MODE, SOURCE_MODE, RANK = "mode", "mode_2", "source_mode", "rank"
KINDS = ("eof", "mca")
CELLS, SAMPLES = "cells", "samples"

# For each output: its axes, its long name, and its units. These are "own" for those of the
# variable, "scale" for those of its scale, or the powers of the weighted anomalies' units.
OUTPUTS: dict[str, tuple[tuple[str, ...], str, Any]] = {
    "eigenvector": ((CELLS, MODE), "unit-norm vector of the weighted anomalies", 0),
    "vector": ((CELLS, MODE), "unit-norm singular vector of the weighted anomalies", 0),
    "pattern": ((CELLS, MODE), "anomaly for one standard deviation of the series", "own"),
    "pattern_cor": ((CELLS, MODE), "correlation with the principal component", 0),
    "homogeneous": ((CELLS, MODE), "correlation with the field's own series", 0),
    "heterogeneous": ((CELLS, MODE), "correlation with the other field's series", 0),
    "pc": ((SAMPLES, MODE), "principal component", 0),
    "sample_norm": ((SAMPLES,), "norm of the sample's weighted anomalies", 1),
    "pc_cormat": ((MODE, OTHER_MODE), "correlation among the series", 0),
    "variance": ((MODE,), "variance of the mode", 2),
    "variance_fraction": ((MODE,), "fraction of the total variance", 0),
    "variance_error": ((MODE,), "sampling error of the variance (North)", 2),
    "singular_value": ((MODE,), "covariance of the two series", 2),
    "squared_covariance_fraction": ((MODE,), "fraction of the total squared covariance", 0),
    "pc_cor": ((MODE,), "correlation of the two series", 0),
    "criterion": ((MODE,), "criterion by which the modes are sorted", 0),
    "rotation": ((SOURCE_MODE, MODE), "rotation: new loadings = old loadings · rotation", 0),
    "center": ((CELLS,), "value subtracted from each cell", "own"),
    "scale": ((CELLS,), "divisor of each cell's anomalies", "scale"),
    "weights": ((CELLS,), "factor of each cell's scaled anomalies", 0),
    "total_variance": ((), "variance of all weighted anomalies", 2),
    "total_squared_covariance": ((), "sum of all squared covariances", 4),
    "spectrum": ((RANK,), "all eigenvalues or singular values", 2),
}
_LABELS = {MODE: "mode", OTHER_MODE: "mode", SOURCE_MODE: "mode before the rotation", RANK: "rank"}


@dataclass(frozen=True)
class ModelSchema:
    """What labels a model's arrays. A model of a matrix has no `samples`."""

    kind: str
    fields: tuple[FeatureLayout, ...]
    samples: Mapping[Hashable, int]
    coords: results.Coords
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_model(cls, model: Any, call: str, kinds: tuple[str, ...] = KINDS) -> "ModelSchema":
        kind = results.kind_of(model, call, kinds)
        sides = tuple(
            FeatureLayout.from_model(model, side)
            for side in (("",) if kind == "eof" else ("x_", "y_"))
        )
        pc = model.get(sides[0].prefix + "pc")
        samples = {} if pc is None else {d: n for d, n in pc.sizes.items() if d != MODE}
        coords = results.coords_on(model, [d for d in model.dims if d not in _LABELS])
        coords.pop(MODE, None)
        return cls(kind, sides, samples, coords, dict(model.attrs))

    def anomaly_units(self, side: FeatureLayout) -> str:
        units = {grid.units for grid in side.grids}
        return "1" if self.attrs.get("standardize") or len(units) > 1 else units.pop()

    def field_of(self, name: str) -> tuple[FeatureLayout, str]:
        side = next(
            (s for s in self.fields if s.prefix and name.startswith(s.prefix)), self.fields[0]
        )
        return side, name.removeprefix(side.prefix)

    def shape(self, name: str, sizes: Mapping[str, int]) -> tuple[int, ...]:
        side, output = self.field_of(name)
        known = {CELLS: side.cells, SAMPLES: int(np.prod(list(self.samples.values()))), **sizes}
        return tuple(known[MODE if axis == OTHER_MODE else axis] for axis in OUTPUTS[output][0])

    def variables(self, arrays: Mapping[str, Any]) -> dict[Hashable, xr.Variable]:
        """Label flat arrays, in the order of `OUTPUTS`."""
        outputs: dict[Hashable, xr.Variable] = {}
        given = [name for name, values in arrays.items() if values is not None]
        for name in sorted(given, key=lambda name: list(OUTPUTS).index(self.field_of(name)[1])):
            (side, output), values = self.field_of(name), arrays[name]
            axes, long_name, power = OUTPUTS[output]
            if axes[:1] == (CELLS,):
                for grid, part in zip(side.grids, side.split(values, axes[1:]), strict=True):
                    own = power == "own" or (power == "scale" and self.attrs.get("standardize"))
                    units = grid.units if own else "1"
                    outputs[side.key(grid, output)] = results.output(
                        part.dims, part.data, long_name, units
                    )
                continue
            units = results.units_product(
                *((self.anomaly_units(s), power // len(self.fields)) for s in self.fields)
            )
            dims: tuple[Hashable, ...] = axes
            if axes[:1] == (SAMPLES,):
                flat = sorted(self.samples, key=str)
                values = values.reshape((*(self.samples[d] for d in flat), *values.shape[1:]))
                dims = (*self.samples, *axes[1:])
                values = xr.Variable((*flat, *axes[1:]), values).transpose(*dims).data
                if side.prefix:
                    long_name, units = "projection on the singular vector", self.anomaly_units(side)
            outputs[name] = results.output(dims, values, long_name, units)
        return outputs

    def keys(self, name: str) -> list[str]:
        """The model's variables that hold an output."""
        side, output = self.field_of(name)
        return [side.key(g, output) for g in side.grids] if CELLS in OUTPUTS[output][0] else [name]

    def names(self, model: xr.Dataset) -> list[str]:
        """The outputs that a model has."""
        every = dict.fromkeys(
            [*(side.prefix + name for side in self.fields for name in OUTPUTS), *OUTPUTS]
        )
        return [name for name in every if self.keys(name)[0] in model.data_vars]

    def read(self, model: xr.Dataset, name: str) -> np.ndarray:
        """The inverse of `variables`."""
        side, output = self.field_of(name)
        axes = OUTPUTS[output][0]
        if axes[:1] == (CELLS,):
            return side.gather(model, output)
        if axes[:1] != (SAMPLES,):
            return results.required_variable(model, name).transpose(*axes).to_numpy()
        values = (
            results.required_variable(model, name)
            .transpose(*sorted(self.samples, key=str), ...)
            .to_numpy()
        )
        return values.reshape(-1, *values.shape[len(self.samples) :])

    def build(
        self, arrays: Mapping[str, Any], options: Mapping[str, Any] | None = None
    ) -> xr.Dataset:
        outputs = self.variables(arrays)
        sizes = {d: n for variable in outputs.values() for d, n in variable.sizes.items()}
        new: results.Coords = {
            d: results.label(d, np.arange(1, sizes[d] + 1), text)
            for d, text in _LABELS.items()
            if d in sizes
        }
        names = {side.prefix + "variables": side.names for side in self.fields}
        return results.build(
            self.kind, outputs, self.coords, self.attrs | names | dict(options or {}), new
        )


def open_model(
    model: Any, call: str, kinds: tuple[str, ...] = KINDS
) -> tuple[xr.Dataset, ModelSchema]:
    """A model and its frame. It has the dimension `mode` even if a single one was selected."""
    frame = ModelSchema.from_model(model, call, kinds)
    if MODE not in model.dims:
        modal = [n for n in frame.names(model) if MODE in OUTPUTS[frame.field_of(n)[1]][0]]
        keys, number = [k for n in modal for k in frame.keys(n)], model.get(MODE, xr.DataArray(1))
        model = model.drop_vars(MODE, errors="ignore")
        model = model.assign({k: model[k].expand_dims({MODE: [number.item()]}) for k in keys})
    if OTHER_MODE in model.dims:
        model = model.sel({OTHER_MODE: model[MODE].to_numpy()})
    return model, frame


def select_modes(model: xr.Dataset, modes: Any, name: str, first: bool) -> xr.Dataset:
    """The modes with these numbers. A single number means the `first` so many, if so set."""
    if modes is None:
        return model
    have = model[MODE].to_numpy().tolist()
    if isinstance(modes, slice):
        wanted = model[MODE].sel({MODE: modes}).to_numpy().tolist()
    elif np.ndim(modes):
        each = (checks.whole_number(f"Each of {name}", mode, None) for mode in np.ravel(modes))
        wanted = list(dict.fromkeys(each))
    else:
        count = checks.whole_number(name, modes, 1)
        wanted = have[:count] if first and count <= len(have) else [count]
    if not set(wanted) <= set(have) or (first and not wanted):
        raise MulstatValueError(
            f"{name} is {modes!r}, but this model has the {len(have)} modes {have[0]} to "
            f"{have[-1]}. Modes count from 1; fit the model with more if you need them."
        )
    return model.sel({d: wanted for d in (MODE, OTHER_MODE) if d in model.dims})
