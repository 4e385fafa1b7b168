"""Tiny tables of any dtype, with ties, constants and gaps, in any chunks.

Each call must give the value of an independent computation. It may refuse only where that
computation shows that there is no answer, and must then name that reason.
"""

import contextlib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import available_covariance, close, field, flat, rearranged

import xmulstat
from xmulstat.decomposition import eof_math

# Constant cells and fills that stop early are warned of, and are meant here.
pytestmark = pytest.mark.filterwarnings("ignore::xmulstat.MulstatWarning")
thorough = settings(max_examples=2 * settings.default.max_examples, report_multiple_bugs=False)
# Eigenvalues below this share of the largest are rounding, and may count as either sign.
ROUNDING = 1e-9


@st.composite
def tables(draw):
    """The table as the call gets it, and as plain float64 with NaN in the gaps."""
    shape = (draw(st.integers(0, 12)), draw(st.integers(1, 7)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    decimals = draw(st.sampled_from([3, 0, -1]))
    dtype = draw(st.sampled_from(["f8", "f4", ">f8", "f2", "i2", "?"]))
    values = (3 * rng.normal(size=shape)).round(decimals).astype(dtype)
    if values.dtype.kind == "f":
        gaps = rng.random(shape) < draw(st.sampled_from([0.2, 0, 0.6, 1]))
        values[gaps] = draw(st.sampled_from([np.nan, np.inf]))
    plain = np.where(np.isfinite(values), values.astype(float), np.nan)
    return draw(rearranged(xr.DataArray(values, dims=("time", "cell")))), plain


def sawtooth(plain):
    return np.arange(len(plain)) % 5 + 0.0


def correlations(plain, y, min_periods):
    return pd.DataFrame(np.column_stack([y, plain])).corr(min_periods=min_periods)[0][1:]


def assert_equal(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def refused_if(condition, message):
    if condition:
        return pytest.raises(xmulstat.MulstatError, match=message)
    return contextlib.nullcontext()


@pytest.mark.parametrize(
    "call",
    [
        lambda x: x.mulstat.cor(np.arange(5)),
        lambda x: x.mulstat.cor_test(np.arange(5), method="phase"),
        lambda x: x.mulstat.cormat(),
        lambda x: x.mulstat.lagcov(lags=1),
        lambda x: x.mulstat.eof(),
        lambda x: x.mulstat.mca(np.arange(5)),
    ],
)
def test_a_table_without_cells_is_refused(call):
    with pytest.raises(xmulstat.MulstatError, match="no cells along 'cell'"):
        call(xr.DataArray(np.empty((5, 0)), dims=("time", "cell")))


@thorough
@given(tables())
def test_cor(table):
    x, plain = table
    y = sawtooth(plain)
    found = x.mulstat.cor(y, lags=[0, 1], min_obs=2).cor.compute()
    assert_equal(found.sel(lag=0), correlations(plain, y, 2))
    assert_equal(found.sel(lag=1), correlations(plain[:-1], y[1:], 2))


@thorough
@given(tables(), st.sampled_from(["permutation", "phase", "davison-hinkley", "block", "effective"]))
def test_cor_test(table, method):
    x, plain = table
    y = sawtooth(plain)
    found = x.mulstat.cor_test(y, method=method, n_resamples=9, seed=0).compute()
    assert_equal(found.nobs, np.isfinite(plain).sum(axis=0))
    assert_equal(found.cor, correlations(plain, y, 3))
    if method != "effective":
        # Nine resamples allow the p-values 0.1, 0.2, ... 1, wherever there is a correlation.
        tenths = 10 * found.pvalue.values[found.cor.notnull()]
        assert set(tenths.round(9)) <= set(range(1, 11))


@thorough
@given(tables())
def test_cormat(table):
    x, plain = table
    assert_equal(x.mulstat.cormat(kind="cov").matrix, pd.DataFrame(plain).cov(2))


@thorough
@given(tables(), st.booleans(), st.sampled_from([0, 3, 20]))
def test_lagcov(table, with_itself, lag):
    x, plain = table
    y = None if with_itself else sawtooth(plain)
    found = x.mulstat.lagcov(y, lags=lag).sel(lag=lag).compute()

    anomalies = pd.DataFrame(plain) - pd.DataFrame(plain).mean()
    others = pd.DataFrame(plain if with_itself else np.tile(y[:, None], plain.shape[1]))
    others = others - others.mean()
    products = anomalies * others.shift(-lag)
    assert_equal(found.nobs, products.count())
    assert_equal(found.cov, products.sum(min_count=1) / (anomalies * others).count())


def usable_cells(plain, missing, standardize):
    """The columns that a decomposition keeps, on the samples in which any of them is valid."""
    table = pd.DataFrame(plain)
    kept = table.count() >= 3
    if standardize:
        kept &= table.nunique() > 1
    if missing == "drop":
        present = table.loc[:, table.count() >= 3].notnull().any(axis=1)
        kept &= table[present].notnull().all()
    return table.loc[:, kept].dropna(how="all")


def decompose(name, x, **options):
    if name == "eof":
        return x.mulstat.eof(**options)
    return x.mulstat.mca(x.rename(cell="y_cell"), **options)


def filled_table(x, cells, **options):
    """The table whose gaps hold what missing="fill" puts there, and the divisors of its cells."""
    # The PCs that rest on the fill alone are NaN in a model, but are needed here.
    with mock.patch.object(eof_math, "without_undetermined", lambda series, *_: series):
        model = x.mulstat.eof("all", missing="fill", **options)
    whole = model.mulstat.reconstruct()
    filled = pd.DataFrame(whole.transpose("time", "cell").values).loc[cells.index, cells.columns]
    assert_equal(filled.where(cells.notnull()), cells)
    assert filled.notnull().all(axis=None)
    return filled, model.scale.values[cells.columns]


@settings(thorough, max_examples=5 * settings.default.max_examples)
@given(
    table=tables(),
    name=st.sampled_from(["eof", "mca"]),
    n_modes=st.sampled_from([None, 1, 3, "all", 0.9]),
    solver=st.sampled_from(["auto", "gram", "covariance", "krylov"]),
    missing=st.sampled_from(["available", "drop", "fill"]),
    standardize=st.booleans(),
    rotation=st.sampled_from(["varimax", "promax"]),
)
def test_eof_and_mca(table, name, n_modes, solver, missing, standardize, rotation):
    x, plain = table
    shared = {"standardize": standardize, "fill_modes": 1, "max_iter": 5}
    options = {"n_modes": n_modes, "solver": solver, "missing": missing, **shared}
    cells = usable_cells(plain, missing, standardize)
    most_modes = min(len(cells) - 1, cells.shape[1])
    if most_modes < 1 or (n_modes == 3 and most_modes < 3):
        with pytest.raises(xmulstat.MulstatError, match="no mode to find|the maximum is"):
            decompose(name, x, **options)
        return

    std = cells.std()
    if missing == "fill":
        cells, std = filled_table(x, cells, **shared)
    z = (cells / std if standardize else cells).to_numpy()
    eigenvalues = np.linalg.eigvalsh(available_covariance(z, z))[::-1]
    # A field's covariance with itself is symmetric, so its singular values are |eigenvalues|.
    expected = eigenvalues if name == "eof" else np.sort(abs(eigenvalues))[::-1]

    # Pairs counted on different samples can make an eigenvalue negative, and that is no mode.
    too_few_positive = name == "eof" and n_modes == 3 and expected[2] < -ROUNDING * expected[0]
    with refused_if(too_few_positive, "no more positive eigenvalues"):
        model = decompose(name, x, **options)
    if too_few_positive:
        return
    found = model["variance" if name == "eof" else "singular_value"]
    assert_equal(found, expected[: len(found)])
    if n_modes in (1, 3):
        assert len(found) == n_modes
    elif n_modes != 0.9:
        assert len(found) >= min(np.sum(expected > ROUNDING * expected[0]), most_modes)

    # A rotation changes the modes, but not the field that they rebuild together.
    if name == "eof":
        rotated = model.mulstat.rotate(rotation)
        determined = model.pc.notnull().all("mode")
        rebuilt = model.mulstat.reconstruct().where(determined)
        close(rotated.mulstat.reconstruct().where(determined), rebuilt, 1e-6)
    else:
        model.mulstat.rotate(rotation).mulstat.reconstruct()
    model.mulstat.project(x).compute()


@given(st.data(), st.integers(0, 99), st.integers(1, 3))
def test_fill_reaches_the_limit_of_a_plain_svd_iteration(data, seed, fill_modes):
    x = field(30, (4, 4), gaps=0.05, seed=seed, land=False)
    gaps = np.isnan(flat(x))
    filled = np.where(gaps, np.nanmean(flat(x), axis=0), flat(x))
    for _ in range(500):
        mean = filled.mean(axis=0)
        u, s, vt = np.linalg.svd(filled - mean, full_matrices=False)
        fit = mean + u[:, :fill_modes] * s[:fill_modes] @ vt[:fill_modes]
        filled[gaps] = fit[gaps]

    given_x = data.draw(rearranged(x))
    model = given_x.mulstat.eof(3, missing="fill", fill_modes=fill_modes, tol=1e-10)
    close(model.variance, s[:3] ** 2 / (len(x) - 1), 1e-7)
