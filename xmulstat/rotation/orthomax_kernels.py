"""One sweep of planar rotations, each the best for its pair of modes (Jennrich 1970)."""

import numpy as np

from ..numerics.jit import summing_kernel


@summing_kernel
def sweep(loadings: np.ndarray, turn: np.ndarray, gamma: float, tol: float) -> float:
    """Rotate the rows of both arrays in place. Returns the largest angle."""
    k, p = loadings.shape
    largest = 0.0
    for i in range(k - 1):
        for j in range(i + 1, k):
            x, y = loadings[i], loadings[j]
            a = b = c = d = size = 0.0
            for m in range(p):
                u, v = (x[m] - y[m]) * (x[m] + y[m]), 2 * x[m] * y[m]
                a += u
                b += v
                c += u * u - v * v
                d += 2 * u * v
                size += u * u + v * v
            top, bottom = d - 2 * gamma * a * b / p, c - gamma * (a * a - b * b) / p
            if np.hypot(top, bottom) <= 1e-13 * size:
                continue  # Every angle is as good, and rounding would pick one.
            angle = np.arctan2(top, bottom) / 4
            largest = max(largest, abs(angle))
            if abs(angle) > tol / 8:
                cos, sin = np.cos(angle), np.sin(angle)
                for m in range(p):
                    x[m], y[m] = cos * x[m] + sin * y[m], cos * y[m] - sin * x[m]
                for m in range(k):
                    first, second = turn[i, m], turn[j, m]
                    turn[i, m], turn[j, m] = cos * first + sin * second, cos * second - sin * first
    return largest
