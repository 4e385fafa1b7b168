"""Time filters of regular series without gaps.

Every `series` is an array of time × modes, and periods count samples.
"""

import numpy as np

from ..numerics.arrays import spans

DETRENDS = ("none", "mean", "drift", "linear")

# LOESS takes its windows in batches of about this many values, which bounds its memory.
_BATCH_VALUES = 1 << 20
# A period that lies on an end of the band is within it, even if rounding puts it just outside.
_BAND_SLACK = 1e-12
# The Lanczos weights reach this many cutoff periods to each side, but no further than the series.
_LANCZOS_PERIODS = 2


def trend(series: np.ndarray, kind: str) -> np.ndarray:
    """What is subtracted before filtering, for each of the `DETRENDS`.

    "linear" is the least-squares line. "drift" has the slope from the first sample to the last,
    and a mean of 0: once it is subtracted, the two ends meet, as a Fourier transform assumes.
    """
    if kind == "none":
        return np.zeros_like(series)
    if kind == "mean":
        return np.broadcast_to(series.mean(axis=0), series.shape)
    n = len(series)
    time = np.arange(n)[:, None] - (n - 1) / 2  # Centred, so that slope and mean are independent.
    if kind == "drift":
        return time * (series[-1] - series[0]) / (n - 1)
    return time * (time.T @ series) / np.sum(time**2) + series.mean(axis=0)


def loess(series: np.ndarray, window: int, degree: int, jump: int) -> np.ndarray:
    """STL's smoother (Cleveland and others 1990).

    At every `jump`-th sample, and at the last, a polynomial of this degree is fitted to the
    `window` nearest samples. Its values at those knots are joined by straight lines.
    """
    n, n_series = series.shape
    width = min(window, n)
    knots = np.unique(np.append(np.arange(0, n, jump), n - 1))
    fitted = np.empty((len(knots), n_series))
    knots_per_batch = max(_BATCH_VALUES // (width * n_series), 1)
    for batch in spans(len(knots), knots_per_batch):
        centres = knots[batch, None]
        # Near an end of the series, the window slides inwards and keeps its width.
        neighbours = np.clip(centres - width // 2, 0, n - width) + np.arange(width)
        offsets = neighbours - centres
        # As in STL, a window that is longer than the series flattens the weights.
        radius = np.abs(offsets).max(axis=1, keepdims=True) + max(window - n, 0) // 2
        weights = _local_fit_weights(offsets / radius, degree)
        fitted[batch] = np.einsum("iw,iwk->ik", weights, series[neighbours])
    return np.column_stack([np.interp(np.arange(n), knots, column) for column in fitted.T])


def _local_fit_weights(distance: np.ndarray, degree: int) -> np.ndarray:
    """The weights, knots × window, that give each knot's fitted value from its neighbours.

    A neighbour at the `distance` d, from -1 to 1, counts in the fit with the tricube weight
    w = (1 - |d|³)³. Weighted least squares is ordinary least squares on rows times √w. The
    value at d = 0 is the polynomial's constant, so it takes the first row of the pseudo-inverse.
    """
    root_weights = (1 - np.abs(distance) ** 3) ** 1.5
    design = root_weights[..., None] * distance[..., None] ** np.arange(degree + 1)
    return np.linalg.pinv(design)[:, 0] * root_weights


def band_gain(n: int, min_period: float, max_period: float, stop: bool, taper: float) -> np.ndarray:
    """The gain at each bin of a real FFT of n samples (Iacobucci and Noullez 2005).

    The ideal gain G is 1 within the band and 0 outside, or the reverse with `stop`. Such sharp
    edges would ring, so the gain at bin k is taper·G(k) + (1 - taper)/2·(G(k - 1) + G(k + 1)).
    """
    # The bins of the full FFT, where both ends have neighbours. A bin's period is n/cycles.
    bins = np.arange(n)
    cycles = np.minimum(bins, n - bins)
    long_enough = cycles * min_period <= n * (1 + _BAND_SLACK)
    short_enough = cycles >= n / max_period * (1 - _BAND_SLACK)
    in_band = long_enough & short_enough
    passed = ~in_band if stop else in_band
    ideal = passed.astype(float)
    gain = taper * ideal + (1 - taper) / 2 * (np.roll(ideal, 1) + np.roll(ideal, -1))
    return gain[: n // 2 + 1]


def fourier_filter(series: np.ndarray, gain: np.ndarray, detrend: str) -> np.ndarray:
    """Multiply each frequency by its `gain`. What `detrend` removes first is not put back."""
    spectrum = np.fft.rfft(series - trend(series, detrend), axis=0)
    return np.fft.irfft(spectrum * gain[:, None], len(series), axis=0)


def lanczos(series: np.ndarray, cutoff: float) -> np.ndarray:
    """A low pass that keeps the periods above `cutoff` (Wills and others 2018).

    The series is mirrored at its ends. That would bend a trend, so the least-squares line is
    taken out first, and put back whole.
    """
    import scipy.signal

    half_width = min(int(np.ceil(_LANCZOS_PERIODS * cutoff)), len(series))
    offsets = np.arange(-half_width, half_width + 1)
    # The first sinc is the ideal low pass. The second, Lanczos's window, brings it gently to 0.
    weights = np.sinc(2 * offsets / cutoff) * np.sinc(offsets / half_width)
    weights /= weights.sum()
    line = trend(series, "linear")
    mirrored = np.pad(series - line, ((half_width, half_width), (0, 0)), mode="symmetric")
    return line + scipy.signal.fftconvolve(mirrored, weights[:, None], mode="valid", axes=0)
