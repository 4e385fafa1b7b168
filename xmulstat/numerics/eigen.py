"""Leading eigenvectors and singular vectors, of a matrix or of an operator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Array = np.ndarray
EPS = float(np.finfo(np.float64).eps)
# Eigenvalues this far below the largest have lost too many digits to it, and are found
# again once the large ones are set aside.
_TRUSTED = 1e-5
# From this size on, a few modes of a matrix cost less by iteration than by LAPACK.
_LARGE = 700


class Krylov(NamedTuple):
    values: Array
    vectors: Array
    residual: float
    converged: bool


def block_width(k: int) -> int:
    """Extra vectors widen the gap on which convergence depends; BLAS likes multiples of 8."""
    return 8 * -(-(k + max(k // 2, 14)) // 8)


def orthonormal(block: Array) -> Array:
    """Gram-Schmidt's result: each column keeps its sign and its place."""
    if block.size == 0:
        return block
    for _ in range(2):  # Cholesky's way is several times faster, and exact if done twice.
        overlap = block.T @ block
        norms = np.sqrt(overlap.diagonal())
        if norms.min() < 1e-140 or np.linalg.eigvalsh(overlap / np.outer(norms, norms))[0] < 1e-9:
            q, r = np.linalg.qr(block)
            return q * np.where(r.diagonal() < 0, -1.0, 1.0)
        lower = np.linalg.cholesky(overlap / np.outer(norms, norms))
        block = block @ (np.linalg.inv(lower).T / norms[:, None])
    return block


def _new_directions(block: Array, bases: list[Array], rng: np.random.Generator) -> Array:
    for _ in range(4):
        block = orthonormal(block)
        for basis in bases:
            block -= basis @ (basis.T @ block)
        overlap = block.T @ block
        values = np.linalg.eigvalsh(overlap)
        if values[0] > 0.5:
            return block @ np.linalg.inv(np.linalg.cholesky(overlap)).T
        if values[0] < 1e-14:  # The space is exhausted here: any new direction will do.
            lost = np.linalg.eigh(overlap)[1][:, values < 1e-14]
            block += 1e-4 * rng.standard_normal((len(block), lost.shape[1])) @ lost.T
    return orthonormal(block)


def lanczos(
    apply: Callable[[Array], Array],
    used: Array,
    k: int,
    tolerance: float,
    most_steps: int,
    most_vectors: int,
    null: float = 1e-26,
    trusted: float = _TRUSTED,
) -> Krylov:
    """The k largest eigenpairs of a symmetric operator on the coordinates marked `used`.

    Block Lanczos with full reorthogonalisation and thick restarts. It stops when each
    residual is within `tolerance` of its own eigenvalue. Eigenvalues below `null` times
    the largest count as 0. The start is fixed, so that a call repeats exactly.
    """
    rng, size = np.random.default_rng(0), int(used.sum())
    width = min(block_width(k), size)
    basis = np.empty((size, min(max(most_vectors, 3 * width), size)), order="F")
    locked, found = np.empty((size, 0)), np.empty(0)
    block, projected = orthonormal(rng.standard_normal((size, width))), np.empty((0, 0))
    worst = 0.0
    for step in range(most_steps + 1):
        old, m = len(projected), len(projected) + block.shape[1]
        basis[:, old:m] = block
        if size < len(used):
            block = np.zeros((len(used), m - old))
            block[used] = basis[:, old:m]
        rest = apply(block)[used] if size < len(used) else apply(block)
        rest -= locked @ (locked.T @ rest)
        projected = np.pad(projected, (0, m - old))
        projected[:, old:] = basis[:, :m].T @ rest
        rest -= basis[:, :m] @ projected[:, old:]
        values, axes = (part[..., ::-1] for part in np.linalg.eigh(projected, "U"))

        wanted, room = k - len(found), size - len(found) - m
        largest = found[0] if len(found) else abs(values[0])
        tails = axes[old:, :wanted]
        residuals = np.sqrt(np.abs(np.sum(tails * (rest.T @ rest @ tails), axis=0))) * (room > 0)
        sizes = np.abs(values[:wanted])
        relative = np.where(sizes > null * largest, residuals / np.maximum(sizes, 1e-300), 0)
        sound = sizes >= trusted * sizes[0]
        sound = np.logical_and.accumulate(sound) | (sizes[0] <= null * largest)
        settled = bool(relative[sound].max() <= tolerance)
        if (settled and sound.all()) or step == most_steps:
            vectors = np.zeros((len(used), k))
            vectors[used] = np.hstack([locked, basis[:, :m] @ axes[:, :wanted]])
            values = np.concatenate([found, values[:wanted]])
            values[np.abs(values) <= null * largest] = 0
            return Krylov(values, vectors, max(worst, relative.max()), settled and sound.all())
        if settled:
            count, worst = int(sound.sum()), max(worst, relative[sound].max())
            ritz = basis[:, :m] @ axes[:, : count + width]
            locked, found = np.hstack([locked, ritz[:, :count]]), np.append(found, values[:count])
            block, projected = ritz[:, count:], np.empty((0, 0))
            continue
        if room < rest.shape[1]:
            rest = rng.standard_normal((size, room))
        block = _new_directions(rest, [locked, basis[:, :m]], rng)
        if m + block.shape[1] > basis.shape[1]:
            keep = min(basis.shape[1] // 2, basis.shape[1] - width)
            basis[:, :keep] = basis[:, :m] @ axes[:, :keep]
            projected = np.diag(values[:keep])
    raise AssertionError("The last step returns.")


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
    large, diagonal = int(np.sum(values > _TRUSTED * values[0])), matrix.diagonal()
    if 0 < large < k and diagonal.min() < _TRUSTED * diagonal.max():
        rest = scipy.linalg.qr(vectors[:, :large])[0][:, large:]
        small, axes = _graded(rest.T @ (matrix @ rest), k - large)
        return np.append(values[:large], small), np.hstack([vectors[:, :large], rest @ axes])
    return values[:k], vectors[:, :k]


def leading(matrix: Array, k: int, precision: float = EPS) -> tuple[Array, Array]:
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


def root(gram: Array, precision: float) -> Array:
    """L of full column rank with L·Lᵀ = gram, by Cholesky's method with pivots."""
    from scipy.linalg import lapack

    floor = max(len(gram) * EPS, 4 * precision) * gram.diagonal().max()
    if floor == 0:
        return np.empty((len(gram), 0))
    factor, pivots, rank, _ = lapack.dpstrf(gram, tol=floor, lower=1)
    out = np.empty((len(gram), rank))
    out[pivots - 1] = np.tril(factor[:, :rank])
    return out


def completed(vectors: Array, k: int, allowed: Array) -> Array:
    """Orthonormal `vectors`, and more within the `allowed` rows until there are k."""
    have = vectors.shape[1]
    if have >= k:
        return vectors
    rng, out = np.random.default_rng(0), np.zeros((len(vectors), k))
    out[:, :have] = vectors
    start = rng.standard_normal((int(allowed.sum()), k - have))
    out[allowed, have:] = _new_directions(start, [vectors[allowed]], rng)
    return out


def signs(vectors: Array) -> Array:
    """±1 to make each column's largest element positive; the first one, if rounding decides."""
    size = np.abs(np.nan_to_num(vectors))
    first = np.argmax(size >= (1 - 1e-9) * size.max(axis=0), axis=0)
    return np.where(vectors[first, np.arange(vectors.shape[1])] < 0, -1.0, 1.0)
