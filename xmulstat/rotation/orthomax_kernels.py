"""One sweep of planar rotations, each the best for its pair of modes (Jennrich 1970)."""

import numpy as np

from ..numerics.jit import summing_kernel

# If the criterion varies with the angle by less than this share of its terms, that is rounding.
_FLAT = 1e-13
# An angle below this share of the tolerance is not worth a pass over the cells.
_NEGLIGIBLE_SHARE_OF_TOL = 1 / 8


@summing_kernel
def sweep(loadings: np.ndarray, matrix: np.ndarray, gamma: float, tol: float) -> float:
    """Rotate every pair of modes once, in place, and return the largest angle.

    Both arrays have a row for each mode. `matrix` takes the same steps as `loadings`, so if it
    starts as the identity, it is the transpose of the whole rotation so far.
    """
    n_modes = len(loadings)
    largest = 0.0
    for i in range(n_modes - 1):
        for j in range(i + 1, n_modes):
            angle = _best_angle(loadings[i], loadings[j], gamma)
            largest = max(largest, abs(angle))
            if abs(angle) > _NEGLIGIBLE_SHARE_OF_TOL * tol:
                _rotate_pair(loadings[i], loadings[j], angle)
                _rotate_pair(matrix[i], matrix[j], angle)
    return largest


@summing_kernel
def _best_angle(x: np.ndarray, y: np.ndarray, gamma: float) -> float:
    """The angle φ that maximises the orthomax criterion for two modes' loadings on p cells.

    With u = x² - y² and v = 2xy at each cell, the criterion is a constant plus a multiple of
    C·cos 4φ + S·sin 4φ, which is largest at 4φ = atan2(S, C). Here

        C = Σ(u² - v²) - γ/p·((Σu)² - (Σv)²)        S = Σ2uv - γ/p·2·Σu·Σv
    """
    p = len(x)
    sum_u = 0.0
    sum_v = 0.0
    sum_difference = 0.0
    sum_product = 0.0
    sum_squares = 0.0
    for cell in range(p):
        u = (x[cell] - y[cell]) * (x[cell] + y[cell])
        v = 2 * x[cell] * y[cell]
        sum_u += u
        sum_v += v
        sum_difference += u * u - v * v
        sum_product += 2 * u * v
        sum_squares += u * u + v * v
    cosine_part = sum_difference - gamma * (sum_u * sum_u - sum_v * sum_v) / p
    sine_part = sum_product - 2 * gamma * sum_u * sum_v / p
    if np.hypot(sine_part, cosine_part) <= _FLAT * sum_squares:
        return 0.0  # Every angle is as good, and rounding would pick one.
    return np.arctan2(sine_part, cosine_part) / 4


@summing_kernel
def _rotate_pair(x: np.ndarray, y: np.ndarray, angle: float) -> None:
    cos = np.cos(angle)
    sin = np.sin(angle)
    for i in range(len(x)):
        old_x = x[i]
        old_y = y[i]
        x[i] = cos * old_x + sin * old_y
        y[i] = cos * old_y - sin * old_x
