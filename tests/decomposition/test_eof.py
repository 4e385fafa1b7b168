import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import (
    available_covariance,
    close,
    close_rows,
    counting,
    field,
    flat,
    nothing_computes,
    rearranged,
    same,
)

import xmulstat

SOLVERS = ("gram", "covariance", "krylov")


def test_demo_figures(sst):
    assert sst.mulstat.eof(3).variance_fraction.values.round(4).tolist() == [0.6588, 0.1394, 0.0459]


@pytest.mark.parametrize(("dtype", "tol"), [(np.float64, 1e-9), (np.float32, 1e-6)])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", ["sst", "z"])
def test_agrees_with_the_eofs_package(winters, name, solver, dtype, tol):
    from eofs.standard import Eof

    x = winters[name].astype(dtype)
    weights = np.sqrt(np.cos(np.deg2rad(x.latitude.values.astype(float))).clip(0))[:, None]
    peer, model = (
        Eof(x.values.astype(float), weights),
        x.mulstat.eof(5, weights="coslat", solver=solver),
    )
    close(model.variance, peer.eigenvalues(5), tol)
    close(model.variance_fraction, peer.varianceFraction(5), tol)
    close(model.variance_error, peer.northTest(5), tol)
    close(model.total_variance, peer.totalAnomalyVariance(), tol)
    close_rows(model.pc.T, peer.pcs(1, 5).T, tol)
    maps = {"eigenvector": peer.eofs(0, 5), "pattern_cor": peer.eofsAsCorrelation(5)}
    for output, expected in (maps | {"pattern": peer.eofsAsCovariance(5)}).items():
        used = (slice(None), *np.nonzero(x[0].notnull().values & (weights > 1e-6)))
        close_rows(model[output].values[used], np.asarray(expected)[used], tol)


@pytest.mark.parametrize("solver", SOLVERS)
def test_large_float32_fields_keep_six_digits(solver):
    x = field(2100, (40, 50), rank=30, land=False).astype(np.float32)
    anomalies = flat(x) - flat(x).mean(axis=0, dtype=float)
    values, vectors = np.linalg.eigh(anomalies.T @ anomalies / 2099)
    model = x.mulstat.eof(10, solver=solver)
    close(model.variance / values[:-11:-1], np.ones(10), 1e-6)
    close_rows(flat(model.eigenvector), vectors.T[:-11:-1], 2e-6)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("gappy_cells", [5, 59])
def test_gaps_equal_a_brute_force_decomposition(gappy_cells, solver, standardize):
    x = field(40, (6, 10))
    values = flat(x)
    values[:, 1 : 1 + gappy_cells][np.random.default_rng(0).random((40, gappy_cells)) < 0.25] = (
        np.nan
    )
    values[7] = np.nan
    model = x.mulstat.eof(4, weights="coslat", standardize=standardize, solver=solver)
    values, factor = values[:, 1:], model.weights.values.ravel()[1:]
    factor = factor / np.nanstd(values, axis=0, ddof=1) ** standardize
    z = (values - np.nanmean(values, axis=0)) * factor
    variances, vectors = (part[..., :-5:-1] for part in np.linalg.eigh(available_covariance(z, z)))
    close(model.variance, variances)
    close_rows(flat(model.eigenvector)[:, 1:], vectors.T, 1e-9)
    pc = [
        np.linalg.lstsq(vectors[np.isfinite(row)], row[np.isfinite(row)])[0]
        for row in np.delete(z, 7, 0)
    ]
    close_rows(np.delete(model.pc.values, 7, 0).T, (pc / np.sqrt(variances)).T, 1e-9)
    close_rows(flat(model.pattern)[:, 1:], (vectors * np.sqrt(variances)).T / factor, 1e-9)
    assert model.pc[7].isnull().all()
    assert (model.n_cells_gappy, model.n_cells_left_out, model.n_samples) == (gappy_cells, 1, 39)


def test_negative_eigenvalues_are_never_modes():
    x = field(14, (3, 4), gaps=0.4, land=False)
    positive = int(np.sum(np.linalg.eigvalsh(available_covariance(flat(x), flat(x))) > 0))
    for solver in SOLVERS:
        model = x.mulstat.eof("all", solver=solver)
        assert model.sizes["mode"] == positive < 12 and (model.variance > 0).all()
        with pytest.raises(xmulstat.MulstatError, match=f"maximum is {positive}"):
            x.mulstat.eof(12, solver=solver)


def test_drop_leaves_out_the_cells_with_gaps():
    x = field(gaps=0.01)
    model, complete = x.mulstat.eof(3, missing="drop"), x.notnull().all("time")
    same(model, x.where(complete).mulstat.eof(3))
    assert model.n_cells_left_out == (~complete).sum()


@pytest.mark.parametrize("solver", SOLVERS)
def test_fill_recovers_a_field_of_low_rank(solver):
    rng = np.random.default_rng(0)
    whole = field(60, (6, 8)).copy(
        data=(280 + rng.normal(size=(60, 3)) @ rng.normal(size=(3, 48))).reshape(60, 6, 8)
    )
    gappy = whole.where(rng.random(whole.shape) > 0.25)
    options = {"weights": "coslat", "standardize": True, "solver": solver}
    model = gappy.chunk(time=25).mulstat.eof(3, missing="fill", tol=1e-11, **options)
    same(model, whole.mulstat.eof(3, **options), 1e-8)
    assert model.n_cells_filled == 48 and model.converged


def test_fill_warns_when_it_does_not_converge():
    with pytest.warns(xmulstat.MulstatWarning, match="max_iter"):
        assert not field(gaps=0.3).mulstat.eof(3, missing="fill", max_iter=2).converged


def test_hidden_hadisst_anomalies(data):
    sst = xr.load_dataset(data / "hadisst_5x5.nc").sst
    whole = sst.groupby("time.month") - sst.groupby("time.month").mean()
    hidden = np.random.default_rng(0).random(whole.shape) < 0.3
    first = whole.mulstat.eof(1).pattern
    for missing in ("available", "fill"):
        model = whole.where(~hidden).mulstat.eof(10, missing=missing)
        assert xr.corr(model.pattern[0], first[0]) > 0.99
    error = ((model.mulstat.reconstruct() - whole).where(hidden) ** 2).mean()
    assert error < 0.4 * (whole.where(hidden) ** 2).mean()


@pytest.mark.parametrize("shape", [(150, 400), (400, 150)])
def test_solvers_agree_on_white_noise(shape):
    x = xr.DataArray(np.random.default_rng(0).normal(size=shape), dims=("time", "cell"))
    expected = np.linalg.svd(x - x.mean("time"), full_matrices=False)
    for solver in SOLVERS:
        model = x.mulstat.eof(5, solver=solver)
        close(model.variance, expected.S[:5] ** 2 / (shape[0] - 1))
        close_rows(model.eigenvector, expected.Vh[:5], 1e-7)
        assert model.solver == solver and model.converged and model.residual < 1e-9


@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize("solver", SOLVERS)
def test_solvers_agree_when_units_differ_by_a_million(solver, gaps):
    small, large = field(90, (8, 9), gaps, land=False), field(90, (1, 2), seed=4, land=False)
    both = xr.Dataset({"small": small, "large": 1e6 * large.rename(lat="a", lon="b")})
    model = both.mulstat.eof(5, solver=solver)
    # The small modes are those of the small cells once the large ones are regressed out.
    cov = available_covariance(*[np.hstack([flat(large), flat(small)])] * 2)
    values, vectors = np.linalg.eigh(
        cov[2:, 2:] - cov[2:, :2] @ np.linalg.solve(cov[:2, :2], cov[:2, 2:])
    )
    close(model.variance[2:], values[:-4:-1], 1e-8)
    close_rows(flat(model.small_eigenvector)[2:], vectors.T[:-4:-1], 1e-7)


def test_flat_spectrum_never_ends_in_silence(monkeypatch):
    x = xr.DataArray(np.random.default_rng(0).normal(size=(300, 400)), dims=("time", "cell"))
    monkeypatch.setattr("xmulstat.solvers.choice.MOST_STEPS", 2)
    with pytest.warns(xmulstat.MulstatWarning, match="too flat"):
        assert not x.mulstat.eof(5, solver="krylov").converged


@pytest.mark.parametrize("solver", SOLVERS)
def test_fraction_all_and_spectrum(solver):
    x = field(30, (6, 8), land=False)
    values = np.linalg.eigvalsh(np.cov(flat(x).T))[::-1]
    assert (
        x.mulstat.eof(0.97, solver=solver).sizes["mode"]
        == np.argmax(values.cumsum() / values.sum() >= 0.97) + 1
    )
    close(x.mulstat.eof("all", solver=solver).variance, values[:29])
    if solver != "krylov":
        close(x.mulstat.eof(2, spectrum=True, solver=solver).spectrum, values[:29])
    assert x.mulstat.eof().sizes["mode"] == 10 and x[:5].mulstat.eof().sizes["mode"] == 4


@pytest.mark.parametrize("solver", SOLVERS)
def test_uncentred(solver):
    x = field(12, land=False) - 287
    model = x.mulstat.eof("all", center=False, ddof=0, solver=solver)
    close(model.variance, np.linalg.svd(flat(x)).S ** 2 / 12)
    close(model.mulstat.reconstruct(), x)


def test_effective_sample_size_widens_norths_error():
    model = field().mulstat.eof(2, n_effective=8)
    close(model.variance_error, model.variance / 2)


def test_a_dataset_is_joint_and_each_variable_keeps_its_grid():
    a, b = (
        field(land=False),
        field(shape=(3, 1), seed=1, land=False).isel(lon=0, drop=True).rename(lat="level"),
    )
    model = xr.Dataset({"a": a, "b": b}).mulstat.eof(3, weights={"a": "coslat", "b": 2.0})
    z = np.hstack([flat(a * np.sqrt(np.cos(np.deg2rad(a.lat)))), 2 * flat(b)])
    close(model.variance, np.linalg.eigvalsh(np.cov(z.T))[:-4:-1])
    assert model.b_pattern.dims == ("mode", "level") and model.a_pattern.units == "K"


def test_ensemble_members_are_pooled():
    x = field(60)
    members = xr.concat([x[:30], x[30:].assign_coords(time=x.time[:30])], "member")
    model, expected = (
        members.chunk(member=1, time=7).mulstat.eof(3, ["member", "time"]),
        x.mulstat.eof(3),
    )
    close(model.pattern, expected.pattern)
    close(model.pc, expected.pc.values.reshape(2, 30, 3))


@given(st.data(), st.sampled_from([0, 0.02, 0.2]), st.sampled_from(SOLVERS), st.booleans())
def test_chunks_and_order_change_nothing(data, gaps, solver, compute):
    x = field(30, gaps=gaps)
    model = data.draw(rearranged(x)).mulstat.eof(
        3, weights="coslat", solver=solver, compute=compute or solver == "krylov"
    )
    same(model, x.mulstat.eof(3, weights="coslat"), 1e-8)


@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_compute_false_is_lazy(solver):
    x, reads = counting(field(gaps=0.02, land=False), {"time": 20, "lat": 2})
    with nothing_computes():
        model = x.mulstat.eof(3, compute=False, solver=solver, spectrum=True)
    assert all(v.chunks is not None for v in model.data_vars.values()) and not reads
    same(model, x.mulstat.eof(3, spectrum=True))
    with pytest.raises(xmulstat.MulstatError, match="compute=False needs a count"):
        x.mulstat.eof(0.9, compute=False)


def test_each_lazy_pass_reads_its_own_copy_of_a_selection():
    x, reads = counting(field(), {"time": 10})
    x.isel(lat=slice(1, None)).mulstat.eof(2, compute=False).compute()
    assert len(reads) == 3 * 5


def test_data_that_fit_are_read_once():
    x, reads = counting(field(), {"time": 10})
    assert not x.mulstat.eof(3).chunks and len(reads) == 5


@pytest.mark.parametrize("missing", ["available", "fill"])
@pytest.mark.parametrize("chunks", [{"time": 50}, {"lat": 3}, {"time": 200, "lat": 10}])
def test_larger_than_the_limit(chunks, missing):
    x = field(800, (30, 40))
    x[::7, 3, :5] = np.nan
    lazy, reads = counting(x, chunks)
    with xmulstat.set_options(memory_limit="6MB"):
        model = lazy.mulstat.eof(2, missing=missing)
    same(model, x.mulstat.eof(2, missing=missing, solver="gram"), 1e-8)
    assert model.solver == "krylov"
    assert lazy.data.npartitions * 3 < len(reads) <= lazy.data.npartitions * model.passes


def test_too_many_gappy_cells_name_the_way_out():
    x = field(100, (30, 40), gaps=0.1)
    with xmulstat.set_options(memory_limit="8MB"):
        with pytest.raises(
            xmulstat.MemoryLimitError, match="1,199 cells with gaps.*missing='fill'"
        ):
            x.mulstat.eof(2)
        assert x.chunk(time=20).mulstat.eof(2, missing="fill").converged


def test_largest_element_is_positive_even_in_a_tie():
    x = field(shape=(1, 2), land=False)
    vectors = flat(x.mulstat.eof(standardize=True).eigenvector)
    close(vectors[:, 0], [0.5**0.5] * 2)
    vectors = flat(field(land=False).mulstat.eof().eigenvector)
    assert (vectors.max(axis=1) > -vectors.min(axis=1)).all()
