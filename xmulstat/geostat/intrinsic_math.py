"""The null of intrinsic correlation: series that keep their own spectra but are unrelated."""

from collections.abc import Callable

import numpy as np

from ..numerics.arrays import Array

Curves = Callable[[Array], Array]


def whitened(series: Array) -> Array:
    """Centred, of unit variance and exactly uncorrelated, as PCs are, with the least change."""
    centred = series - series.mean(axis=0)
    left, _, right = np.linalg.svd(centred, full_matrices=False)
    return left @ right * np.sqrt(len(series))


def in_time(
    seen: Array, lags: Array
) -> tuple[Curves, Callable[[Array, np.random.Generator], Array]]:
    """Cross-covariances and phase randomisation, for series at the `seen` (member, step)."""

    def spread(series: Array) -> Array:
        full = np.zeros((*seen.shape, series.shape[1]))
        full[seen] = series
        return full

    def curves(series: Array) -> Array:
        full, n = spread(series), seen.shape[1]
        return np.array(
            [np.tensordot(full[:, : n - k], full[:, k:], ((0, 1), (0, 1))) for k in lags]
        ) / len(series)

    def draw(series: Array, rng: np.random.Generator) -> Array:
        spectrum = np.fft.rfft(spread(series), axis=1)
        return np.fft.irfft(
            spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape)), seen.shape[1], axis=1
        )[seen]

    return curves, draw


def in_space(
    h: Array, edges: Array
) -> tuple[Curves, Callable[[Array, np.random.Generator], Array], Array]:
    """Cross-variograms, random signs on the sites' own waves, and the bins' mean distances.

    The waves are the eigenvectors of a smooth kernel of the distances (Wagner and Dray 2015).
    """
    from scipy import sparse

    kernel = np.exp(-3 * h / edges[-1])
    kernel -= kernel.mean(axis=0)
    waves = np.linalg.eigh(kernel - kernel.mean(axis=1, keepdims=True))[1]
    bins, operators, distance = np.searchsorted(edges, h) - 1, [], []
    np.fill_diagonal(bins, -1)
    for k in range(len(edges) - 1):
        linked = sparse.csr_array(bins == k, dtype=float)
        operators.append((sparse.diags_array(linked.sum(axis=1)) - linked) / max(linked.nnz, 1))
        distance.append(h[bins == k].mean() if linked.nnz else np.nan)

    def curves(series: Array) -> Array:
        return np.array([series.T @ (operator @ series) for operator in operators])

    def draw(series: Array, rng: np.random.Generator) -> Array:
        return waves @ (waves.T @ series * rng.choice([-1.0, 1.0], series.shape))

    return curves, draw, np.array(distance)


def envelope_test(
    series: Array, curves: Curves, draw: Callable[..., Array], count: int, seed: int, alpha: float
) -> tuple[Array, Array, float]:
    """The curves, the half-width of an envelope that holds for all of them at once, and p."""
    rng, series = np.random.default_rng(seed), whitened(series)
    every = np.array([curves(series), *(curves(whitened(draw(series, rng))) for _ in range(count))])
    spread, cross = np.sqrt(np.mean(every**2, axis=0)), ~np.eye(series.shape[1], dtype=bool)
    extremes = (np.abs(every) / np.where(spread > 1e-12, spread, np.inf))[:, :, cross].max(
        axis=(1, 2)
    )
    critical = np.sort(extremes[1:])[::-1][max(int(alpha * (count + 1)) - 1, 0)]
    return (
        every[0],
        np.where(cross, critical * spread, np.nan),
        float(np.mean(extremes >= extremes[0])),
    )
