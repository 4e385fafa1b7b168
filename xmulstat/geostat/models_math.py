"""Nested covariance models, and their fit with positive semi-definite sills."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array

SHAPES: dict[str, Callable[[Array], Array]] = {
    "nugget": lambda h: (h == 0) * 1.0,
    "spherical": lambda h: 1 - np.minimum(h, 1) * (1.5 - 0.5 * np.minimum(h, 1) ** 2),
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-h * h),
}


class Structure(NamedTuple):
    """ρ(|h| / range)·exp(i·frequency·h). NaN marks a parameter that is still to be fitted."""

    shape: str
    range: float
    frequency: float = 0.0

    def correlation(self, h: Array) -> Array:
        return SHAPES[self.shape](np.abs(h) / (self.range or 1))


def basis(structures: Sequence[Structure], h: Array, bilinear: bool) -> tuple[Array, Array]:
    """What multiplies the real and the imaginary part of each sill: (structure, lag) twice."""
    rho = np.array([s.correlation(h) for s in structures])
    if not bilinear:
        return 1 - rho, 0 * rho
    angles = np.outer([s.frequency for s in structures], h)
    return rho * np.cos(angles) / 2, -rho * np.sin(angles) / 2


def curves(sills: Array, even: Array, odd: Array) -> Array:
    return np.tensordot(even.T, sills.real, 1) + np.tensordot(odd.T, sills.imag, 1)


def factors(sill: Array) -> tuple[Array, Array]:
    """Falling eigenvalues, and eigenvectors whose largest element is real and positive."""
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(sill))
    largest = vectors[np.abs(vectors).round(12).argmax(axis=0), np.arange(len(sill))]
    return np.maximum(values, 0), vectors * np.conj(largest) / np.abs(largest)
