"""Block Lanczos iteration: the leading eigenpairs of a symmetric operator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array

# Eigenvalues this far below the largest have lost too many digits to it, and are found
# again once the large ones are set aside.
TRUSTED = 1e-5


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


def new_directions(block: Array, bases: list[Array], rng: np.random.Generator) -> Array:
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
    trusted: float = TRUSTED,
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
        block = new_directions(rest, [locked, basis[:, :m]], rng)
        if m + block.shape[1] > basis.shape[1]:
            keep = min(basis.shape[1] // 2, basis.shape[1] - width)
            basis[:, :keep] = basis[:, :m] @ axes[:, :keep]
            projected = np.diag(values[:keep])
    raise AssertionError("The last step returns.")
