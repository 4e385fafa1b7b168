import numpy as np
import pytest
from support import close, field, same


@pytest.mark.parametrize("solver", ["gram", "covariance", "krylov"])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_outliers(gaps, solver):
    x = field(200, gaps=gaps)
    x[50] += 6 * x.mulstat.eof(1).pattern[0]  # Far out along the first mode.
    x[120] += 4 * np.random.default_rng(0).normal(size=(4, 5))  # Far from all modes.
    model = x.mulstat.eof(3, weights="coslat", solver=solver)
    found = model.mulstat.outliers()

    residual = (x - model.mulstat.reconstruct()) * model.weights
    complete = x.count(["lat", "lon"]) == 19
    close(found.residual_norm[complete], np.sqrt((residual**2).sum(["lat", "lon"]))[complete])
    centred = (model.pc - model.pc.mean("time")).values
    close(found.t2, [row @ np.linalg.solve(np.cov(centred.T), row) for row in centred])

    assert found.t2.argmax("time") == 50
    assert found.residual_norm.argmax("time") == 120
    assert found.outlier[50]
    assert found.outlier[120]
    assert found.outlier.sum() < 10
    same(model.mulstat.rotate("promax").mulstat.outliers(), found)


def test_outlier_thresholds_are_calibrated():
    found = field(3000).mulstat.eof(3).mulstat.outliers(alpha=0.05)
    assert 0.04 < (found.t2 > found.t2_threshold).mean() < 0.06
    assert 0.04 < (found.residual_norm > found.residual_threshold).mean() < 0.06
