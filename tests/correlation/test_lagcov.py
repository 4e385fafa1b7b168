import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import close, counting, field, figures, flat, index, nothing_computes, rearranged, same


def test_ncl_figures():
    ncl = figures("ncl_lagged")
    x, y = (xr.DataArray(np.array(ncl[name], float), dims="time") for name in "xy")
    both, own = (
        x.mulstat.lagcov(y, lags=3, divisor="pairs"),
        x.mulstat.lagcov(lags=range(4), divisor="pairs"),
    )
    for name, call in (("cov", "esccv"), ("cor", "esccr")):
        close(both[name][3:], ncl[f"{call}(x,y)"], 1e-6)
        close(both[name][3::-1], ncl[f"{call}(y,x)"], 1e-6)
    close(own.cov, ncl["esacv(x)"], 1e-6)
    close(own.cor, ncl["esacr(x)"], 1e-6)
    close(
        [x.mulstat.cor(y).cor, x.mulstat.cor(y).cov], [ncl["escorc(x,y)"], ncl["escovc(x,y)"]], 1e-6
    )


@pytest.mark.parametrize("lags", [[2], [-6, -1, 0, 1, 4, 9]])
@pytest.mark.parametrize("divisor", ["n", "pairs"])
@pytest.mark.parametrize("shape", ["index", "outer", "cells"])
def test_it_follows_the_formula(shape, divisor, lags):
    x, other = field(gaps=0.15, land=False), field(gaps=0.15, seed=2, land=False)
    y = {
        "index": index(x, 0.1),
        "outer": other[:, 0].rename(lon="k").drop_vars("lat"),
        "cells": other,
    }[shape]
    result, ddof = (
        x.chunk(time=5).mulstat.lagcov(y, lags=lags, divisor=divisor),
        int(divisor == "pairs"),
    )
    for lag in lags:
        products = (x - x.mean("time")) * (y - y.mean("time")).shift(time=-lag)
        cov = products.sum("time") / (products.count("time") - 1 if ddof else (x * y).count("time"))
        close(result.cov.sel(lag=lag), cov)
        close(result.cor.sel(lag=lag), cov / x.std("time", ddof=ddof) / y.std("time", ddof=ddof))
        close(result.nobs.sel(lag=lag), products.count("time"))


def test_autocorrelation_agrees_with_numpy():
    x = field(land=False)
    a = flat(x)[:, 7] - flat(x)[:, 7].mean()
    close(
        x.to_dataset().mulstat.lagcov(lags=47).t_cor[:, 1, 2], np.correlate(a, a, "full") / (a @ a)
    )


def test_a_longer_y_is_cut_to_the_common_period():
    x, y = field(), index(field(90))
    same(x[10:].mulstat.lagcov(y, lags=4), x[10:].mulstat.lagcov(y[10:48], lags=4))


def test_large_means_lose_nothing():
    x = field(gaps=0.1)
    x, y = (x * 64).round() / 64, (index(x, 0.1) * 64).round() / 64
    same(
        (x + 1e9).chunk(time=7).mulstat.lagcov(y + 1e9, lags=3), x.mulstat.lagcov(y, lags=3), 1e-12
    )


@given(st.data(), st.sampled_from([0, 0.1, 0.8]), st.sampled_from([1, 4, 40]))
def test_chunks_and_order_change_nothing(data, gaps, lags):
    x = field(30, gaps=gaps)
    y = data.draw(st.sampled_from([None, index(x, gaps), field(30, gaps=gaps, seed=3)]))
    with nothing_computes():
        found = data.draw(rearranged(x)).mulstat.lagcov(
            y if y is None else data.draw(rearranged(y)), lags=lags
        )
    same(found, x.mulstat.lagcov(y, lags=lags))


@pytest.mark.parametrize("alone", [False, True])
def test_each_chunk_is_read_once(alone):
    x, reads = counting(field(), {"time": 10})
    x.mulstat.lagcov(None if alone else index(field()), lags=12).compute()
    assert len(reads) == 5
