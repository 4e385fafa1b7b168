"""Regression of each sample's valid cells on orthonormal vectors.

Let V hold k orthonormal vectors as columns, with a row v for each cell, and let z be one
sample's weighted anomalies. Its least-squares coefficients c solve the normal equations

    N·c = s,    where N = Σ v·vᵀ and s = Σ v·z over the sample's valid cells.

Without gaps N is the identity, and c is the plain projection s. N and s both add over blocks
of cells. N is symmetric, so it is kept packed: its upper triangle, row after row.

`solve` gives plain least squares. `scores` adds the judgement of what a sample can determine.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Array, spans

# A sample's valid cells cannot fix a direction whose singular value, in their rows of V, is
# below this fraction of the largest.
TOLERANCE = 1e-6

# Temporaries are built in batches of this many values, which is 16 MB.
_BATCH_VALUES = 1 << 21
_COPIES_IN_SOLVE = 8
# A batch of fewer cells would make a matrix product too thin to be fast.
_MIN_BATCH_CELLS = 16
# A normal matrix this close to the identity belongs to a sample without gaps that matter.
_IDENTITY_TOLERANCE = 1e-14
# The rounding error of N's eigenvalues, for each of its k rows, as a fraction of the largest.
_EIGENVALUE_ERROR = 1e-15
# If no eigenvalue of N exceeds this, the valid cells' loadings are all rounding error.
_NEGLIGIBLE_EIGENVALUE = 1e-28


def packed_size(k: int) -> int:
    """Return the number of entries in the upper triangle of a k × k matrix."""
    return k * (k + 1) // 2


def normal_matrices(valid: Array, vectors: Array) -> Array:
    """Return each sample's packed N, from the mask `valid` of samples × cells."""
    i, j = np.triu_indices(vectors.shape[1])
    out = np.zeros((len(valid), len(i)))

    # Cells without gaps add the same matrix to every sample.
    complete = valid.all(axis=0)
    out += (vectors[complete].T @ vectors[complete])[i, j]

    # For the others, the sum is the mask times a table of each cell's packed v·vᵀ.
    gappy = np.flatnonzero(~complete & valid.any(axis=0))
    batch_size = max(_BATCH_VALUES // max(len(i), 1), _MIN_BATCH_CELLS)
    for batch in spans(len(gappy), batch_size):
        cells = gappy[batch]
        loadings = vectors[cells]
        out += valid[:, cells].astype(np.float64) @ (loadings[:, i] * loadings[:, j])
    return out


def diagonals(normal: Array, k: int) -> Array:
    """Return the diagonal of each packed matrix."""
    i, j = np.triu_indices(k)
    return normal[:, i == j]


def unpacked(packed: Array, k: int) -> Array:
    """Return a stack of packed symmetric matrices as full ones."""
    i, j = np.triu_indices(k)
    matrices = np.empty((len(packed), k, k))
    matrices[:, i, j] = matrices[:, j, i] = packed
    return matrices


def incomplete_samples(normal: Array, k: int) -> Iterator[tuple[Array, Array]]:
    """Yield batches of the samples whose N is not the identity, with their full matrices."""
    distance_from_identity = np.abs(normal - np.eye(k)[np.triu_indices(k)]).max(axis=1, initial=0)
    incomplete = np.flatnonzero(distance_from_identity > _IDENTITY_TOLERANCE)
    # A solve holds several copies of its matrices.
    batch_size = max(_BATCH_VALUES // max(_COPIES_IN_SOLVE * k * k, 1), 1)
    for batch in spans(len(incomplete), batch_size):
        samples = incomplete[batch]
        yield samples, unpacked(normal[samples], k)


def solve(sums: Array, normal: Array, tol: float = TOLERANCE, min_norm: bool = True) -> Array:
    """Return each sample's coefficients c, from its s in `sums` and its packed N in `normal`.

    Directions whose singular value is below `tol` times the largest are not estimated, which
    leaves many solutions. `min_norm` takes the shortest, and otherwise whole modes are set
    to 0. The coefficients are NaN where no cell with a loading is valid.
    """
    out = sums.copy()
    for samples, matrices in incomplete_samples(normal, sums.shape[1]):
        out[samples] = _solve_batch(matrices, sums[samples], tol=tol, min_norm=min_norm)
    return out


def _solve_batch(matrices: Array, sums: Array, tol: float, min_norm: bool) -> Array:
    """Solve N·c = s for a stack of full matrices N, any of which may be singular."""
    k = sums.shape[1]
    eigenvalues, axes = np.linalg.eigh(matrices)
    largest = eigenvalues[:, -1]
    # N's eigenvalues are the squares of the singular values that `tol` refers to.
    cutoff = max(tol * tol, k * _EIGENVALUE_ERROR)
    estimable = eigenvalues > cutoff * largest[:, None]

    # With N = U·Λ·Uᵀ, the shortest solution is U·Λ⁻¹·Uᵀ·s over the estimable directions.
    along_axes = np.einsum("nij,ni->nj", axes, sums)
    along_axes = np.divide(along_axes, eigenvalues, out=np.zeros_like(along_axes), where=estimable)
    coefficients = np.einsum("nij,nj->ni", axes, along_axes)

    observed = largest > _NEGLIGIBLE_EIGENVALUE
    if not min_norm:
        for sample in np.flatnonzero(observed & ~estimable.all(axis=1)):
            rank = estimable[sample].sum()
            coefficients[sample] = _basic_solution(matrices[sample], sums[sample], rank)
    coefficients[~observed] = np.nan
    return coefficients


def _basic_solution(matrix: Array, sums: Array, rank: int) -> Array:
    """Fit the `rank` best-observed modes that a sample can tell apart, with 0 for the others."""
    from scipy.linalg import lapack

    # Each pivot of Cholesky's method is the mode that adds most to those before it. LAPACK
    # counts them from 1.
    _, pivots, _, _ = lapack.dpstrf(matrix)
    modes = pivots[:rank] - 1
    out = np.zeros(len(sums))
    out[modes] = np.linalg.solve(matrix[np.ix_(modes, modes)], sums[modes])
    return out
