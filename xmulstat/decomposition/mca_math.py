"""From a solver's output to the modes of a maximum covariance analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics import lanczos, linalg
from ..numerics.arrays import Array, padded, ratio
from ..numerics.blocks import Sums
from ..numerics.linalg import correlations, standardized
from ..preprocessing.scaling_math import Scaling
from ..solvers import gaps_math
from ..solvers.gaps_math import Compressed, Covariance
from ..solvers.truncation_math import Truncation
from . import eof_math


@dataclass(frozen=True, eq=False)
class SingularVectors:
    """One side's live modes: its `vectors`, or the `Covariance.image` that will give them."""

    vectors: Array | None = None
    scores: Any = None
    image: tuple[Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class Coupled:
    """`total` is the sum of all squared singular values. Null modes have the value 0."""

    values: Array
    total: float
    x: SingularVectors
    y: SingularVectors
    spectrum: Array | None = None


def live_count(values: Array) -> int:
    return int(np.sum(values > eof_math.NULL * values.max(initial=0)))


def solve(request: Truncation, matrix: Array, k: int, most: int) -> Coupled:
    """The leading singular vectors of a weighted cross-covariance matrix."""
    total, whole = float(np.vdot(matrix, matrix)), None
    if request.needs_spectrum:
        whole = padded(np.linalg.svd(matrix, compute_uv=False), most)
        k = request.enough(whole**2, total, k)
    values, u, v = linalg.leading_singular(matrix, k)
    live = live_count(values)
    return Coupled(
        padded(values[:live], k),
        total,
        SingularVectors(u[:, :live]),
        SingularVectors(v[:, :live]),
        whole,
    )


def from_grams(
    request: Truncation, precision: float, x: Scaling, y: Scaling, *sums: Sums
) -> Coupled:
    k = request.count_for(x, y)
    a, b = (
        Compressed.from_sums(side, part.total[0], part.total[1], precision)
        for side, part in zip((x, y), sums, strict=True)
    )
    cov = Covariance.from_compressed(a, b, x.rules.ddof)
    found = solve(
        request, a.factor[:, None] * cov.matrix * b.factor, k, min(x.most_modes, y.most_modes)
    )
    u, v = found.x.vectors, found.y.vectors
    assert u is not None and v is not None
    halves = (
        SingularVectors(None, a.scores(u), cov.image(a, b, v)),
        SingularVectors(None, b.scores(v), cov.T.image(b, a, u)),
    )
    return Coupled(found.values, found.total, *halves, found.spectrum)


def from_covariance(request: Truncation, x: Scaling, y: Scaling, sums: Sums) -> Coupled:
    return from_matrix(request, x, y, gaps_math.from_sums(sums.total, x, y))


def from_matrix(request: Truncation, x: Scaling, y: Scaling, matrix: Array) -> Coupled:
    """From the covariance of the active cells of the two A, which is overwritten."""
    k, rows, cols = request.count_for(x, y), x.cols.std > 0, y.cols.std > 0
    matrix *= x.cols.factor[rows, None]
    matrix *= y.cols.factor[cols]
    found, halves = solve(request, matrix, k, min(x.most_modes, y.most_modes)), []
    for active, half in ((rows, found.x), (cols, found.y)):
        assert half.vectors is not None
        vectors = np.zeros((len(active), half.vectors.shape[1]))
        vectors[active] = half.vectors
        halves.append(SingularVectors(vectors))
    return Coupled(found.values, found.total, halves[0], halves[1], found.spectrum)


def series_for_maps(scaling: Scaling, half: SingularVectors, own: Array, other: Array) -> Array:
    """What `products.counted_left` needs for one side's maps, and its vectors if unknown."""
    center, ddof = scaling.rules.center, scaling.rules.ddof
    columns = [standardized(own, center, ddof), standardized(other, center, ddof)]
    columns += [half.image[0]] if half.image else []
    return np.column_stack([*columns, np.isfinite(other).all(axis=1)])


def side_outputs(
    scaling: Scaling, half: SingularVectors, k: int, scores: Array, series: Array, sums: Sums
) -> dict[str, Any]:
    live, cols, ddof = scores.shape[1], scaling.cols, scaling.rules.ddof
    products, vectors = sums.cols, half.vectors
    if half.image is not None:
        image = products[:, 2 * live : -1].copy()
        image[cols.gappy] = half.image[1]
        vectors = lanczos.orthonormal(image * cols.factor[:, None])
    assert vectors is not None
    pairs = np.where(cols.gappy, products[:, -1], series[:, -1] @ scaling.rows.present)
    own = padded(products[:, :live], k) * ratio(scaling.kept, scaling.count - ddof)[:, None]
    other = padded(products[:, live : 2 * live], k) * ratio(scaling.kept, pairs - ddof)[:, None]
    kept, varying = (np.where(mask, 1, np.nan)[:, None] for mask in (scaling.kept, cols.std > 0))
    pc = eof_math.with_null_modes(scaling, scores, k)
    cormat = correlations(pc, pc, scaling.rules.center)
    np.fill_diagonal(cormat, 1)
    return eof_math.on_cells(scaling) | {
        "vector": linalg.complete_basis(vectors, k, scaling.kept) * kept,
        "pattern": own * (kept * cols.std[:, None]),
        "homogeneous": np.clip(own, -1, 1, out=own) * varying,
        "heterogeneous": np.clip(other, -1, 1, out=other) * varying,
        "pc": pc,
        "pc_cormat": cormat,
    }


def outputs(found: Coupled, center: bool, x: dict[str, Any], y: dict[str, Any]) -> dict[str, Any]:
    sign, sides = linalg.signs(x["vector"]), {}
    for prefix, side in (("x_", x), ("y_", y)):
        for name, values in side.items():
            turn = np.outer(sign, sign) if name == "pc_cormat" else sign
            sides[prefix + name] = values * turn if values.ndim == 2 else values
    return sides | {
        "singular_value": found.values,
        "squared_covariance_fraction": found.values**2 / (found.total or np.nan),
        "total_squared_covariance": np.array(found.total),
        "pc_cor": correlations(x["pc"], y["pc"], center).diagonal().copy() if "pc" in x else None,
        "spectrum": found.spectrum,
    }
