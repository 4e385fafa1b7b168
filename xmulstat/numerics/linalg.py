"""Leading eigenvectors and singular vectors, of a matrix or of an operator."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, ratio
from .lanczos import TRUSTED, Krylov, block_width, lanczos, new_directions

EPS = float(np.finfo(np.float64).eps)
# From this size on, a few modes of a matrix cost less by iteration than by LAPACK.
_LARGE = 700


def _by_iteration(
    apply: Callable[[Array], Array], size: int, k: int, null: float, accuracy: float
) -> Krylov | None:
    width = block_width(k)
    if size < max(_LARGE, 12 * width):
        return None
    steps = max(size // (4 * width), 14)
    found = lanczos(apply, np.ones(size, bool), k, accuracy, steps, 12 * width, null)
    return found if found.converged else None


def _graded(matrix: Array, k: int) -> tuple[Array, Array]:
    import scipy.linalg

    size = len(matrix)
    few = [size - k, size - 1] if 4 * k < size else None
    values, vectors = scipy.linalg.eigh(matrix, subset_by_index=few, driver="evr" if few else "evd")
    values, vectors = values[::-1], vectors[:, ::-1]
    large, diagonal = int(np.sum(values > TRUSTED * values[0])), matrix.diagonal()
    if 0 < large < k and diagonal.min() < TRUSTED * diagonal.max():
        rest = scipy.linalg.qr(vectors[:, :large])[0][:, large:]
        small, axes = _graded(rest.T @ (matrix @ rest), k - large)
        return np.append(values[:large], small), np.hstack([vectors[:, :large], rest @ axes])
    return values[:k], vectors[:, :k]


def leading_eigenpairs(matrix: Array, k: int, precision: float = EPS) -> tuple[Array, Array]:
    """The k largest eigenpairs, of entries that were summed with this `precision`.

    Those that are lost in the rounding of float64 are 0.
    """
    accuracy = max(precision, 1e-12)
    if (k := min(k, len(matrix))) == 0:
        return np.empty(0), np.empty((len(matrix), 0))
    found = _by_iteration(lambda block: (block.T @ matrix).T, len(matrix), k, 1e-16, accuracy)
    values, vectors = found[:2] if found else _graded(matrix, k)
    # The entry (i, j) is uncertain by precision·√(mᵢᵢ·mⱼⱼ), whatever the other units are.
    noise = 8 * EPS * (np.sqrt(np.abs(matrix.diagonal())) @ np.abs(vectors)) ** 2
    lost = np.abs(values) <= np.maximum(noise, 1e-28 * abs(values[0]))
    return np.where(np.logical_or.accumulate(lost) & (values >= -noise), 0, values), vectors


def leading_singular(matrix: Array, k: int, accuracy: float = 1e-12) -> tuple[Array, Array, Array]:
    """The k largest singular values, and the left and the right vectors."""
    k = min(k, *matrix.shape)
    found = None
    if min(matrix.shape) >= _LARGE and k:
        found = _by_iteration(
            lambda v: matrix.T @ (matrix @ v), matrix.shape[1], k, 1e-30, accuracy
        )
    u, values, vt = np.linalg.svd(matrix @ found.vectors if found else matrix, full_matrices=False)
    return values[:k], u[:, :k], found.vectors @ vt.T if found else vt[:k].T


def pivoted_cholesky(gram: Array, precision: float) -> Array:
    """L of full column rank with L·Lᵀ = gram, by Cholesky's method with pivots."""
    from scipy.linalg import lapack

    floor = max(len(gram) * EPS, 4 * precision) * gram.diagonal().max()
    if floor == 0:
        return np.empty((len(gram), 0))
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=floor, lower=1)
    out = np.empty((len(gram), rank))
    out[pivots - 1] = np.tril(factor[:, :rank])
    return out


def complete_basis(vectors: Array, k: int, allowed: Array) -> Array:
    """Orthonormal `vectors`, and more within the `allowed` rows until there are k."""
    have = vectors.shape[1]
    if have >= k:
        return vectors
    rng, out = np.random.default_rng(0), np.zeros((len(vectors), k))
    out[:, :have] = vectors
    start = rng.standard_normal((int(allowed.sum()), k - have))
    out[allowed, have:] = new_directions(start, [vectors[allowed]], rng)
    return out


def signs(vectors: Array) -> Array:
    """±1 to make each column's largest element positive; the first one, if rounding decides."""
    size = np.abs(np.nan_to_num(vectors))
    first = np.argmax(size >= (1 - 1e-9) * size.max(axis=0), axis=0)
    return np.where(vectors[first, np.arange(vectors.shape[1])] < 0, -1.0, 1.0)


def standardized(scores: Array, center: bool, ddof: int) -> Array:
    """Unit variance over the valid samples, and 0 at the others and for a constant series."""
    valid = np.isfinite(scores)
    count, values = valid.sum(axis=0), np.where(valid, scores, 0)
    values = valid * (values - center * values.sum(axis=0) / np.maximum(count, 1))
    return np.nan_to_num(ratio(values, np.sqrt(ratio(np.sum(values**2, axis=0), count - ddof))))


def correlations(a: Array, b: Array, center: bool) -> Array:
    """Of each column of a with each of b, over the samples that both have."""
    both = np.isfinite(a).all(axis=1) & np.isfinite(b).all(axis=1)
    left, right = (standardized(side[both], center, 0) for side in (a, b))
    return np.clip(left.T @ right / max(both.sum(), 1), -1, 1)
