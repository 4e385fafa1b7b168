import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import (
    close,
    counting,
    field,
    figures,
    flat,
    nothing_computes,
    rearranged,
    reopened,
    same,
)

import xmulstat
from xmulstat.correlation.cormat_math import RULES


def square(array):
    return array.values.reshape(int(array.size**0.5), -1)


def test_imsl_example():
    from sklearn.datasets import load_iris

    x = xr.DataArray(np.column_stack([np.ones(50), load_iris().data[:50]]), dims=("flower", "part"))
    close(
        x.mulstat.cormat(dim="flower", kind="cov").matrix, figures("imsl_iris")["covariance"], 5e-6
    )


def test_pairwise_agrees_with_pandas():
    x = field(gaps=0.3)
    frame = pd.DataFrame(flat(x))
    result = x.mulstat.cormat()
    assert result.matrix.dims == ("lat", "lon", "lat_2", "lon_2")
    close(square(result.matrix), frame.corr())
    close(square(x.mulstat.cormat(kind="cov").matrix), frame.cov())
    close(square(result.nobs), frame.notna().T @ (frame.notna() * 1))
    close(result.x_std.values.ravel(), frame.std())


def by_loop(x, y, rule, f, w, ddof):
    if rule == "listwise":
        f = f * np.isfinite(np.hstack([x, y])).all(axis=1)

    def summary(v, used):
        mean = np.average(v[used], weights=(f * w)[used])
        return mean, np.sqrt((f * w)[used] @ (v[used] - mean) ** 2 / (f[used].sum() - ddof))

    out = np.empty((3, x.shape[1], y.shape[1]))
    for i, j in np.ndindex(out.shape[1:]):
        a, b = x[:, i], y[:, j]
        both = np.isfinite(a + b)
        own = [summary(v, np.isfinite(v)) for v in (a, b)]
        pair, fw = [summary(v, both) for v in (a, b)], (f * w)[both]
        (mx, _), (my, _) = own if rule in ("available", "raw-products") else pair
        sscp = fw @ ((a - mx) * (b - my))[both]
        if rule == "raw-products":
            sscp = fw @ (a * b)[both] - fw.sum() * mx * my
        cov, stds = sscp / (f[both].sum() - ddof), pair if rule == "pairwise" else own
        out[:, i, j] = sscp, cov, np.clip(cov / stds[0][1] / stds[1][1], -1, 1)
    return dict(zip(("sscp", "cov", "cor"), out, strict=True))


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_follows_a_plain_loop(rule, cross):
    rng = np.random.default_rng(0)
    x = field(80, (2, 3), 0.05, land=False) - 287
    y = field(80, (1, 5), 0.05, seed=3, land=False) - 287 if cross else None
    f, w = rng.integers(0, 4, 80), rng.random(80)
    for kind, expected in by_loop(flat(x), flat(x if y is None else y), rule, f, w, 1).items():
        result = x.mulstat.cormat(y, kind=kind, missing=rule, frequencies=f, sample_weights=w)
        close(result.matrix.values.reshape(6, -1), expected)
    complete = np.isfinite(np.hstack([flat(x), flat(x if y is None else y)])).all(axis=1)
    used = complete | (rule != "listwise")
    assert (result.n_samples, result.n_incomplete) == (f[used].sum(), f[~complete].sum())
    close(result.sum_weights, f[used] @ w[used])


def test_weights_and_frequencies_agree_with_numpy():
    x, rng = field(land=False), np.random.default_rng(0)
    f, w = rng.integers(1, 4, 48), rng.random(48)
    close(square(x.mulstat.cormat(kind="cov", frequencies=f).matrix), np.cov(flat(x).T, fweights=f))
    weighted = np.cov(flat(x).T, fweights=f, aweights=w)
    std = np.sqrt(weighted.diagonal())
    close(
        square(x.mulstat.cormat(frequencies=f, sample_weights=w).matrix),
        weighted / np.outer(std, std),
    )


def test_std_cor_and_packed_form():
    x = field(land=False)
    expected = np.corrcoef(flat(x).T)
    np.fill_diagonal(expected, flat(x).std(axis=0, ddof=1))
    by_columns = [expected[i, j] for j in range(20) for i in range(j + 1)]
    close(x.mulstat.cormat(kind="std-cor", packed=True).matrix, by_columns)
    with xmulstat.set_options(memory_limit="20kB"), nothing_computes():
        lazy = x.chunk(time=20, lat=3).mulstat.cormat(kind="std-cor", packed=True)
    close(lazy.matrix, by_columns)


@pytest.mark.parametrize("chunks", [None, {"lat": 1}])
def test_constant_variables_give_nan_and_one_warning(chunks):
    x = field(land=False)
    x[:, 0, 0] = x[:, 3, 1] = 0.1
    with pytest.warns(xmulstat.MulstatWarning, match="2 variables are constant") as caught:
        matrix = square((x.chunk(chunks) if chunks else x).mulstat.cormat().compute().matrix)
    assert len(caught) == 1
    assert np.isnan(matrix).sum() == 400 - 18 * 18


def test_a_dataset_is_joint():
    x = field(land=False)
    both = xr.Dataset(
        {"a": x[:, 0, 0].drop_vars(["lat", "lon"]), "b": x[:, 1, 1].drop_vars(["lat", "lon"])}
    )
    close(
        both.mulstat.cormat().matrix.sel(variable="a", variable_2="b"),
        np.corrcoef(both.a, both.b)[0, 1],
    )
    mixed = both.assign(c=x[:, 2].drop_vars("lat")).mulstat.cormat()
    close(mixed.matrix, np.corrcoef(np.column_stack([both.a, both.b, x[:, 2]]).T))


@given(st.data(), st.sampled_from(RULES), st.booleans())
def test_chunks_and_order_change_nothing(data, rule, cross):
    x = field(40, (2, 4), 0.03, land=False)
    y = (
        field(30, (3, 2), 0.03, seed=1, land=False).isel(time=slice(None, None, -1))
        if cross
        else None
    )
    with nothing_computes():
        found = data.draw(rearranged(x)).mulstat.cormat(
            y if y is None else data.draw(rearranged(y)), missing=rule
        )
    same(found, x.mulstat.cormat(y, missing=rule))


def test_a_matrix_larger_than_the_limit_goes_to_zarr_in_tiles(tmp_path):
    x = field(20, (10, 40), land=False)
    lazy, reads = counting(x, {"lat": 5})
    with xmulstat.set_options(memory_limit="2MB"):
        with pytest.raises(xmulstat.MemoryLimitError, match="to_zarr"):
            x.mulstat.cormat()
        result = lazy.mulstat.cormat()
    assert 8 * np.prod(result.matrix.data.chunksize) < 50e3
    close(square(reopened(result, tmp_path, "zarr").matrix), np.corrcoef(flat(x).T))
    assert len(reads) == 2


def test_options_of_a_square_matrix_are_refused_for_a_cross_matrix():
    with pytest.raises(xmulstat.MulstatError, match="symmetric"):
        field().mulstat.cormat(field(), packed=True)
