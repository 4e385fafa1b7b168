"""Regression of each sample's valid cells on orthonormal vectors."""

from typing import NamedTuple

import numpy as np

from .arrays import spans

TOLERANCE = 1e-6
_BATCH_VALUES = 1 << 21


class Scores(NamedTuple):
    """`norms` is each sample's Σz², once its gaps hold the fitted values."""

    values: np.ndarray
    norms: np.ndarray

    @classmethod
    def from_sums(
        cls, sums: np.ndarray, normal: np.ndarray | None, norms: np.ndarray, present: np.ndarray
    ) -> "Scores":
        values = np.where(present[:, None], sums if normal is None else solve(sums, normal), np.nan)
        return cls(values, norms + np.sum(values * (values - sums), axis=1))


def packed_size(k: int) -> int:
    return k * (k + 1) // 2


def normal_matrices(valid: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """For each sample, the upper triangle of Σ v·vᵀ over its valid cells."""
    i, j = np.triu_indices(vectors.shape[1])
    out = np.zeros((len(valid), len(i)))
    complete = valid.all(axis=0)
    out += (vectors[complete].T @ vectors[complete])[i, j]
    partial = np.flatnonzero(~complete & valid.any(axis=0))
    for part in spans(len(partial), max(_BATCH_VALUES // max(len(i), 1), 16)):
        some = vectors[partial[part]]
        out += valid[:, partial[part]].astype(np.float64) @ (some[:, i] * some[:, j])
    return out


def _basic_solution(matrix: np.ndarray, sums: np.ndarray, rank: int) -> np.ndarray:
    """Use the best-observed modes that the sample can tell apart, and 0 for the others."""
    from scipy.linalg import lapack

    pivots = lapack.dpstrf(matrix)[1]
    used, out = pivots[:rank] - 1, np.zeros(len(sums))
    out[used] = np.linalg.solve(matrix[np.ix_(used, used)], sums[used])
    return out


def solve(
    sums: np.ndarray, normal: np.ndarray, tol: float = TOLERANCE, min_norm: bool = True
) -> np.ndarray:
    """Each sample's coefficients; NaN where no cell with a loading is valid.

    Directions whose singular value is below `tol` times the largest are not estimated.
    """
    n, k = sums.shape
    i, j = np.triu_indices(k)
    out = sums.copy()
    incomplete = np.flatnonzero(np.abs(normal - (i == j)).max(axis=1, initial=0) > 1e-14)
    for part in spans(len(incomplete), max(_BATCH_VALUES // max(k * k, 1), 1)):
        rows = incomplete[part]
        matrices = np.empty((len(rows), k, k))
        matrices[:, i, j] = matrices[:, j, i] = normal[rows]
        values, axes = np.linalg.eigh(matrices)
        good = values > max(tol * tol, k * 1e-15) * values[:, -1:]
        along = np.einsum("nij,ni->nj", axes, sums[rows])
        along = np.divide(along, values, out=np.zeros_like(along), where=good)
        out[rows] = np.einsum("nij,nj->ni", axes, along)
        seen = values[:, -1] > 1e-28
        if not min_norm:
            for m in np.flatnonzero(seen & ~good.all(axis=1)):
                out[rows[m]] = _basic_solution(matrices[m], sums[rows[m]], good[m].sum())
        out[rows[~seen]] = np.nan
    return out.reshape(n, k)
