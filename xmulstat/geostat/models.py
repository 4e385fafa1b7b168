"""Coregionalization models as Datasets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from ..numerics.arrays import ratio
from . import models_math
from .models_math import SHAPES, Structure
from .variables import Variables

Structures = Sequence[str | Sequence[Any]]
KINDS = ("lmc", "bmc")
STRUCTURE = "structure"


def parsed(given: Structures, bilinear: bool) -> list[Structure]:
    """Each entry is a shape, or (shape, range), or for a BMC (shape, range, frequency)."""
    entries = (
        [(s,) if isinstance(s, str) else s for s in given]
        if isinstance(given, list | tuple)
        else []
    )
    if not entries or not all(
        isinstance(e, list | tuple) and 1 <= len(e) <= 2 + bilinear for e in entries
    ):
        raise MulstatValueError(
            f"structures must be a list such as [('nugget', 0), ('spherical', 0.2)], not {given!r}."
        )
    out = []
    for entry in entries:
        shape, reach, frequency = (*entry, None, None)[:3]
        if checks.choice("A structure's shape", shape, SHAPES) == "nugget":
            out.append(Structure(shape, 0.0))
            continue
        reach = (
            np.nan if reach is None else checks.number("A structure's range", reach, 0, ends=False)
        )
        frequency = (
            (np.nan if bilinear else 0.0)
            if frequency is None
            else checks.number("A frequency", frequency)
        )
        out.append(Structure(shape, reach, frequency))
    return out


@dataclass(frozen=True, eq=False)
class Model:
    """`sills` are complex in a bilinear model."""

    kind: str
    structures: list[Structure]
    sills: np.ndarray
    variables: Variables

    @classmethod
    def from_result(cls, model: Any, call: str, kinds: Sequence[str] = KINDS) -> "Model":
        kind, variables = results.kind_of(model, call, kinds), Variables.recorded(model)
        sills = (
            results.required_variable(model, "sill")
            .transpose(STRUCTURE, *variables.dims)
            .to_numpy()
        )
        if kind == "bmc":
            sills = (
                sills
                + 1j
                * results.required_variable(model, "sill_imag")
                .transpose(STRUCTURE, *variables.dims)
                .to_numpy()
            )
        columns = [
            results.required_variable(model, name).to_numpy()
            for name in ("shape_name", "range", "frequency")
        ]
        return cls(
            kind,
            [Structure(str(s), float(a), float(w)) for s, a, w in zip(*columns, strict=True)],
            sills,
            variables,
        )

    def build(
        self, outputs: dict[str, Any], attrs: dict[str, Any], kind: str | None = None
    ) -> xr.Dataset:
        shapes, ranges, frequencies = zip(*self.structures, strict=True)
        coords: results.Coords = {
            STRUCTURE: results.label(STRUCTURE, np.arange(1, len(shapes) + 1), "structure"),
            "shape_name": results.label(
                STRUCTURE, np.array(shapes, object), "shape of the correlation"
            ),
            "range": results.label(STRUCTURE, np.array(ranges), "range"),
            "frequency": results.label(STRUCTURE, np.array(frequencies), "radians for each step"),
        }
        sills = {
            "sill": self.variables.matrices(STRUCTURE, self.sills.real, "sill, or its real part")
        }
        if self.kind == "bmc":
            sills["sill_imag"] = self.variables.matrices(
                STRUCTURE, self.sills.imag, "imaginary part of the sill"
            )
        return results.build(
            kind or self.kind,
            sills | outputs,
            self.variables.coords,
            attrs | self.variables.attrs,
            coords,
        )


@checks.public
def lmc(structures: Structures, sills: Any, variables: Sequence[str] | None = None) -> xr.Dataset:
    """A linear model of coregionalization from known figures: C(h) = Σ sillᵤ·ρᵤ(h).

    Parameters
    ----------
    structures : list of (shape, range)
        As in `fit_lmc`, with every range given.
    sills : array of shape (structure, variable, variable)
        Each symmetric and positive semi-definite.
    variables : list of str, optional
        Their names. Without them, data are matched by position.

    Examples
    --------
    >>> xmulstat.lmc([("exponential", 5)], [[[2, 1], [1, 1]]], ["a", "b"]).sill.dims
    ('structure', 'variable', 'variable_2')
    """
    known = parsed(structures, False)
    if isinstance(sills, xr.DataArray) and variables is None and sills.dims[-1] in sills.coords:
        variables = list(sills[sills.dims[-1]].to_numpy())
    try:
        values = np.array(sills, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    count = len(variables) if variables is not None else values.shape[-1] if values.ndim else 0
    if (
        values.shape != (len(known), count, count)
        or not np.isfinite(values).all()
        or np.isnan([s.range for s in known]).any()
    ):
        raise MulstatValueError(
            f"lmc() needs a range for each structure, and {len(known)} finite square sills of "
            f"{count} variables, but sills has the shape {values.shape}."
        )
    for u, sill in enumerate(values, 1):
        size = np.sqrt(np.abs(sill.diagonal())) + 1e-150
        scaled = sill / np.outer(size, size)
        if np.abs(scaled - scaled.T).max() > 1e-9 or np.linalg.eigvalsh(scaled)[0] < -1e-9:
            raise MulstatValueError(
                f"Sill {u} must be symmetric and positive semi-definite. Lower its cross terms."
            )
    labels = {} if variables is None else {"variable": list(variables)}
    return Model(
        "lmc",
        known,
        values,
        Variables.of(xr.DataArray(np.zeros(count), labels, "variable"), "variable"),
    ).build({}, {})


def decompose(source: xr.Dataset, n_modes: Any) -> xr.Dataset:
    """The PCA of each structure's sill. A complex one has moduli and phases."""
    model = Model.from_result(source, "decompose()")
    dim, count = model.variables.dims[0], model.sills.shape[1]
    if (
        k := count if n_modes in (None, "all") else checks.whole_number("n_modes", n_modes, 1)
    ) > count:
        raise MulstatValueError(
            f"n_modes is {k}, but the maximum is {count}, the number of variables."
        )
    values, vectors = map(np.array, zip(*map(models_math.factors, model.sills), strict=True))
    vectors, dims, phases = vectors.swapaxes(1, 2)[:, :k], (STRUCTURE, "mode", dim), {}
    if model.kind == "bmc":
        phases["phase"] = results.output(
            dims, np.angle(vectors), "phase of the eigenvector", "radians"
        )
        vectors = np.abs(vectors)
    spread = np.sqrt(np.abs(np.einsum("uii->ui", model.sills)))[:, None]
    outputs = phases | {
        "variance": results.output(
            dims[:2],
            values[:, :k],
            "eigenvalue of the sill",
            results.units_product((model.variables.units, 2)),
        ),
        "variance_fraction": results.output(
            dims[:2],
            ratio(values[:, :k], values.sum(axis=1, keepdims=True)),
            "fraction of the structure's variance",
        ),
        "eigenvector": results.output(dims, vectors, "unit-norm eigenvector, or its modulus"),
        "pattern_cor": results.output(
            dims,
            np.clip(ratio(vectors * np.sqrt(values[:, :k, None]), spread), -1, 1),
            "correlation of the component with the factor",
        ),
    }
    return model.build(outputs, {}, "structure_modes").assign_coords(mode=np.arange(1, k + 1))
