"""`cormat` against pandas, numpy, IMSL's example and a plain loop."""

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
from xmulstat.correlation import paired
from xmulstat.correlation.cormat_math import RULES


def square(array):
    return array.values.reshape(int(array.size**0.5), -1)


def test_imsl_example():
    from sklearn.datasets import load_iris

    x = xr.DataArray(np.column_stack([np.ones(50), load_iris().data[:50]]), dims=("flower", "part"))
    result = x.mulstat.cormat(dim="flower", kind="cov")
    close(result.matrix, figures("imsl_iris")["covariance"], 5e-6)


def test_pairwise_agrees_with_pandas():
    x = field(gaps=0.3)
    table = pd.DataFrame(flat(x))
    result = x.mulstat.cormat()
    assert result.matrix.dims == ("lat", "lon", "lat_2", "lon_2")
    close(square(result.matrix), table.corr())
    close(square(x.mulstat.cormat(kind="cov").matrix), table.cov())
    valid = table.notna().astype(int)
    close(square(result.nobs), valid.T @ valid)
    close(result.x_std.values.ravel(), table.std())


def complete_samples(x, y):
    return np.isfinite(np.hstack([x, y])).all(axis=1)


def matrices_by_loop(x, y, rule, frequencies, weights):
    """Each kind of matrix by the rule's definition, one entry at a time, with ddof 1."""
    if rule == "listwise":
        frequencies = np.where(complete_samples(x, y), frequencies, 0)
    total_weights = frequencies * weights

    def mean(series, used):
        return np.average(series[used], weights=total_weights[used])

    def std(series, used):
        squares = total_weights[used] @ (series[used] - mean(series, used)) ** 2
        return np.sqrt(squares / (frequencies[used].sum() - 1))

    def entry(row, column):
        row_valid = np.isfinite(row)
        column_valid = np.isfinite(column)
        both = row_valid & column_valid
        pair_weights = total_weights[both]
        if rule in ("available", "raw-products"):
            row_mean = mean(row, row_valid)
            column_mean = mean(column, column_valid)
        else:
            row_mean = mean(row, both)
            column_mean = mean(column, both)
        if rule == "raw-products":
            sscp = pair_weights @ (row * column)[both] - pair_weights.sum() * row_mean * column_mean
        else:
            sscp = pair_weights @ ((row - row_mean) * (column - column_mean))[both]
        cov = sscp / (frequencies[both].sum() - 1)
        if rule == "pairwise":
            cor = cov / std(row, both) / std(column, both)
        else:
            cor = cov / std(row, row_valid) / std(column, column_valid)
        return sscp, cov, np.clip(cor, -1, 1)

    out = np.empty((3, x.shape[1], y.shape[1]))
    for i, j in np.ndindex(out.shape[1:]):
        out[:, i, j] = entry(x[:, i], y[:, j])
    return dict(zip(("sscp", "cov", "cor"), out, strict=True))


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_each_rule_follows_a_plain_loop(rule, cross):
    rng = np.random.default_rng(0)
    x = field(80, (2, 3), 0.05, land=False) - 287
    y = field(80, (1, 5), 0.05, seed=3, land=False) - 287 if cross else None
    frequencies = rng.integers(0, 4, 80)
    weights = rng.random(80)
    rows = flat(x)
    columns = flat(y) if cross else rows
    for kind, expected in matrices_by_loop(rows, columns, rule, frequencies, weights).items():
        result = x.mulstat.cormat(
            y, kind=kind, missing=rule, frequencies=frequencies, sample_weights=weights
        )
        close(result.matrix.values.reshape(6, -1), expected)

    complete = complete_samples(rows, columns)
    used = complete if rule == "listwise" else np.ones(80, bool)
    assert result.n_samples == frequencies[used].sum()
    assert result.n_incomplete == frequencies[~complete].sum()
    close(result.sum_weights, frequencies[used] @ weights[used])


def test_weights_and_frequencies_agree_with_numpy():
    x = field(land=False)
    rng = np.random.default_rng(0)
    frequencies = rng.integers(1, 4, 48)
    weights = rng.random(48)
    repeated = x.mulstat.cormat(kind="cov", frequencies=frequencies)
    close(square(repeated.matrix), np.cov(flat(x).T, fweights=frequencies))

    weighted = x.mulstat.cormat(frequencies=frequencies, sample_weights=weights)
    cov = np.cov(flat(x).T, fweights=frequencies, aweights=weights)
    std = np.sqrt(cov.diagonal())
    close(square(weighted.matrix), cov / np.outer(std, std))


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
    x[:, 0, 0] = 0.1
    x[:, 3, 1] = 0.1
    if chunks:
        x = x.chunk(chunks)
    with pytest.warns(xmulstat.MulstatWarning, match="2 variables are constant") as caught:
        matrix = square(x.mulstat.cormat().compute().matrix)
    assert len(caught) == 1
    assert np.isnan(matrix).sum() == 400 - 18 * 18


def test_a_dataset_is_joint():
    x = field(land=False)
    unlabelled = x.drop_vars(["lat", "lon"])
    both = xr.Dataset({"a": unlabelled[:, 0, 0], "b": unlabelled[:, 1, 1]})
    matrix = both.mulstat.cormat().matrix
    close(matrix.sel(variable="a", variable_2="b"), np.corrcoef(both.a, both.b)[0, 1])
    mixed = both.assign(c=x[:, 2].drop_vars("lat")).mulstat.cormat()
    close(mixed.matrix, np.corrcoef(np.column_stack([both.a, both.b, x[:, 2]]).T))


@given(st.data(), st.sampled_from(RULES), st.booleans())
def test_chunks_and_order_change_nothing(data, rule, cross):
    x = field(40, (2, 4), 0.03, land=False)
    y = None
    if cross:
        y = field(30, (3, 2), 0.03, seed=1, land=False).isel(time=slice(None, None, -1))
    with nothing_computes():
        rearranged_x = data.draw(rearranged(x))
        rearranged_y = data.draw(rearranged(y)) if cross else None
        found = rearranged_x.mulstat.cormat(rearranged_y, missing=rule)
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


@pytest.fixture
def marginal_sums(monkeypatch):
    """A list of the number of samples in each block of which marginal moments are summed."""
    sums = []
    pair_moments = paired.pair_moments

    def counted(layout, sizes, *blocks):
        # Marginal moments pair one field's cells with a single series of zeros.
        if bool(layout.x_only) != bool(layout.y_only):
            sums.append(sizes["time"])
        return pair_moments(layout, sizes, *blocks)

    monkeypatch.setattr(paired, "pair_moments", counted)
    return sums


@pytest.mark.parametrize("call", [xmulstat.cormat, xmulstat.matrix_moments])
@pytest.mark.parametrize("n_blocks", [1, 4])
def test_a_square_matrix_sums_its_marginal_moments_once(marginal_sums, call, n_blocks):
    x = field(48)
    if n_blocks > 1:
        x = x.chunk(time=48 // n_blocks)
    call(x).compute()
    assert sum(marginal_sums) == 48

    marginal_sums.clear()
    call(x, x).compute()
    assert sum(marginal_sums) == 2 * 48


@pytest.mark.parametrize("missing", ["pairwise", "listwise"])
@pytest.mark.parametrize("chunks", [None, {"time": 20, "lat": 3}])
def test_the_columns_derived_moments_equal_summed_ones(missing, chunks):
    x = field(gaps=0.03, land=False)
    if chunks:
        x = x.chunk(chunks)
    options = {"missing": missing, "sample_weights": np.linspace(1, 2, 48)}
    derived = x.mulstat.matrix_moments(**options).y_moments
    summed = x.mulstat.matrix_moments(x, **options).y_moments
    assert derived.chunks == summed.chunks
    assert derived.attrs == summed.attrs
    xr.testing.assert_allclose(derived, summed, rtol=1e-12, atol=1e-12)
