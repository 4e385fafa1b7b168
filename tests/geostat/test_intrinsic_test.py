import numpy as np
import pytest
from geostat.cases import INTRINSIC, TWO_SCALES, XY, survey


def pvalue_in_time(x, seed=0):
    model = x.mulstat.eof(dim="time")
    return float(model.mulstat.intrinsic_test(lags=6, n_resamples=59, seed=seed).pvalue)


def pvalue_in_space(x, seed=0):
    model = x.mulstat.eof(dim="target")
    test = model.mulstat.intrinsic_test(bins=[0, 2, 4, 7, 10], coords=XY, n_resamples=59, seed=seed)
    return float(test.pvalue)


@pytest.mark.parametrize("space", [False, True])
def test_intrinsic_test_is_calibrated_and_finds_two_scales(space):
    def pvalue_of_a_draw(model, size, seed):
        if space:
            return pvalue_in_space(survey(model, size, seed), seed)
        return pvalue_in_time(model.mulstat.simulate(2 * size, seed=seed), seed)

    under_the_null = np.array([pvalue_of_a_draw(INTRINSIC, 150, seed) for seed in range(250)])
    rejection_rate = np.mean(under_the_null <= 0.05)
    assert 0.02 <= rejection_rate <= 0.09
    assert pvalue_of_a_draw(TWO_SCALES, 600, seed=0) <= 0.05


def test_intrinsic_test_finds_a_delayed_copy():
    x = INTRINSIC.mulstat.simulate(400, seed=0)
    x[:, 1] = np.roll(x[:, 0], 3)
    assert pvalue_in_time(x) <= 0.05
