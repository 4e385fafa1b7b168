"""What each kind of surrogate keeps of its series."""

import numpy as np
import pytest
from support import close, red_noise

from xmulstat.significance.surrogates_math import SurrogateOptions


def draw(series, method, n_resamples, **options):
    """Surrogates of a series that has one member and no holes."""
    n_samples = len(series)
    surrogates = SurrogateOptions(method, n_resamples, seed=0, **options)
    return surrogates.draw(series, member=np.zeros(n_samples, int), step=np.arange(n_samples))


def amplitudes(series):
    return abs(np.fft.rfft(series))


@pytest.mark.parametrize("n", [40, 41])
def test_surrogates_keep_what_they_should(n):
    y = red_noise(np.random.default_rng(0), (n,), 0.6)
    close(amplitudes(draw(y, "phase", 3)), [amplitudes(y)] * 3)
    close(np.sort(draw(y, "davison-hinkley", 3, normal=False)), [np.sort(y)] * 3)
    close(draw(y, "davison-hinkley", 4000).var(), y.var(), 0.03)


def test_blocks_keep_their_phase_and_their_season():
    # Each value is its own position, so a surrogate shows where its values came from.
    positions = np.arange(60.0)
    drawn = draw(positions, "block", 50, block_size=5, periodicity=12)
    assert (drawn % 12 == positions % 12).all()
    assert (drawn != positions).any()

    blocks = draw(positions, "block", 50, block_size=3, season=6).reshape(50, -1, 3)
    seasons = blocks // 6
    assert (np.diff(blocks) == 1).all()
    assert (np.ptp(seasons, axis=2) == 0).all()
