"""The "available" covariance of two fields, in a form small enough to decompose.

Each pair of cells has its own divisor, its count less ddof. Complete cells share their
valid samples, so they share their divisors too, and can be replaced by any L with the same
Gram matrix L·Lᵀ. Gaps in g cells then make a problem of size n + g, however fine the grid.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import linalg, regression
from ..numerics.arrays import Array
from ..preprocessing.scaling_math import Scaling


def inverse_divisors(counts: Array, ddof: int) -> Array:
    """1 / (count - ddof), and 0 for a pair with too few samples."""
    divisors = np.subtract(counts, ddof, dtype=np.float64)
    if divisors.min() <= 0:
        divisors[divisors <= 0] = np.inf
    return np.divide(1.0, divisors, out=divisors)


@dataclass(frozen=True, eq=False)
class Compressed:
    """The columns [L, A of the gappy cells], which `factor` turns into weighted anomalies.

    `valid` has a column for all of L, and then one for each gappy cell.
    """

    values: Array
    valid: Array
    factor: Array
    rank: int

    @classmethod
    def from_sums(
        cls, scaling: Scaling, parts: list[Any], gram: Any = 0.0, precision: float = 0
    ) -> "Compressed":
        present, gappy = scaling.rows.present, scaling.cols.gappy
        root = (
            linalg.pivoted_cholesky(gram, precision)
            if np.ndim(gram)
            else np.empty((len(present), 0))
        )
        cells, place = np.empty((len(present), scaling.gaps)), np.cumsum(gappy) - 1
        for rows, numbers, tile in parts:
            cells[np.ix_(rows, place[numbers])] = tile
        valid = np.column_stack([present, np.isfinite(cells)]).astype(np.float32)
        values = np.hstack([root, np.nan_to_num(cells, copy=False)])
        return cls(
            values,
            valid,
            np.append(np.ones(root.shape[1]), scaling.cols.factor[gappy]),
            root.shape[1],
        )

    def scores(self, vectors: Array) -> regression.Scores:
        """Each sample's regression on orthonormal vectors in these coordinates."""
        sums, normal = self.values @ (self.factor[:, None] * vectors), None
        if self.valid.shape[1] > 1:
            valid = np.repeat(self.valid > 0, [self.rank] + [1] * (self.valid.shape[1] - 1), axis=1)
            normal = regression.normal_matrices(valid, vectors)
        norms = np.square(self.values) @ self.factor**2
        return regression.Scores.from_sums(sums, normal, norms, self.valid[:, 0] > 0)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of two `Compressed` fields before their factors, and its divisors.

    `shared` is 1 / divisor for two complete cells. `x_edge` has it for each gappy cell of x
    with a complete cell of y, and `y_edge` the other way round.
    """

    matrix: Array
    shared: float
    x_edge: Array
    y_edge: Array

    @classmethod
    def from_compressed(cls, x: Compressed, y: Compressed, ddof: int) -> "Covariance":
        matrix, inverse = x.values.T @ y.values, inverse_divisors(x.valid.T @ y.valid, ddof)
        matrix[: x.rank, : y.rank] *= inverse[0, 0]
        matrix[: x.rank, y.rank :] *= inverse[:1, 1:]
        matrix[x.rank :, : y.rank] *= inverse[1:, :1]
        matrix[x.rank :, y.rank :] *= inverse[1:, 1:]
        return cls(matrix, inverse[0, 0], inverse[1:, 0].copy(), inverse[0, 1:].copy())

    @property
    def T(self) -> "Covariance":
        return Covariance(self.matrix.T, self.shared, self.y_edge, self.x_edge)

    def image(self, x: Compressed, y: Compressed, vectors: Array) -> tuple[Array, Array]:
        """The covariance of x's cells with y's `vectors`, in two parts.

        A complete cell has the product of its anomalies with the first, a series. The
        second has the rows of the gappy cells.
        """
        weighted = y.factor[:, None] * vectors
        divisors = np.append(np.full(y.rank, self.shared), self.y_edge)
        return y.values @ (divisors[:, None] * weighted), self.matrix[x.rank :] @ weighted


def from_sums(total: tuple[Any, ...], x: Scaling, y: Scaling | None) -> Array:
    """The covariance of A's active cells, in their own order, from `products.cross`."""
    products, counts, order = total[0], total[1], total[2][0]
    size, sides = len(x.kept), []
    parts = (
        [(x, order)] * 2
        if y is None
        else [(x, order[order < size]), (y, order[order >= size] - size)]
    )
    for scaling, numbers in parts:
        gappy, ranks = scaling.cols.gappy[numbers], np.argsort(numbers)
        sides.append((ranks, (np.cumsum(gappy) * gappy)[ranks]))
    (rows, row_class), (cols, col_class) = sides
    if np.ndim(products) == 0:
        return np.zeros((len(rows), len(cols)))
    matrix, inverse = products[np.ix_(rows, cols)], inverse_divisors(counts, x.rules.ddof)
    matrix *= inverse if inverse.size == 1 else inverse[np.ix_(row_class, col_class)]
    return matrix
