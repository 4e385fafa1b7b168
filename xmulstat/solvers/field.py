"""A field's anomalies as an operator: each product is one pass over its blocks.

A `Field` joins the engine's `BlockMatrix`, which has the raw blocks, to the `Scaling` that makes
anomalies of them. `Field.run_pass` runs any function of `products_math` on all blocks, and
`matmat`, `rmatmat` and their kin wrap the common ones.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..engine import plans
from ..engine.matrix import BlockMatrix
from ..engine.matrix_tasks import Whole
from ..engine.passes import MaybeDelayed, Passes
from ..numerics.blocks import BlockGrid, Sums
from ..preprocessing.scaling_math import AlongAxis, Columns, Rows, Scaling, ScalingOptions
from ..preprocessing.tiles_math import Anomalies
from . import gap_sums_math, products_math

# What the engine can cut to a task's samples or cells.
Cuttable = np.ndarray | AlongAxis | gap_sums_math.Basis


@dataclass
class PassCounter:
    """How often a field was read. All copies of a `Field` share one counter."""

    count: int = 0

    def add_pass(self) -> None:
        self.count += 1


@dataclass(frozen=True, eq=False)
class Field:
    """The anomalies of one field, which are read anew for each product.

    Attributes
    ----------
    matrix
        The raw values, as samples × cells.
    scaling
        What turns them into the anomalies A and Z. It is delayed in a lazy call.
    counter
        The passes so far, which the model reports.
    dtype
        The precision of the products. Their sums are float64 in any case.
    row_norms
        Whether a pass also returns each sample's Σz², as `Sums.norms`.
    unfilled
        If the gaps are filled, the scaling that gives the same anomalies but leaves the gaps open.
    """

    matrix: BlockMatrix
    scaling: MaybeDelayed[Scaling]
    counter: PassCounter
    dtype: type[np.floating] = np.float64
    row_norms: bool = False
    unfilled: Scaling | None = None

    @classmethod
    def from_matrix(
        cls,
        matrix: BlockMatrix,
        weights: MaybeDelayed[np.ndarray] | None,
        options: ScalingOptions,
        argument: str = "weights",
    ) -> "Field":
        """Make the first pass, which finds each cell's mean, standard deviation and count.

        `argument` names the weights in errors.
        """
        passes = matrix.passes
        counter = PassCounter()

        def scaling_among(cells: np.ndarray | None) -> MaybeDelayed[Scaling]:
            sums = matrix.run_pass(
                products_math.column_moments,
                by_col=[cells],
                merges={"cols": products_math.merge_moments},
            )
            return passes.call(
                functools.partial(_scaling_from_sums, options, argument), sums, weights
            )

        scaling = passes.evaluate(lambda: scaling_among(None))
        counter.add_pass()
        if not passes.lazy:
            usable = _cells_for_recount(scaling)
            if usable is not None:
                scaling = passes.evaluate(lambda: scaling_among(usable))
                counter.add_pass()
        return cls(matrix, scaling, counter)

    @property
    def passes(self) -> Passes:
        return self.matrix.passes

    @property
    def precision(self) -> float:
        """The relative rounding error of the products."""
        return float(np.finfo(self.dtype).eps)

    @property
    def observed(self) -> "Field":
        """The field with its gaps, also if they were filled."""
        if self.unfilled is None:
            return self
        return replace(self, scaling=self.unfilled, unfilled=None)

    @property
    def cell_covariance_budget(self) -> float:
        """The values that each cell may take for the covariances of a model's series.

        A lazy model must name its arrays before it knows of any gaps, and does without them.
        """
        if self.passes.lazy:
            return 0
        return gap_sums_math.cell_covariance_budget(self.passes.memory_limit) / self.matrix.shape[1]

    def using(self, dtype: type[np.floating], row_norms: bool = False) -> "Field":
        """The same field, with other settings for its passes."""
        return replace(self, dtype=dtype, row_norms=row_norms)

    def hstack(self, other: "Field", joint: BlockMatrix) -> "Field":
        """Two fields as one, for a single pass over `joint`, which has the cells of both.

        The result shares this field's counter, so that pass is counted here for the other.
        """
        other.counter.add_pass()
        scaling = self.passes.call(_hstack_scalings, self.scaling, other.scaling)
        return replace(self, matrix=joint, scaling=scaling)

    def run_pass(
        self,
        function: Callable[..., Sums],
        *,
        series: MaybeDelayed[Cuttable] | None = None,
        vectors: MaybeDelayed[Cuttable] | None = None,
        whole: Whole | None = None,
        merges: Mapping[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] | None = None,
    ) -> MaybeDelayed[Sums]:
        """The sums of a function of `products_math` over all blocks.

        The function receives its task's `Anomalies`, and the `series` cut to the task's samples
        and the `vectors` cut to its cells. Unless the blocks are in memory, the result is delayed,
        so call this from a function that is given to `Passes.evaluate`.
        """
        self.counter.add_pass()
        self._limit_threads(whole)
        task = _Task(
            function=function,
            dtype=self.dtype,
            max_bytes=self.passes.block_bytes,
            with_row_norms=self.row_norms,
        )
        return self.matrix.run_pass(
            task,
            by_row=[self.scaling.rows, series],
            by_col=[self.scaling.cols, vectors],
            whole=whole,
            merges=merges,
        )

    def _limit_threads(self, whole: Whole | None) -> None:
        """Let no more tasks run at once than fit in memory.

        The limit is left on `passes`, since a delayed pass runs only when that evaluates it.
        """
        task_bytes = plans.COPIES_PER_TASK * self.matrix.task_bytes(whole)
        self.passes.threads = max(self.passes.memory_limit // max(task_bytes, 1), 1)

    def matmat(self, vectors: np.ndarray) -> np.ndarray:
        """A·vectors."""
        sums = self.passes.evaluate(lambda: self.run_pass(products_math.matmat, vectors=vectors))
        return sums.rows

    def rmatmat(self, series: MaybeDelayed[np.ndarray]) -> MaybeDelayed[Sums]:
        """Aᵀ·series as `cols`, with the row norms if the field is set to keep them."""
        return self.passes.evaluate(lambda: self.run_pass(products_math.rmatmat, series=series))

    def matmat_then_rmatmat(self, vectors: np.ndarray) -> Sums:
        """T = A·vectors as `rows` and Aᵀ[T, 1] as `cols`, in one pass if whole samples fit."""
        if self.matrix.has_room_for("samples"):
            function = products_math.matmat_then_rmatmat
            return self.passes.evaluate(
                lambda: self.run_pass(function, vectors=vectors, whole="samples")
            )
        series = self.matmat(vectors)
        sums = self.rmatmat(np.column_stack([series, np.ones(len(series))]))
        return sums._replace(rows=series)

    def gram_matmat(self, series: np.ndarray) -> np.ndarray:
        """Z·Zᵀ·series, in one pass if whole cells fit."""
        if self.matrix.has_room_for("cells"):
            sums = self.passes.evaluate(
                lambda: self.run_pass(products_math.gram_matmat, series=series, whole="cells")
            )
            return sums.rows
        # Z·Zᵀ = A·diag(factor²)·Aᵀ.
        vectors = self.rmatmat(series).cols
        vectors *= self.scaling.cols.factor[:, None] ** 2
        return self.matmat(vectors)


@dataclass(frozen=True)
class _Task:
    """Runs a function of `products_math` on one task's blocks. See `Anomalies` for the rest."""

    function: Callable[..., Sums]
    dtype: type[np.floating]
    max_bytes: int
    with_row_norms: bool

    def __call__(
        self,
        blocks: BlockGrid,
        rows: Rows,
        series: Cuttable | None,
        cols: Columns,
        vectors: Cuttable | None,
    ) -> Sums:
        row_norms = np.zeros(blocks.shape[0]) if self.with_row_norms else None
        anomalies = Anomalies(
            blocks=blocks,
            rows=rows,
            cols=cols,
            dtype=self.dtype,
            max_bytes=self.max_bytes,
            row_norms=row_norms,
        )
        given = {"series": series, "vectors": vectors}
        arguments = {name: value for name, value in given.items() if value is not None}
        sums = self.function(anomalies, **arguments)
        return sums._replace(norms=row_norms)


def _scaling_from_sums(
    options: ScalingOptions, argument: str, sums: Sums, weights: np.ndarray | None
) -> Scaling:
    return Scaling.from_moments(
        sums.cols, present=sums.rows > 0, weights=weights, options=options, argument=argument
    )


def _cells_for_recount(scaling: Scaling) -> np.ndarray | None:
    """The cells among which to look for present samples again, or None if there is no need.

    A sample may have values only in cells that are left out, such as constant land. It must
    not count as present, or all other cells would seem to have a gap there.
    """
    a_kept_cell_is_complete = (scaling.count[scaling.kept] == scaling.n_samples).any()
    if a_kept_cell_is_complete:
        return None
    usable = scaling.count >= scaling.options.fewest_valid(scaling.n_samples)
    # Under "drop", `kept` itself rests on the count of samples that is in doubt.
    if scaling.options.missing != "drop":
        usable &= scaling.kept
    others_have_values = (scaling.count[~usable] > 0).any()
    return usable if others_have_values else None


def _hstack_scalings(x: Scaling, y: Scaling) -> Scaling:
    """The `rows` and `cols` of two fields side by side. The rest stays x's, and no pass uses it."""
    import scipy.linalg

    rows = Rows(number=x.rows.number, present=np.column_stack([x.rows.present, y.rows.present]))
    cols = Columns(
        number=np.arange(len(x.cols.number) + len(y.cols.number)),
        center=np.append(x.cols.center, y.cols.center),
        std=np.append(x.cols.std, y.cols.std),
        factor=np.append(x.cols.factor, y.cols.factor),
        gappy=np.append(x.cols.gappy, y.cols.gappy),
    )
    if x.rows.fill is not None or y.rows.fill is not None:
        # Each field is filled from its own series, so its cells have no loadings on the other's.
        series = np.hstack([_fill_terms(x.rows), _fill_terms(y.rows)])
        loadings = scipy.linalg.block_diag(_fill_terms(x.cols), _fill_terms(y.cols))
        rows = replace(rows, fill=series)
        cols = replace(cols, fill=loadings)
    return replace(x, rows=rows, cols=cols)


def _fill_terms(axis: Rows | Columns) -> np.ndarray:
    """The `fill`, which has no columns if the field is not filled."""
    return np.empty((len(axis.number), 0)) if axis.fill is None else axis.fill
