"""The methods of a model: project, reconstruct, flip, orient, outliers and decompose."""

import numpy as np
import pytest
import xarray as xr
from support import close, close_rows, field, figures, flat, index, nothing_computes, reopened, same

import xmulstat


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_training_data_give_the_training_pcs(gaps):
    x = field(gaps=gaps)
    x[4] = np.nan
    model = x.mulstat.eof(3, weights="coslat", standardize=True)
    close(model.mulstat.project(x.transpose("lon", "time", "lat")), model.pc)
    close(model.mulstat.project(x, normalize=False), model.pc * np.sqrt(model.variance))
    with nothing_computes():
        lazy = model.mulstat.project(x.chunk(time=10, lon=2))
    close(lazy, model.pc)
    one = model.mulstat.project(x[9])
    assert one.dims == ("mode",) and one.time == x.time[9]
    close(one, model.pc[9])


def test_projection_agrees_with_eofs(winters):
    from eofs.standard import Eof

    x = winters["sst"].astype(float)
    found = x[:30].mulstat.eof(3).mulstat.project(x[30:])
    close_rows(
        found.T, Eof(x.values[:30]).projectField(x.values[30:] - x.values[:30].mean(axis=0), 3, 1).T
    )
    assert (found.time == x.time[30:]).all()


def test_too_few_cells_give_the_least_norm_or_a_basic_solution():
    x = field(land=False)
    model, seen = x.mulstat.eof(4), x[0].where((x.lat == x.lat[0]) & (x.lon < 15))
    vectors, z = flat(model.eigenvector).T[:2], (seen - model.center).values.ravel()[:2]
    close(model.mulstat.project(seen, normalize=False), np.linalg.pinv(vectors) @ z)
    basic = model.mulstat.project(seen, normalize=False, min_norm=False).values
    assert np.sum(abs(basic) < 1e-14) == 2
    close(vectors @ basic, z)
    close(model.mulstat.project(seen, normalize=False, tol=0.99), np.linalg.pinv(vectors, 0.99) @ z)


def test_another_grid_is_an_error():
    x = field()
    model = x.mulstat.eof(2)
    for other in (x.assign_coords(lon=x.lon + 5), x[:, 1:], x.rename(lon="x")):
        with pytest.raises(xmulstat.AlignmentError, match="grid"):
            model.mulstat.project(other)


def test_reconstruct():
    x = field()
    model = x.mulstat.eof("all", weights="coslat", standardize=True)
    xr.testing.assert_allclose(model.mulstat.reconstruct(), x)
    assert (model.mulstat.reconstruct().name, model.mulstat.reconstruct().units) == ("t", "K")
    for modes, chosen in ((2, [1, 2]), ([3, 1], [3, 1])):
        expected = (model.pc * model.pattern).sel(mode=chosen).sum("mode") + model.center
        close(model.mulstat.reconstruct(modes), expected)
        close(model.mulstat.reconstruct(pc=model.pc.sel(mode=chosen)), expected)
    close(model.sel(mode=2).mulstat.reconstruct(), model.mulstat.reconstruct([2]))


def test_a_large_reconstruction_is_lazy():
    model = field(200, (20, 30)).mulstat.eof(2)
    with xmulstat.set_options(memory_limit="1MB"), nothing_computes():
        lazy = model.mulstat.reconstruct()
    assert lazy.data.npartitions > 4
    close(lazy, model.mulstat.reconstruct())


def test_a_dataset_model_round_trip():
    both = xr.Dataset({"a": field(), "b": field(seed=2).mean("lon")})
    model = both.mulstat.eof("all", standardize=True)
    same(model.mulstat.reconstruct(pc=model.mulstat.project(both.chunk(time=9))), both, 1e-8)
    with pytest.raises(xmulstat.MulstatError, match="same variables"):
        model.mulstat.project(both.a)


def test_mca_projects_and_reconstructs_each_side():
    x, y = field(gaps=0.05), field(shape=(2, 3), seed=1, land=False)
    model = x.mulstat.mca(y, "all")
    found = model.mulstat.project(x=x, y=y)
    close(found.x_pc, model.x_pc)
    close(found.y_pc, model.y_pc)
    assert model.mulstat.project(x=x[:5], y=y[5:9]).y_pc.dims == ("time_2", "mode")
    close(model.mulstat.reconstruct(pc=model.mulstat.project(y=y)).y, y)


@pytest.mark.parametrize("kind", ["eof", "mca"])
def test_flip_changes_signs_and_nothing_else(kind):
    x = field()
    model = (
        x.mulstat.eof(3).mulstat.rotate("promax")
        if kind == "eof"
        else x.mulstat.mca(field(seed=1), 3)
    )
    flipped, side = model.mulstat.flip(2), "x_" * (kind == "mca")
    close(flipped[side + "pc"], model[side + "pc"] * [1, -1, 1])
    close(flipped[side + "pc_cormat"], np.corrcoef(flipped[side + "pc"].T))
    xr.testing.assert_allclose(flipped.mulstat.reconstruct(), model.mulstat.reconstruct())
    xr.testing.assert_identical(flipped.mulstat.flip([2]), model)


def test_orient_by_an_index_a_map_or_a_model():
    x = field()
    model = x.mulstat.eof(3)
    for y in (index(x), -index(x).to_series()):
        assert (model.mulstat.orient(y).pc.mulstat.cor(y).cor > 0).all()
    pattern = x[0] - x.mean("time")
    assert ((model.mulstat.orient(pattern).pattern * pattern).sum(["lat", "lon"]) > 0).all()
    for reference in (model, model.pattern, model.pc):
        same(model.mulstat.flip([1, 3]).mulstat.orient(reference), model)
    with pytest.raises(xmulstat.MulstatError, match="map on"):
        model.mulstat.orient(x)


@pytest.mark.parametrize("solver", ["gram", "covariance", "krylov"])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_outliers(gaps, solver):
    x = field(200, gaps=gaps)
    x[50] += 6 * x.mulstat.eof(1).pattern[0]
    x[120] += 4 * np.random.default_rng(0).normal(size=(4, 5))
    model = x.mulstat.eof(3, weights="coslat", solver=solver)
    found = model.mulstat.outliers()
    residual = (x - model.mulstat.reconstruct()) * model.weights
    close(found.residual_norm, np.sqrt((residual**2).sum(["lat", "lon"])))
    centred = (model.pc - model.pc.mean("time")).values
    close(found.t2, [row @ np.linalg.solve(np.cov(centred.T), row) for row in centred])
    assert (found.t2.argmax("time"), found.residual_norm.argmax("time")) == (50, 120)
    assert found.outlier[50] and found.outlier[120] and found.outlier.sum() < 10
    same(model.mulstat.rotate("promax").mulstat.outliers(), found)


def test_outlier_thresholds_are_calibrated():
    found = field(3000).mulstat.eof(3).mulstat.outliers(alpha=0.05)
    assert 0.04 < (found.t2 > found.t2_threshold).mean() < 0.06
    assert 0.04 < (found.residual_norm > found.residual_threshold).mean() < 0.06


def published(name):
    table = figures("wackernagel_tables")[name]
    return table, xr.DataArray(
        table["correlation"], {"a": table["names"], "b": table["names"]}
    ).mulstat.decompose(2)


def test_wackernagels_tables():
    for name, values in (("elbe", "variance_fraction"), ("fowl", "variance")):
        table, model = published(name)
        np.testing.assert_allclose(model[values], table[values], atol=0.015)
        close_rows(model.pattern_cor, table["pattern_cor"], 0.015)
    table, model = published("mali")
    signs = [
        set(np.sign(model.pattern_cor.sel(mode=1, a=group).values))
        for group in table["first_mode_opposes"]
    ]
    assert sorted(map(tuple, signs)) == [(-1,), (1,)]


@pytest.mark.parametrize(
    "options",
    [{"kind": "cov"}, {"kind": "sscp", "packed": True}, {"kind": "cor"}, {"kind": "std-cor"}],
)
def test_one_pass_eof(options):
    x = field(gaps=0.02, rank=20).transpose("time", "lon", "lat")
    state = x[:20].mulstat.matrix_moments().mulstat.merge(x[20:].mulstat.matrix_moments())
    model = state.mulstat.finalize(missing="available", **options).mulstat.decompose(
        3, weights="coslat"
    )
    expected = x.mulstat.eof(3, weights="coslat", standardize="cor" in options["kind"])
    same(model, expected.drop_dims("time"))
    close(model.mulstat.project(x), expected.pc)


def test_one_pass_mca():
    x, y = field(gaps=0.05), field(shape=(3, 2), seed=1)
    model = x.mulstat.cormat(y, kind="cov", missing="available").mulstat.decompose(2)
    expected = x.mulstat.mca(y, 2)
    same(model, expected[list(model.data_vars)])
    close(model.mulstat.project(y=y).y_pc, expected.y_pc)
    close(model.mulstat.rotate().x_vector, expected.mulstat.rotate().x_vector, 1e-7)


def test_a_datasets_matrix_projects_the_dataset():
    both = xr.Dataset({"u": field(), "v": field(seed=1)})
    close_rows(
        both.mulstat.cormat(kind="cov").mulstat.decompose(2).mulstat.project(both).T,
        both.mulstat.eof(2).pc.T,
    )


def test_decompose_refuses_what_is_no_covariance():
    with pytest.raises(xmulstat.MulstatError, match="symmetric"):
        xr.DataArray([[1, 0.5], [0, 1]]).mulstat.decompose()
    with pytest.raises(xmulstat.MulstatError, match="square"):
        field().mulstat.decompose()


@pytest.mark.parametrize("form", ["nc", "zarr"])
def test_a_reopened_model_does_the_same(tmp_path, form):
    x, y = field(gaps=0.05).to_dataset(), field(shape=(3, 2), seed=1)
    model, pair = x.mulstat.eof(4, weights="coslat"), x.mulstat.mca(y, 3)
    before = model.copy(deep=True)
    for call in (
        lambda m: m.mulstat.rotate("lfca", cutoff=8),
        lambda m: m.mulstat.rotate("varimax", 3).mulstat.project(x).to_dataset(),
        lambda m: m.mulstat.reconstruct(2),
        lambda m: m.mulstat.orient(index(x.t)),
        lambda m: m.mulstat.outliers(),
    ):
        same(reopened(call(reopened(model, tmp_path, form)), tmp_path, form), call(model))
    same(
        reopened(pair, tmp_path, form).mulstat.rotate().mulstat.project(x, y=y),
        pair.mulstat.rotate().mulstat.project(x, y=y),
    )
    xr.testing.assert_identical(model, before)
    xr.testing.assert_identical(x.mulstat.eof(4, weights="coslat"), before)
