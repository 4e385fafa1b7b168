import numpy as np
import pytest
from support import close, figures

from xmulstat.rotation import filters_math


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_loess_agrees_with_r(degree):
    from_r = figures("r_loess")
    series = np.array(from_r["y"])[:, None]
    expected = np.array(from_r[f"degree{degree}"])
    close(filters_math.loess(series, window=15, degree=degree, jump=1)[:, 0], expected, 1e-7)

    knots = [*range(0, 60, 4), 59]
    joined = np.interp(np.arange(60), knots, expected[knots])
    close(filters_math.loess(series, window=15, degree=degree, jump=4)[:, 0], joined, 1e-7)


def test_filter_gain_by_hand():
    band = {"min_period": 4, "max_period": 8, "taper": 0.54}  # Bins 3 to 6, ends included.
    gain = filters_math.band_gain(24, stop=False, **band)
    close(gain[:9], [0, 0, 0.23, 0.77, 1, 1, 0.77, 0.23, 0])
    close(filters_math.band_gain(24, stop=True, **band), 1 - gain)

    line = np.arange(24.0)[:, None]
    for detrend in ("drift", "linear"):
        close(filters_math.fourier_filter(line, gain, detrend), 0 * line)


def test_lanczos_keeps_slow_waves_and_the_trend():
    time = np.arange(600.0)[:, None]
    slow = time / 100 + np.cos(2 * np.pi * (time + 0.5) / 150)
    fast = np.cos(2 * np.pi * (time + 0.5) / 6)
    close(filters_math.lanczos(slow + fast, cutoff=30), slow, 0.003)
