"""Time filters of regular series without gaps. Time is the first of two axes."""

import numpy as np

from ..numerics.arrays import Array, spans

DETRENDS = ("none", "mean", "drift", "linear")


def trend(series: Array, kind: str) -> Array:
    time = np.arange(len(series))[:, None] - (len(series) - 1) / 2
    if kind == "drift":
        return time * (series[-1] - series[0]) / (len(series) - 1)
    line = time * (time.T @ series) / np.sum(time**2) if kind == "linear" else 0 * series
    return line + series.mean(axis=0) * (kind != "none")


def loess(series: Array, window: int, degree: int, jump: int) -> Array:
    """STL's smoother (Cleveland and others 1990): tricube weights on the nearest points."""
    n, width = len(series), min(window, len(series))
    knots = np.unique(np.append(np.arange(0, n, jump), n - 1))
    fitted = np.empty((len(knots), series.shape[1]))
    for part in spans(len(knots), max((1 << 20) // (width * series.shape[1]), 1)):
        centres = knots[part, None]
        near = np.clip(centres - width // 2, 0, n - width) + np.arange(width)
        reach = np.abs(near - centres).max(axis=1, keepdims=True) + max(window - n, 0) // 2
        distance = (near - centres) / reach
        roots = (1 - np.abs(distance) ** 3) ** 1.5
        design = roots[..., None] * distance[..., None] ** np.arange(degree + 1)
        kernel = np.linalg.pinv(design)[:, 0] * roots
        fitted[part] = np.einsum("iw,iwk->ik", kernel, series[near])
    return np.column_stack([np.interp(np.arange(n), knots, column) for column in fitted.T])


def band_gain(n: int, min_period: float, max_period: float, stop: bool, taper: float) -> Array:
    """The gain at each bin of a real FFT (Iacobucci and Noullez 2005)."""
    cycles = np.minimum(np.arange(n), n - np.arange(n))
    inside = (cycles * min_period <= n * (1 + 1e-12)) & (cycles >= n / max_period * (1 - 1e-12))
    ideal = (inside != stop).astype(float)
    return (taper * ideal + (1 - taper) / 2 * (np.roll(ideal, 1) + np.roll(ideal, -1)))[
        : n // 2 + 1
    ]


def windowed(series: Array, gain: Array, detrend: str) -> Array:
    spectrum = np.fft.rfft(series - trend(series, detrend), axis=0)
    return np.fft.irfft(spectrum * gain[:, None], len(series), axis=0)


def lanczos(series: Array, cutoff: float) -> Array:
    """Low pass with mirrored ends. The linear trend is kept (Wills and others 2018)."""
    import scipy.signal

    half, line = min(int(np.ceil(2 * cutoff)), len(series)), trend(series, "linear")
    offsets = np.arange(-half, half + 1)
    weights = np.sinc(2 * offsets / cutoff) * np.sinc(offsets / half)
    mirrored = np.pad(series - line, ((half, half), (0, 0)), "symmetric")
    return line + scipy.signal.fftconvolve(
        mirrored, weights[:, None] / weights.sum(), "valid", axes=0
    )
