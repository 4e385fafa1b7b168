"""`missing="fill"`: hidden values are recovered from the leading modes."""

import numpy as np
import pytest
import xarray as xr
from support import field, same

import xmulstat


@pytest.mark.parametrize("solver", ["gram", "covariance", "krylov"])
def test_fill_recovers_a_field_of_low_rank(solver):
    rng = np.random.default_rng(0)
    rank_three = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 48))
    whole = field(60, (6, 8)).copy(data=280 + rank_three.reshape(60, 6, 8))
    gappy = whole.where(rng.random(whole.shape) > 0.25)
    options = {"weights": "coslat", "standardize": True, "solver": solver}
    model = gappy.chunk(time=25).mulstat.eof(3, missing="fill", tol=1e-11, **options)
    same(model, whole.mulstat.eof(3, **options), 1e-8)
    assert model.n_cells_filled == 48
    assert model.converged


def test_fill_warns_when_it_does_not_converge():
    with pytest.warns(xmulstat.MulstatWarning, match="max_iter"):
        model = field(gaps=0.3).mulstat.eof(3, missing="fill", max_iter=2)
    assert not model.converged


def test_hidden_hadisst_anomalies(data):
    sst = xr.load_dataset(data / "hadisst_5x5.nc").sst
    whole = sst.groupby("time.month") - sst.groupby("time.month").mean()
    hidden = np.random.default_rng(0).random(whole.shape) < 0.3
    gappy = whole.where(~hidden)
    first_pattern = whole.mulstat.eof(1).pattern[0]
    available = gappy.mulstat.eof(10, missing="available")
    filled = gappy.mulstat.eof(10, missing="fill")
    assert xr.corr(available.pattern[0], first_pattern) > 0.99
    assert xr.corr(filled.pattern[0], first_pattern) > 0.99

    error = (filled.mulstat.reconstruct() - whole).where(hidden)
    assert (error**2).mean() < 0.4 * (whole.where(hidden) ** 2).mean()
