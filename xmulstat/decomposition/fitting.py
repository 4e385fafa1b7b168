"""What `eof` and `mca` share: their options, their fields, and the record of the solver."""

import numbers
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from .. import checks
from ..engine import resources
from ..engine.matrix import BlockMatrix
from ..engine.passes import Passes
from ..errors import MulstatValueError
from ..labels import inputs, weights
from ..labels.inputs import Source
from ..models import schema
from ..models.grids import FeatureLayout
from ..preprocessing.scaling_math import ScalingOptions
from ..solvers import choice
from ..solvers.field import Field
from ..solvers.truncation_math import Truncation
from . import fill

NModes = int | float | Literal["all"] | None
Missing = Literal["available", "fill", "drop"]
Solver = Literal["auto", "covariance", "gram", "krylov"]
DEFAULT_MODES = 10


def request(n_modes: Any, spectrum: bool = False) -> Truncation:
    spectrum = checks.flag("spectrum", spectrum)
    if n_modes is None or (isinstance(n_modes, str) and n_modes == "all"):
        return Truncation(None if n_modes else DEFAULT_MODES, None, False, spectrum)
    if isinstance(n_modes, numbers.Real) and not isinstance(n_modes, bool):
        if 0 < float(n_modes) < 1:
            return Truncation(None, float(n_modes), False, spectrum)
        if float(n_modes) >= 1 and float(n_modes).is_integer():
            return Truncation(int(float(n_modes)), None, True, spectrum)
    raise MulstatValueError(
        "n_modes must be a count of at least 1, a fraction between 0 and 1, or 'all', not "
        f"{n_modes!r}."
    )


@dataclass(frozen=True)
class FitOptions:
    """The checked options of one call."""

    request: Truncation
    rules: ScalingOptions
    solver: str
    compute: bool
    fill_modes: int
    tol: float
    max_iter: int

    @classmethod
    def of(cls, options: dict[str, Any]) -> "FitOptions":
        wanted, modes = request(options["n_modes"], options["spectrum"]), options["fill_modes"]
        rules = ScalingOptions(
            checks.flag("standardize", options["standardize"]),
            checks.flag("center", options["center"]),
            checks.choice("missing", options["missing"], ("available", "fill", "drop")),
            checks.whole_number("min_valid", options["min_valid"], 1),
            checks.whole_number("ddof", options["ddof"]),
        )
        filling = checks.whole_number("fill_modes", modes, 1) if modes is not None else wanted.count
        return cls(
            wanted,
            rules,
            checks.choice("solver", options["solver"], choice.SOLVERS),
            checks.flag("compute", options["compute"]),
            filling or DEFAULT_MODES,
            checks.number("tol", options["tol"], 0),
            checks.whole_number("max_iter", options["max_iter"], 1),
        )

    def prepared(
        self, frame: schema.ModelSchema, sources: Sequence[Source]
    ) -> tuple["FitOptions", Passes]:
        """Refuse what the shapes alone rule out. A lazy call must fix its count of modes now."""
        on_dask = any(source.lazy for source in sources)
        passes, wanted = Passes(on_dask and not self.compute, not on_dask), self.request
        if passes.lazy and (wanted.count is None or self.rules.missing == "fill"):
            raise MulstatValueError(
                "compute=False needs a count for n_modes, and missing='available' or 'drop', since "
                "the rest depends on the data. Give those, or leave compute=True."
            )
        n, cells = (
            frame.shape(frame.fields[0].prefix + "pc", {schema.MODE: 1})[0],
            [s.cells for s in frame.fields],
        )
        most = max(min(n - self.rules.center, *cells), 0)
        reason = f"there are {n} samples of {' and '.join(map(str, cells))} cells"
        k = wanted.within(most, reason + ", centred" * self.rules.center)
        resources.require_memory(
            8 * (min(k, DEFAULT_MODES) if wanted.fraction else k) * (5 * sum(cells) + 3 * n),
            f"A model of {k:,} modes on {sum(cells):,} cells",
            "Ask for fewer modes, or coarsen the grid",
            on_dask,
        )
        return replace(
            self, request=replace(wanted, count=k, strict=True)
        ) if passes.lazy else self, passes

    def field(
        self, matrix: BlockMatrix, grids: FeatureLayout, given: Any
    ) -> tuple[Field, dict[str, Any]]:
        """A surveyed field, filled if asked, and what the attributes say of its cells."""
        x = Field.from_matrix(matrix, given, self.rules)
        if matrix.passes.lazy:
            return x, {}
        self.request.count_for(x.scaling)
        gaps, filling = x.scaling.gaps, self.rules.missing == "fill"
        record = {
            "n_samples": x.scaling.n,
            "n_cells_left_out": int(np.sum(~x.scaling.kept)),
            "n_cells_gappy": gaps,
            "n_cells_filled": gaps * filling,
        }
        if filling:
            x, iteration = fill.filled(x, self.fill_modes, self.tol, self.max_iter)
            record |= iteration
        return x, {grids.prefix + key: value for key, value in record.items()}

    def attributes(self, source: Source) -> dict[str, Any]:
        return {
            "sample_dims": list(source.samples),
            "time_dim": str(source.time),
            **asdict(self.rules),
        }


def matrix_of(
    passes: Passes, sources: Sequence[Source], sides: Sequence[FeatureLayout]
) -> BlockMatrix:
    operands = [inputs.operand(array) for source in sources for array in source.variables.values()]
    samples = tuple(sorted({d for source in sources for d in source.samples}, key=str))
    return BlockMatrix.from_operands(
        passes, operands, samples, [g.flat for side in sides for g in side.grids]
    )


def cell_weights(
    passes: Passes, given: weights.Weights, name: str, source: Source, side: FeatureLayout
) -> Any:
    """The weights of all cells in a row, or None."""
    if given is None:
        return None
    parts = []
    for grid in side.grids:
        values = weights.of_cells(given, name, source, grid.name)
        parts.append(values.transpose([list(grid.sizes).index(d) for d in grid.flat]))
    return passes.evaluate(lambda: passes.call(_in_a_row, *parts))


def _in_a_row(*parts: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ravel(part) for part in parts])


def weighting(given: weights.Weights) -> str:
    return given if isinstance(given, str) else "none" if given is None else "given"


def solver_record(report: choice.Report, records: dict[str, Any], *fields: Field) -> dict[str, Any]:
    filled = all(v for k, v in records.items() if k.endswith("fill_converged"))
    return records | report.more | {
        "solver": report.solver,
        "passes": max(field.reads[0] for field in fields),
        "residual": report.residual,
        "converged": bool(report.converged and filled),
    }  # fmt: skip


def _item(arrays: dict[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Left-out cells and samples can make a spectrum shorter than the shapes promised."""
    values = arrays[name]
    return np.pad(values, (0, shape[0] - len(values))) if name == "spectrum" else values


def as_arrays(
    job: FitOptions, frame: schema.ModelSchema, outputs: Any, names: Collection[str]
) -> dict[str, Any]:
    """The outputs that were asked for, as dask arrays if they are delayed."""
    names = [name for name in names if name != "spectrum" or job.request.spectrum]
    if isinstance(outputs, dict):
        return {name: outputs[name] for name in names}
    n = frame.shape(frame.fields[0].prefix + "pc", {schema.MODE: 1})[0]
    most = min(n - job.rules.center, *(side.cells for side in frame.fields))
    sizes = {schema.MODE: job.request.count or 0, schema.RANK: most}
    shapes = {name: frame.shape(name, sizes) for name in names}
    return {name: Passes.array(_item, outputs, name, shape) for name, shape in shapes.items()}
