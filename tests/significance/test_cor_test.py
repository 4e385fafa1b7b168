import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import close, counting, field, index, nothing_computes, rearranged, red_noise, same

import xmulstat
from xmulstat.significance.surrogates_math import METHODS, SurrogateOptions


def rejections(memory, **options):
    rng, found = np.random.default_rng(7), []
    for seed in range(40):
        x = xr.DataArray(red_noise(rng, (400, 100), memory), dims=("time", "cell"))
        y = red_noise(rng, (400,), memory)
        result = (
            x.mulstat.cor_test(y, n_resamples=199, seed=seed, **options)
            if options
            else x.mulstat.cor(y)
        )
        found.append((result.pvalue <= 0.05).mean())
    return np.mean(found)


@pytest.mark.parametrize(
    "options",
    [{"method": m} for m in ("phase", "davison-hinkley", "block", "effective")]
    + [{"method": "davison-hinkley", "normal": False}],
)
def test_calibrated_on_red_noise(options):
    assert 0.03 <= rejections(0.6, **options) <= 0.08


def test_student_is_not_but_permutation_is_on_white_noise():
    assert rejections(0.6) > 0.15
    assert 0.03 <= rejections(0.0, method="permutation") <= 0.08


@pytest.mark.parametrize("method", [*METHODS, "effective"])
def test_planted_signal_is_found_and_the_rest_is_cors(method):
    rng = np.random.default_rng(0)
    y = red_noise(rng, (400,), 0.6)
    x = xr.DataArray(red_noise(rng, (400, 5), 0.6) + 0.5 * y[:, None], dims=("time", "cell"))
    x = x.where(rng.random(x.shape) > 0.1)
    tested = x.mulstat.cor_test(y, method=method, seed=0)
    assert (tested.pvalue < 0.005).all()
    same(
        tested.drop_vars(["pvalue", "n_effective"], errors="ignore"),
        x.mulstat.cor(y).drop_vars("pvalue"),
    )


@pytest.mark.parametrize("missing", ["pairwise", "available"])
@pytest.mark.parametrize("method", METHODS)
def test_pvalue_is_the_count_over_the_surrogates(method, missing):
    x = field(40, gaps=0.2, rank=1)
    y, w = index(x, gaps=0.1 * (method == "permutation")), np.linspace(1, 2, 40)
    drawn = SurrogateOptions(method, 60, 5).draw(y.values, np.zeros(40, int), np.arange(40))
    each = x.mulstat.cor(
        xr.DataArray(drawn, dims=("draw", "time")), missing=missing, sample_weights=w
    ).cor
    tested = x.mulstat.cor_test(
        y, method=method, n_resamples=60, seed=5, missing=missing, sample_weights=w
    )
    expected = (1 + (abs(each) >= abs(tested.cor)).sum("draw")) / 61
    close(tested.pvalue, expected.where(tested.cor.notnull()))


def test_ties_count():
    x, y = np.array([0.1, 0.1, 0.7, 0.7, 0.1, 0.7]) + 1e3, np.array([0.3, 0.3, 1.1, 1.1, 0.3, 1.1])
    tested = xr.DataArray(x, dims="time").mulstat.cor_test(
        y, method="permutation", n_resamples=9999, seed=0
    )
    assert abs(tested.pvalue - 2 / 20) < 0.01  # Two of the 20 arrangements have |r| = 1.


def test_effective_size_follows_bretherton():
    rng = np.random.default_rng(1)
    x, y = red_noise(rng, (200,), 0.7), red_noise(rng, (200,), 0.5)
    tested = xr.DataArray(x, dims="time").mulstat.cor_test(y, method="effective")
    product = pd.Series(x).autocorr() * pd.Series(y).autocorr()
    n, r = 200 * (1 - product) / (1 + product), np.corrcoef(x, y)[0, 1]
    close(tested.n_effective, n)
    close(tested.pvalue, 2 * stats.t.sf(abs(r) * np.sqrt((n - 2) / (1 - r * r)), n - 2))


@pytest.mark.parametrize("n", [40, 41])
def test_surrogates_keep_what_they_should(n):
    y, zero, steps = red_noise(np.random.default_rng(0), (n,), 0.6), np.zeros(n, int), np.arange(n)
    close(
        abs(np.fft.rfft(SurrogateOptions("phase", 3, 0).draw(y, zero, steps))),
        [abs(np.fft.rfft(y))] * 3,
    )
    close(
        np.sort(SurrogateOptions("davison-hinkley", 3, 0, normal=False).draw(y, zero, steps)),
        [np.sort(y)] * 3,
    )
    close(SurrogateOptions("davison-hinkley", 4000, 0).draw(y, zero, steps).var(), y.var(), 0.03)


def test_blocks_keep_their_phase_and_their_season():
    places, zero = np.arange(60), np.zeros(60, int)
    drawn = SurrogateOptions("block", 50, 0, block_size=5, periodicity=12).draw(
        places * 1.0, zero, places
    )
    assert (drawn % 12 == places % 12).all() and (drawn != places).any()
    drawn = (
        SurrogateOptions("block", 50, 0, block_size=3, season=6)
        .draw(places * 1.0, zero, places)
        .reshape(50, -1, 3)
    )
    assert (np.diff(drawn) == 1).all() and (np.ptp(drawn // 6, axis=2) == 0).all()


@given(
    st.data(),
    st.sampled_from([*METHODS, "effective"]),
    st.sampled_from([{}, {"lags": 1}, {"period": 2}]),
)
def test_same_seed_same_pvalues_under_any_chunking(data, method, options):
    x = field(36, gaps=0.1)
    y = data.draw(
        st.sampled_from(
            [index(x), field(36, seed=2), field(36, seed=2).isel(lat=1, drop=True).rename(lon="k")]
        )
    )
    options = options | {"method": method, "n_resamples": 29, "seed": 3}
    with nothing_computes():
        found = data.draw(rearranged(x)).mulstat.cor_test(data.draw(rearranged(y)), **options)
    same(found, x.mulstat.cor_test(y, **options))


def test_each_lag_and_group_is_its_own_test():
    x = field(120, rank=1)
    y, options = index(x), {"method": "phase", "n_resamples": 99, "seed": 1}
    tested = x.mulstat.cor_test(y, lags=[0, 1], groupby="time.month", **options)
    alone = x[2::12].mulstat.cor_test(y[3::12].assign_coords(time=x.time[2::12]), **options)
    close(tested.pvalue.sel(lag=1, month=3), alone.pvalue)


def test_members_share_the_surrogates_of_a_shared_index():
    x = field(rank=1)
    twice, options = xr.concat([x, x], "member"), {"method": "permutation", "seed": 0}
    close(
        twice.mulstat.cor_test(index(x), ["member", "time"], **options).pvalue,
        x.mulstat.cor_test(index(x), **options).pvalue,
    )


def test_field_is_read_once_or_in_panels_when_it_must_be():
    x = field(200, (20, 30))
    lazy, reads = counting(x, {"time": 20})
    options = {"method": "permutation", "n_resamples": 19, "seed": 0}
    expected = lazy.mulstat.cor_test(index(x), **options).compute()
    assert len(reads) == 10
    with xmulstat.set_options(memory_limit="1MB"):
        same(lazy.mulstat.cor_test(index(x), **options), expected)
    assert len(reads) > 20


def test_memory_does_not_grow_as_cells_times_resamples():
    x = field(20, (100, 200))
    x[:, :2].mulstat.cor_test(index(x), method="permutation")
    tracemalloc.start()
    x.mulstat.cor_test(index(x), method="permutation", n_resamples=1999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2000 * 8 / 5


def test_a_drawn_seed_is_recorded():
    x = field()
    first = x.mulstat.cor_test(index(x), method="block")
    close(x.mulstat.cor_test(index(x), method="block", seed=first.seed).pvalue, first.pvalue)


@pytest.mark.parametrize("method", METHODS[1:])
def test_gaps_in_y_are_explained(method):
    x = field()
    with pytest.raises(xmulstat.MulstatError, match="complete series.*permutation"):
        x.chunk().mulstat.cor_test(index(x, 0.2), method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "phase", "groupby": "time.season"}, "holes in time"),
        ({"method": "phase", "block_size": 3}, "option of method='block'"),
        ({"method": "block", "block_size": 9, "season": 6}, "at most 6"),
        ({"method": "permutation", "n_resamples": 10**9}, "fewer resamples"),
        ({"method": "bootstrap"}, "must be one of"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xmulstat.MulstatError, match=message):
        field().mulstat.cor_test(index(field()), **options)


@pytest.mark.parametrize("method", ["bh", "by"])
def test_fdr_follows_its_definition(method):
    maps = field(gaps=0.1).mulstat.cor(index(field(seed=4)))
    p = maps.pvalue.values[np.isfinite(maps.pvalue)]
    factor = len(p) * (np.sum(1 / np.arange(1, len(p) + 1)) if method == "by" else 1)
    expected = [min(1, *(factor * b / np.sum(p <= b) for b in p[p >= a])) for a in p]
    with nothing_computes():
        q = maps.chunk(lat=2).mulstat.fdr(method).qvalue
    close(q.values[np.isfinite(q)], expected)


def test_fdr_families():
    maps = field().to_dataset().mulstat.cor(index(field()), lags=1)
    close(
        maps.mulstat.fdr(dim=["lat", "lon"]).t_qvalue.sel(lag=1),
        maps.sel(lag=1).mulstat.fdr().t_qvalue,
    )
