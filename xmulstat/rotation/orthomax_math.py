"""Rotations of loadings towards simple structure."""

from typing import NamedTuple

import numpy as np


class Rotation(NamedTuple):
    """New loadings are loadings·matrix. `change` is the last sweep's largest angle."""

    matrix: np.ndarray
    iterations: int
    change: float


def _prepared(loadings: np.ndarray, kaiser: bool) -> np.ndarray:
    """The cells that have a loading. Those of weight 0 or without variance must not count."""
    norms = np.linalg.norm(np.nan_to_num(loadings), axis=1)
    used = norms > 1e-13 * norms.max(initial=0)
    return loadings[used] / (norms[used, None] if kaiser else norms.max(initial=0))


def orthomax(
    loadings: np.ndarray, gamma: float, kaiser: bool, max_iter: int, tol: float
) -> Rotation:
    """Maximise Σⱼ [Σᵢ lᵢⱼ⁴ - γ/p·(Σᵢ lᵢⱼ²)²]. Planar steps converge for every γ."""
    from . import orthomax_kernels

    rows, turn = np.ascontiguousarray(_prepared(loadings, kaiser).T), np.eye(loadings.shape[1])
    iterations, change = 0, np.inf
    while change > tol and iterations < max_iter:
        iterations, change = iterations + 1, orthomax_kernels.sweep(rows, turn, gamma, tol)
    return Rotation(turn.T, iterations, change)


def promax(loadings: np.ndarray, power: float, kaiser: bool, max_iter: int, tol: float) -> Rotation:
    """Varimax, then an oblique fit to a power of its loadings (Hendrickson and White 1964)."""
    start = orthomax(loadings, 1.0, kaiser, max_iter, tol)
    simple = _prepared(loadings, kaiser) @ start.matrix
    target = np.sign(simple) * np.abs(simple / np.abs(simple).max(axis=0, initial=0)) ** power
    fit = np.linalg.lstsq(simple, target)[0]
    # Scaled so that the new series keep unit variance.
    fit *= np.linalg.norm(np.linalg.inv(fit), axis=1)
    return start._replace(matrix=start.matrix @ fit)
