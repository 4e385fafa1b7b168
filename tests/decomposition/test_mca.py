import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import (
    available_covariance,
    close,
    close_rows,
    field,
    flat,
    months,
    nothing_computes,
    rearranged,
    same,
)

import xmulstat

SOLVERS = ("gram", "covariance", "krylov")


def pair(n=48, gaps=0.0, shapes=((4, 5), (3, 4))):
    x, y = field(n, shapes[0], land=False), field(n, shapes[1], land=False, seed=1)
    mix = np.random.default_rng(2).normal(size=(x[0].size, y[0].size)) / x[0].size ** 0.5
    y = y + ((flat(x) - 288) @ mix).reshape(y.shape)
    rng = np.random.default_rng(3)
    return x.where(rng.random(x.shape) >= gaps * (x.lat < 0).values[:, None]), y.where(
        rng.random(y.shape) >= gaps / 4
    )


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-9), (np.float32, 1e-6)])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_output_agrees_with_numpy(solver, dtype, tol):
    x, y = (side.astype(dtype) for side in pair())
    model = x.mulstat.mca(y, 3, weights="coslat", solver=solver)
    raw = [flat(s).astype(float) for s in (x, y)]
    z = [
        flat((s - s.mean("time")) * np.cos(np.deg2rad(s.lat)) ** 0.5)
        for s in (x.astype(float), y.astype(float))
    ]
    u, values, vt = np.linalg.svd(z[0].T @ z[1] / 47)
    close(model.singular_value, values[:3], tol)
    close(model.squared_covariance_fraction, values[:3] ** 2 / np.sum(values**2), tol)
    sign = np.sign(u[abs(u).argmax(axis=0), np.arange(20)][:3])
    vectors = [u[:, :3] * sign, vt[:3].T * sign]
    pcs = [a @ v for a, v in zip(z, vectors, strict=True)]
    close(model.pc_cor, np.corrcoef(pcs[0].T, pcs[1].T).diagonal(3), tol)
    for i, side in enumerate("xy"):
        own = np.corrcoef(pcs[i].T, raw[i].T)[:3, 3:]
        close(flat(model[f"{side}_vector"]), vectors[i].T, tol)
        close(model[f"{side}_pc"], pcs[i], tol)
        close(model[f"{side}_pc_cormat"], np.corrcoef(pcs[i].T), tol)
        close(flat(model[f"{side}_homogeneous"]), own, tol)
        close(
            flat(model[f"{side}_heterogeneous"]), np.corrcoef(pcs[1 - i].T, raw[i].T)[:3, 3:], tol
        )
        close(flat(model[f"{side}_pattern"]), own * raw[i].std(axis=0, ddof=1), tol)


@pytest.mark.parametrize("solver", SOLVERS)
def test_gaps_equal_a_brute_force_decomposition(solver):
    x, y = pair(gaps=0.2)
    x[3], y[9] = np.nan, np.nan
    model = x.mulstat.mca(y, 3, standardize=True, solver=solver)
    z = [flat(s / s.std("time", ddof=1)) for s in (x, y)]
    u, values, vt = np.linalg.svd(available_covariance(*z))
    close(model.singular_value, values[:3])
    close(model.total_squared_covariance, np.sum(values**2))
    close_rows(flat(model.x_vector), u.T[:3], 1e-9)
    close_rows(flat(model.y_vector), vt[:3], 1e-9)
    series = (model.y_pc / model.y_pc.std("time", ddof=1)).values
    close(flat(model.x_heterogeneous), available_covariance(series, z[0]).clip(-1, 1))
    assert model.x_pc[3].isnull().all() and model.y_pc[3].notnull().all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_fill_is_each_fields_own(solver):
    x, y = pair(gaps=0.2)
    options = {"missing": "fill", "tol": 1e-10, "max_iter": 5000}
    filled = [s.fillna(s.mulstat.eof(2, **options).mulstat.reconstruct()) for s in (x, y)]
    same(x.mulstat.mca(y, 2, solver=solver, **options), filled[0].mulstat.mca(filled[1], 2), 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_units_that_differ_by_a_million(solver):
    x, y = pair(60, shapes=((8, 9), (7, 6)))
    x[:, 0, :2] *= 1e6
    u, values, _ = np.linalg.svd(available_covariance(flat(x), flat(y)))
    model = x.mulstat.mca(y, 4, solver=solver)
    close(model.singular_value / values[:4], np.ones(4), 1e-8)
    close_rows(flat(model.x_vector), u.T[:4], 1e-7)


def test_lag_and_alignment():
    x, y = pair()
    y = y.assign_coords(time=months(48, day=16)).rename(time="valid_time")
    model = x.mulstat.mca(y, 2, lag=3)
    expected = x[:-3].mulstat.mca(y[3:], 2, align="position")
    same(model, expected)
    assert (model.time == x.time[:-3]).all() and (
        model.y_time.values == y.valid_time.values[3:]
    ).all()


def test_names_of_the_two_grids():
    x, y = pair()
    assert x.mulstat.mca(y, 1).y_vector.dims == ("mode", "lat_2", "lon_2")
    assert x.mulstat.mca(x + 1, 1).y_vector.dims == ("mode", "lat", "lon")
    model = x.to_dataset().mulstat.mca(xr.Dataset({"u": y, "v": -y}), 1)
    close(model.u_y_vector, -model.v_y_vector)
    close(model.lat_2, y.lat)


@pytest.mark.parametrize("solver", SOLVERS)
def test_fraction_and_all(solver):
    x, y = pair()
    values = np.linalg.svd(available_covariance(flat(x), flat(y))).S
    count = np.argmax(np.cumsum(values**2) / np.sum(values**2) >= 0.999) + 1
    close(x.mulstat.mca(y, 0.999, solver=solver).singular_value, values[:count])
    close(x.mulstat.mca(y, "all", solver=solver).singular_value, values)
    close(x.mulstat.mca(y, 1, spectrum=True).spectrum, values)


@given(st.data(), st.sampled_from([0, 0.2]), st.sampled_from(SOLVERS), st.booleans())
def test_chunks_and_order_change_nothing(data, gaps, solver, compute):
    x, y = pair(30, gaps)
    a, b = data.draw(rearranged(x)), data.draw(rearranged(y))
    same(
        a.mulstat.mca(b, 3, solver=solver, compute=compute or solver == "krylov"),
        x.mulstat.mca(y, 3),
        1e-8,
    )


def test_compute_false_is_lazy():
    x, y = pair()
    with nothing_computes():
        assert x.chunk(time=9).mulstat.mca(y, 2, compute=False).x_vector.chunks


def test_larger_than_the_limit_estimates_the_total_alone():
    x, y = pair(800, shapes=((30, 40), (30, 30)))
    with xmulstat.set_options(memory_limit="6MB"):
        model = x.chunk(time=50).mulstat.mca(y.chunk(lat=5), 2)
    expected, estimated = (
        x.mulstat.mca(y, 2),
        ["squared_covariance_fraction", "total_squared_covariance"],
    )
    same(model.drop_vars(estimated), expected.drop_vars(estimated), 1e-8)
    assert (
        abs(model.total_squared_covariance - expected.total_squared_covariance)
        < 4 * model.total_error
    )
    assert 0 < model.total_error < 0.01 * model.total_squared_covariance
