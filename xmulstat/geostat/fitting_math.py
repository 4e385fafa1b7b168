"""The fit of nested models with positive semi-definite sills."""

import numpy as np

from ..numerics.arrays import Array
from .models_math import Structure, basis, curves


def _nearest_valid(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.conj().T


def _sills(
    observed: Array, weights: Array, even: Array, odd: Array, sweeps: int, tol: float
) -> tuple[Array, bool]:
    """Goulard and Voltz (1992): each sill in turn takes its best valid value, given the others.

    With an odd part, the step is scaled by the larger of the two parts' curvatures. The nearest
    Hermitian positive semi-definite matrix is then still the minimum of an upper bound.
    """
    known, count = np.isfinite(observed), len(even)
    grams = [(b * weights) @ b.T for b in (even, odd)]
    unit, sills = 1j if odd.any() else 0, np.zeros((count, *observed.shape[1:]))
    for sweep in range(sweeps):
        if sweep == 0 or not known.all():  # An entry without pairs takes the fitted value.
            data = np.where(known, observed, curves(sills, even, odd))
            parts = (data + data.swapaxes(1, 2)) / 2, (data - data.swapaxes(1, 2)) / 2
            sums = [
                np.tensordot(b * weights, part, 1)
                for b, part in zip((even, odd), parts, strict=True)
            ]
        if sweep == 0:
            free = [
                np.tensordot(np.linalg.pinv(g, 1e-12), s, 1)
                for g, s in zip(grams, sums, strict=True)
            ]
            sills = np.array([_nearest_valid(sill) for sill in free[0] + unit * free[1]])
        before = sills.copy()
        for u in range(count):
            slope = sums[0][u] - (sills.real.T @ grams[0][u]).T
            if unit:
                slope = slope + unit * (sums[1][u] - (sills.imag.T @ grams[1][u]).T)
            sills[u] = _nearest_valid(
                sills[u] + slope / max(grams[0][u, u], grams[1][u, u], 1e-300)
            )
        if np.abs(sills - before).max() <= tol:
            return sills, True
    return sills, False


def fit(
    observed: Array,
    pairs: Array,
    h: Array,
    structures: list[Structure],
    bilinear: bool,
    max_iter: int,
    tol: float,
) -> tuple[list[Structure], Array, bool]:
    """The structures with all their parameters, the sills, and whether those converged."""
    from scipy.optimize import minimize

    # Each variable is scaled by its largest direct value, so that units do not weigh.
    size = np.sqrt(np.nanmax(np.abs(np.einsum("kii->ki", observed)), axis=0))
    scale = np.outer(*[np.where(size > 0, size, 1)] * 2)
    observed, weights, spacing = observed / scale, pairs / pairs.sum(), np.abs(h[h != 0])
    free = [(u, k) for u, s in enumerate(structures) for k in (1, 2) if np.isnan(s[k])]
    ends = {
        1: (spacing.min() / 3, 3 * spacing.max()),
        2: (0.01 / spacing.max(), np.pi / spacing.min()),
    }
    bounds = [np.log(ends[k]) for _, k in free]

    def chosen(point: Array) -> list[Structure]:
        out = list(structures)
        for (u, k), value in zip(free, np.exp(point), strict=True):
            out[u] = out[u]._replace(range=value) if k == 1 else out[u]._replace(frequency=value)
        return out

    def misfit(point: Array) -> float:
        even, odd = basis(chosen(point), h, bilinear)
        fitted = curves(_sills(observed, weights, even, odd, 10, tol)[0], even, odd)
        return float(np.log(weights @ np.nansum((observed - fitted) ** 2, axis=(1, 2)) + 1e-28))

    # Ranges start spread out, and frequencies near 0, which is the best even model.
    point = np.array(
        [
            low + (high - low) * (k == 1) * (u + 1) / (len(structures) + 1)
            for (u, k), (low, high) in zip(free, bounds, strict=True)
        ]
    )
    for i in list(range(len(free))) * 2:
        trials = [
            np.where(np.arange(len(free)) == i, v, point)
            for v in (point[i], *np.linspace(bounds[i][0], bounds[i][1], 24))
        ]
        point = min(trials, key=misfit)
    if free:
        options = {
            "xatol": 1e-8,
            "fatol": np.inf,
            "maxfev": 200 * len(free),
            "initial_simplex": np.vstack(
                [point, point - 0.2 * np.diag(np.sign(point - np.mean(bounds, axis=1) + 1e-9))]
            ),
        }
        point = minimize(misfit, point, method="Nelder-Mead", bounds=bounds, options=options).x
    sills, converged = _sills(observed, weights, *basis(chosen(point), h, bilinear), max_iter, tol)
    return chosen(point), sills * scale, converged
