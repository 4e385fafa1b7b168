"""What each kind of surrogate keeps of its series."""

import numpy as np
import pytest
from support import close, red_noise

from xmulstat.significance.surrogates_math import Spacing, SurrogateOptions


def draw(series, method, n_resamples, **options):
    """Surrogates of a series that has one member and no holes."""
    n_samples = len(series)
    surrogates = SurrogateOptions(method, n_resamples, seed=0, **options)
    return surrogates.draw(series[None], Spacing(np.ones(n_samples - 1, bool)))[:, 0]


def amplitudes(series):
    return abs(np.fft.rfft(series))


@pytest.mark.parametrize("n", [40, 41])
def test_surrogates_keep_what_they_should(n):
    y = red_noise(np.random.default_rng(0), (n,), 0.6)
    close(amplitudes(draw(y, "phase", 3)), [amplitudes(y)] * 3)
    close(np.sort(draw(y, "davison-hinkley", 3, normal=False)), [np.sort(y)] * 3)
    close(draw(y, "davison-hinkley", 4000).var(), y.var(), 0.03)


def test_blocks_in_phase_keep_the_mean_cycle_and_the_variance_of_each_month():
    month = np.arange(120) % 12
    y = month + np.where(month == 3, np.random.default_rng(0).normal(size=120), 0)
    drawn = draw(y, "block", 50, block_size=5, periodicity=12).reshape(50, 10, 12)
    by_month = y.reshape(10, 12)
    close(drawn.mean(axis=1), [by_month.mean(axis=0)] * 50)
    close(drawn.std(axis=1), [by_month.std(axis=0)] * 50)
    assert drawn[:, :, 3].std(axis=0).min() > 0.1


def test_blocks_keep_within_their_season():
    # Each value is its own position, so a surrogate shows where its values came from.
    positions = np.arange(60.0)
    blocks = draw(positions, "block", 50, block_size=3, season=6).reshape(50, -1, 3)
    seasons = blocks // 6
    assert (np.diff(blocks) == 1).all()
    assert (np.ptp(seasons, axis=2) == 0).all()
