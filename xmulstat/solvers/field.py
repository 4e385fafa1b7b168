"""A field's anomalies as an operator: each product is one pass over its blocks."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..engine import plans, resources
from ..engine.matrix import BlockMatrix
from ..engine.passes import Passes
from ..numerics.blocks import Panel, Sums
from ..preprocessing.scaling_math import Columns, Rows, Rules, Scaling
from ..preprocessing.tiles_math import Anomalies
from . import products_math


@dataclass(frozen=True)
class _Task:
    """Runs one of `numerics.products`, whose argument lies along the samples or the cells."""

    function: Callable[..., Sums]
    dtype: Any
    room: int
    tally: bool
    by_row: bool

    def __call__(self, panel: Panel, rows: Rows, *rest: Any) -> Sums:
        cols, *arguments = rest[::-1] if self.by_row else rest
        tally = np.zeros(panel.shape[0]) if self.tally else None
        sums = self.function(Anomalies(panel, rows, cols, self.dtype, self.room, tally), *arguments)
        return sums._replace(norms=tally)


def _scaling(rules: Rules, sums: Sums, weights: np.ndarray | None) -> Scaling:
    return Scaling.of(sums.cols, sums.rows > 0, weights, rules)


def _beside(x: Scaling, y: Scaling) -> Scaling:
    """Two fields as one, with a column of `present` for each."""
    import scipy.linalg

    rows = Rows(x.rows.number, np.column_stack([x.rows.present, y.rows.present]))
    names = ("center", "spread", "factor", "gappy")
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
    tally: bool = False
    reads: list[int] = field(default_factory=lambda: [1])

    @classmethod
    def of(cls, matrix: BlockMatrix, weights: Any, rules: Rules) -> "Field":
        passes, merges = matrix.passes, {"cols": products_math.merge_moments}

        def survey(among: np.ndarray | None) -> Any:
            sums = matrix.sweep(products_math.survey, (), [among], merges=merges)
            return passes.call(functools.partial(_scaling, rules), sums, weights)

        scaling = passes.settle(lambda: survey(None))
        if passes.lazy or (scaling.count[scaling.kept] == scaling.n).any():
            return cls(matrix, scaling)
        # A sample may have values only in cells that are left out, such as constant land.
        usable = scaling.count >= rules.min_valid
        usable &= scaling.kept | (rules.missing == "drop")
        if (scaling.count[~usable] > 0).any():
            return cls(matrix, passes.settle(lambda: survey(usable)), reads=[2])
        return cls(matrix, scaling)

    @property
    def passes(self) -> Passes:
        return self.matrix.passes

    @property
    def precision(self) -> float:
        return float(np.finfo(self.dtype).eps)

    def using(self, dtype: Any, tally: bool = False) -> "Field":
        return replace(self, dtype=dtype, tally=tally)

    def beside(self, other: "Field", matrix: BlockMatrix) -> "Field":
        other.reads[0] += 1
        return replace(
            self, matrix=matrix, scaling=self.passes.call(_beside, self.scaling, other.scaling)
        )

    def sweep(
        self, function: Callable[..., Sums], series: Any = None, vectors: Any = None, **options: Any
    ) -> Any:
        """The sums of one of `numerics.products`, not yet settled."""
        self.reads[0] += 1
        room = plans.block_bytes(self.passes.limit, resources.threads())
        bound = _Task(function, self.dtype, room, self.tally, series is not None)
        by_row = [self.scaling.rows] + [series] * (series is not None)
        by_col = [self.scaling.cols] + [vectors] * (vectors is not None)
        held = 3 * self.matrix.task_bytes(options.get("whole"))
        self.passes.threads = max(self.passes.limit // max(held, 1), 1)
        return self.matrix.sweep(bound, by_row, by_col, **options)

    def left(self, series: Any) -> Any:
        """Aᵀ·series, as `cols`."""
        return self.passes.settle(lambda: self.sweep(products_math.left, series))

    def right(self, vectors: np.ndarray) -> np.ndarray:
        """A·vectors."""
        return self.passes.settle(lambda: self.sweep(products_math.right, None, vectors)).rows

    def right_then_left(self, vectors: np.ndarray) -> Sums:
        """T = A·vectors as `rows` and Aᵀ[T, 1] as `cols`, in one pass if whole samples fit."""
        if not self.matrix.has_room_for("samples"):
            series = self.right(vectors)
            return self.left(np.column_stack([series, np.ones(len(series))]))._replace(rows=series)
        function = products_math.right_then_left
        return self.passes.settle(lambda: self.sweep(function, None, vectors, whole="samples"))

    def left_then_right(self, series: np.ndarray) -> np.ndarray:
        """Z·Zᵀ·series, in one pass if whole cells fit."""
        if not self.matrix.has_room_for("cells"):
            vectors = self.left(series).cols
            vectors *= self.scaling.cols.factor[:, None] ** 2
            return self.right(vectors)
        function = products_math.left_then_right
        return self.passes.settle(lambda: self.sweep(function, series, whole="cells")).rows
