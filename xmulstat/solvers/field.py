"""A field's anomalies as an operator: each product is one pass over its blocks."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine import plans, resources
from ..engine.matrix import BlockMatrix
from ..engine.passes import Passes
from ..numerics.blocks import BlockGrid, Sums
from ..preprocessing.scaling_math import Columns, Rows, Scaling, ScalingOptions
from ..preprocessing.tiles_math import Anomalies
from . import products_math


@dataclass(frozen=True)
class _Task:
    """Runs one of `numerics.products`, whose argument lies along the samples or the cells."""

    function: Callable[..., Sums]
    dtype: Any
    max_bytes: int
    row_norms: bool
    by_row: bool

    def __call__(self, panel: BlockGrid, rows: Rows, *rest: Any) -> Sums:
        cols, *arguments = rest[::-1] if self.by_row else rest
        row_norms = np.zeros(panel.shape[0]) if self.row_norms else None
        sums = self.function(
            Anomalies(panel, rows, cols, self.dtype, self.max_bytes, row_norms), *arguments
        )
        return sums._replace(norms=row_norms)


def _scaling(rules: ScalingOptions, sums: Sums, weights: np.ndarray | None) -> Scaling:
    return Scaling.from_moments(sums.cols, sums.rows > 0, weights, rules)


def _beside(x: Scaling, y: Scaling) -> Scaling:
    """Two fields as one, with a column of `present` for each."""
    import scipy.linalg

    rows = Rows(x.rows.number, np.column_stack([x.rows.present, y.rows.present]))
    names = ("center", "std", "factor", "gappy")
    joined: list[Any] = [np.append(getattr(x.cols, name), getattr(y.cols, name)) for name in names]
    cols = Columns(np.arange(len(joined[0])), *joined)
    if x.rows.fill is not None or y.rows.fill is not None:
        parts = [
            [np.empty((len(part.number), 0)) if part.fill is None else part.fill for part in pair]
            for pair in ((x.rows, y.rows), (x.cols, y.cols))
        ]
        rows = replace(rows, fill=np.hstack(parts[0]))
        cols = replace(cols, fill=scipy.linalg.block_diag(*parts[1]))
    return replace(x, rows=rows, cols=cols)


@dataclass(frozen=True, eq=False)
class Field:
    """`scaling` is delayed in a lazy call. Products use `dtype`; `reads` counts the passes."""

    matrix: BlockMatrix
    scaling: Any
    dtype: Any = np.float64
    row_norms: bool = False
    reads: list[int] = field(default_factory=lambda: [1])

    @classmethod
    def from_matrix(cls, matrix: BlockMatrix, weights: Any, rules: ScalingOptions) -> "Field":
        passes, merges = matrix.passes, {"cols": products_math.merge_moments}

        def column_moments(among: np.ndarray | None) -> Any:
            sums = matrix.run_pass(products_math.column_moments, (), [among], merges=merges)
            return passes.call(functools.partial(_scaling, rules), sums, weights)

        scaling = passes.evaluate(lambda: column_moments(None))
        if passes.lazy or (scaling.count[scaling.kept] == scaling.n).any():
            return cls(matrix, scaling)
        # A sample may have values only in cells that are left out, such as constant land.
        usable = scaling.count >= rules.min_valid
        usable &= scaling.kept | (rules.missing == "drop")
        if (scaling.count[~usable] > 0).any():
            return cls(matrix, passes.evaluate(lambda: column_moments(usable)), reads=[2])
        return cls(matrix, scaling)

    @property
    def passes(self) -> Passes:
        return self.matrix.passes

    @property
    def precision(self) -> float:
        return float(np.finfo(self.dtype).eps)

    def using(self, dtype: Any, row_norms: bool = False) -> "Field":
        return replace(self, dtype=dtype, row_norms=row_norms)

    def beside(self, other: "Field", matrix: BlockMatrix) -> "Field":
        other.reads[0] += 1
        return replace(
            self, matrix=matrix, scaling=self.passes.call(_beside, self.scaling, other.scaling)
        )

    def run_pass(
        self, function: Callable[..., Sums], series: Any = None, vectors: Any = None, **options: Any
    ) -> Any:
        """The sums of one of `numerics.products`, not yet settled."""
        self.reads[0] += 1
        max_bytes = plans.block_bytes(self.passes.limit, resources.threads())
        bound = _Task(function, self.dtype, max_bytes, self.row_norms, series is not None)
        by_row = [self.scaling.rows] + [series] * (series is not None)
        by_col = [self.scaling.cols] + [vectors] * (vectors is not None)
        held = 3 * self.matrix.task_bytes(options.get("whole"))
        self.passes.threads = max(self.passes.limit // max(held, 1), 1)
        return self.matrix.run_pass(bound, by_row, by_col, **options)

    def left(self, series: Any) -> Any:
        """Aᵀ·series, as `cols`."""
        return self.passes.evaluate(lambda: self.run_pass(products_math.left, series))

    def right(self, vectors: np.ndarray) -> np.ndarray:
        """A·vectors."""
        return self.passes.evaluate(lambda: self.run_pass(products_math.right, None, vectors)).rows

    def right_then_left(self, vectors: np.ndarray) -> Sums:
        """T = A·vectors as `rows` and Aᵀ[T, 1] as `cols`, in one pass if whole samples fit."""
        if not self.matrix.has_room_for("samples"):
            series = self.right(vectors)
            return self.left(np.column_stack([series, np.ones(len(series))]))._replace(rows=series)
        function = products_math.right_then_left
        return self.passes.evaluate(lambda: self.run_pass(function, None, vectors, whole="samples"))

    def left_then_right(self, series: np.ndarray) -> np.ndarray:
        """Z·Zᵀ·series, in one pass if whole cells fit."""
        if not self.matrix.has_room_for("cells"):
            vectors = self.left(series).cols
            vectors *= self.scaling.cols.factor[:, None] ** 2
            return self.right(vectors)
        function = products_math.left_then_right
        return self.passes.evaluate(lambda: self.run_pass(function, series, whole="cells")).rows
