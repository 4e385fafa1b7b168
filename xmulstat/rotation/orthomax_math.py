"""The matrices that take loadings, cells × modes, towards simple structure.

Loadings are simple if each is either large or near 0, so that a mode belongs to one region.
`orthomax` finds the best orthogonal matrix, and `promax` relaxes that to an oblique one.

With `kaiser`, each cell's loadings are first scaled to unit length (Kaiser's normalisation), so
that cells of small variance count as much as the others. That only affects the choice of the
matrix, which is then applied to the loadings as they were.
"""

from typing import NamedTuple

import numpy as np

_VARIMAX_GAMMA = 1.0
# A cell whose loadings are below this share of the largest cell's holds only rounding.
_NEGLIGIBLE = 1e-13


class Solution(NamedTuple):
    """A rotation, and how its iteration ended.

    Attributes
    ----------
    matrix
        The new loadings are loadings·matrix.
    iterations
        The number of sweeps over all pairs of modes.
    last_angle
        The largest angle of the last sweep, in radians. It is 0 at a maximum.
    """

    matrix: np.ndarray
    iterations: int
    last_angle: float


def orthomax(
    loadings: np.ndarray, gamma: float, *, kaiser: bool, max_iter: int, tol: float
) -> Solution:
    """Maximise Σⱼ [Σᵢ lᵢⱼ⁴ - γ/p·(Σᵢ lᵢⱼ²)²] over the modes j and the p cells i.

    For γ = 1, varimax, that is p times the variance of each mode's squared loadings, summed over
    the modes. Each step rotates two modes in their plane by the best angle. No step can lower
    the criterion, so this converges for every γ, to a maximum that may be only local.
    """
    from . import orthomax_kernels

    # The kernel wants each mode's loadings side by side in memory, so it works on transposes.
    by_mode = np.ascontiguousarray(_normalized(loadings, kaiser).T)
    transposed_matrix = np.eye(loadings.shape[1])
    iterations = 0
    angle = np.inf
    while angle > tol and iterations < max_iter:
        angle = orthomax_kernels.sweep(by_mode, transposed_matrix, gamma, tol)
        iterations += 1
    return Solution(transposed_matrix.T, iterations, last_angle=angle)


def promax(
    loadings: np.ndarray, power: float, *, kaiser: bool, max_iter: int, tol: float
) -> Solution:
    """Varimax, then an oblique fit to a power of its loadings (Hendrickson and White 1964)."""
    varimax = orthomax(loadings, _VARIMAX_GAMMA, kaiser=kaiser, max_iter=max_iter, tol=tol)
    simple = _normalized(loadings, kaiser) @ varimax.matrix

    # The power shrinks small loadings far more than large ones, which gives a still simpler
    # target. The matrix that comes nearest to it, by least squares, is no longer orthogonal.
    largest = np.abs(simple).max(axis=0, initial=0)
    target = np.sign(simple) * np.abs(simple / largest) ** power
    fit = np.linalg.lstsq(simple, target)[0]

    # The new series have the covariance F⁻¹·F⁻ᵀ, for the fit F. Multiplying each column of F by
    # the length of that row of F⁻¹ gives them unit variance.
    fit *= np.linalg.norm(np.linalg.inv(fit), axis=1)
    return varimax._replace(matrix=varimax.matrix @ fit)


def _normalized(loadings: np.ndarray, kaiser: bool) -> np.ndarray:
    """The loadings on which the criterion is evaluated.

    Cells that are missing, constant or of weight 0 are left out, since they must not count in p.
    Without `kaiser`, all share one divisor, which keeps their fourth powers within range.
    """
    norms = np.linalg.norm(np.nan_to_num(loadings), axis=1)
    largest = norms.max(initial=0)
    used = norms > _NEGLIGIBLE * largest
    if kaiser:
        return loadings[used] / norms[used, None]
    return loadings[used] / largest
