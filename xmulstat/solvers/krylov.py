"""The "available" covariance of two fields as an operator, and iteration on it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics import blocks, lanczos
from ..numerics.arrays import Array
from ..preprocessing.scaling_math import Scaling
from . import choice, products_math
from .field import Field
from .gaps_math import Compressed, Covariance
from .truncation_math import Truncation


def _among_gaps(x: Scaling, y: Scaling, *sums: blocks.Sums) -> Covariance:
    a = Compressed.from_sums(x, sums[0].total[0])
    return Covariance.from_compressed(
        a, Compressed.from_sums(y, sums[1].total[0]) if sums[1:] else a, x.rules.ddof
    )


@dataclass(frozen=True)
class Operator:
    """Only the covariances among gappy cells are held; the rest are passes over the data."""

    x: Field
    y: Field
    gaps: Covariance

    @classmethod
    def from_fields(cls, x: Field, y: Field) -> "Operator":
        def build() -> Covariance:
            sums = [
                side.run_pass(products_math.gappy_cells)
                if side.scaling.gaps
                else blocks.Sums(total=([],))
                for side in ([x] if y is x else [x, y])
            ]
            return x.passes.call(_among_gaps, x.scaling, y.scaling, *sums)

        return cls(x, y, x.passes.evaluate(build))

    @property
    def T(self) -> "Operator":
        return Operator(self.y, self.x, self.gaps.T)

    def exactly(self) -> "Operator":
        x = self.x.using(np.float64)
        return Operator(x, x if self.y is self.x else self.y.using(np.float64), self.gaps)

    def image(self, vectors: Array) -> Array:
        """The covariance of x's A with y's Z, times `vectors`."""
        rows, cols, k = self.x.scaling.cols.gappy, self.y.scaling.cols.gappy, vectors.shape[1]
        weighted = vectors * self.y.scaling.cols.factor[:, None]
        gappy = weighted[cols]
        if cols.any():
            # A gappy cell has a divisor of its own, so it goes in a column of its own.
            weighted = np.hstack([weighted, np.zeros_like(weighted)])
            weighted[cols] = np.hstack([np.zeros_like(gappy), gappy * self.gaps.y_edge[:, None]])
        if self.y is self.x:
            sums = self.x.right_then_left(weighted).cols[:, :-1]
        else:
            series = self.y.right(weighted)
            del weighted
            sums = self.x.left(series).cols
        edge = sums[rows, :k] * self.gaps.x_edge[:, None] + self.gaps.matrix @ gappy
        out = sums[:, :k]
        out *= self.gaps.shared
        if cols.any():
            out += sums[:, k:]
        out[rows] = edge
        return out

    def __call__(self, vectors: Array) -> Array:
        out = self.image(vectors)
        out *= self.x.scaling.cols.factor[:, None]
        return out


def iterate(
    apply: Callable[[Array], Array],
    used: Array,
    x: Field,
    request: Truncation,
    k: int,
    steps: int,
    total: Callable[[lanczos.Krylov], float],
    null: float,
) -> tuple[lanczos.Krylov, int]:
    """At most k eigenpairs, and the count of modes that meets the request."""
    most = min(k, int(used.sum()))
    if most == 0:
        return lanczos.Krylov(
            np.empty(0), np.empty((len(used), 0)), 0.0, True
        ), 1 if request.fraction else k
    count = min(most, 10) if request.fraction else most
    while True:
        vectors = min(x.passes.limit // (32 * int(used.sum())), 16 * lanczos.block_width(count))
        found = lanczos.lanczos(apply, used, count, choice.tolerance(x), steps, vectors, null)
        if request.fraction is None:
            return found, k
        enough = request.enough(found.values, total(found), most)
        if enough <= count or not found.converged or found.values[-1] <= 0:
            enough = min(enough, count)
            return found._replace(
                values=found.values[:enough], vectors=found.vectors[:, :enough]
            ), enough
        count = min(3 * count, most)
        choice.ranked([x], x.matrix, request, count, "krylov")
