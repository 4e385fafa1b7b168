import numpy as np
import pytest
import xarray as xr
from support import close, close_rows, field, figures, flat, same

import xmulstat
from xmulstat.rotation import filters_math

TIME = {"smooth": {}, "loess": {"window": 15}, "filter": {"min_period": 8}, "lfca": {"cutoff": 10}}


@pytest.mark.parametrize("kaiser", [True, False])
@pytest.mark.parametrize("method", ["quartimax", "varimax", "equamax"])
def test_agrees_with_r(method, kaiser):
    model = xr.DataArray(figures("wackernagel_tables")["mali"]["correlation"]).mulstat.decompose(6)
    rotated = model.mulstat.rotate(method, 4, kaiser=kaiser)
    close_rows(rotated.pattern, figures("r_rotations")[f"{method},kaiser={kaiser}"], 1e-5)
    same(model.mulstat.rotate("orthomax", 4, kaiser=kaiser, gamma=rotated.rotation_gamma), rotated)


@pytest.mark.parametrize("method", ["varimax", "equamax", "promax", *TIME])
def test_what_a_rotation_keeps(method):
    x = field(60)
    model = x.mulstat.eof(4, weights="coslat")
    rotated = model.mulstat.rotate(method, **TIME.get(method, {}))
    close(rotated.mulstat.reconstruct(), model.mulstat.reconstruct())
    close(rotated.mulstat.project(x), rotated.pc)
    close(rotated.pattern_cor, x.mulstat.cor(rotated.pc).cor.transpose("mode", ...))
    close(flat(rotated.pattern), rotated.rotation.values.T @ flat(model.pattern))
    close(np.cov(rotated.pc.T), rotated.pc_cormat if method == "promax" else np.eye(4))
    if method != "promax":
        close(rotated.variance.sum(), model.variance.sum())
    order = (
        rotated.criterion * (-1 if method == "smooth" else 1)
        if method in TIME
        else rotated.variance
    )
    assert (np.diff(order) < 0).all()


@pytest.mark.parametrize(("method", "power"), [("varimax", 1), ("promax", 4)])
def test_agrees_with_xeofs(winters, method, power):
    import xeofs

    x = winters["sst"].astype(float)
    peer = xeofs.single.EOF(5, use_coslat=True, solver="full").fit(x, "time")
    peer = xeofs.single.EOFRotator(5, power=power, rtol=1e-15, max_iter=9999).fit(peer)
    rotated = x.mulstat.eof(5, weights="coslat").mulstat.rotate(method)
    close(rotated.variance, peer.explained_variance(), 1e-5)
    close_rows(
        flat(rotated.eigenvector), flat(peer.components().transpose(*rotated.pattern.dims)), 1e-5
    )


@pytest.mark.parametrize(("method", "power"), [("varimax", 1), ("promax", 3)])
def test_mca_agrees_with_xeofs_and_with_its_own_data(method, power):
    import xeofs

    x, y = field(60, rank=5, land=False), field(60, (3, 4), rank=5, land=False)
    peer = xeofs.cross.MCA(3, use_pca=False, solver="full").fit(x, y, "time")
    model = x.mulstat.mca(y, 3)
    close(model.singular_value, peer.data["singular_values"])
    peer = xeofs.cross.MCARotator(3, power=power, rtol=1e-15, max_iter=9999).fit(peer)
    rotated = model.mulstat.rotate(method, **({"power": power} if power > 1 else {}))
    close_rows(flat(rotated.y_vector), flat(peer.components()[1].transpose("mode", ...)), 1e-5)
    close(rotated.singular_value, xr.cov(rotated.x_pc, rotated.y_pc, "time"))
    close(rotated.mulstat.project(x, y=y).y_pc, rotated.y_pc)
    close(rotated.x_heterogeneous, xr.corr(rotated.y_pc, x, "time"))
    close(rotated.y_homogeneous, xr.corr(rotated.y_pc, y, "time"))
    same(rotated.mulstat.reconstruct(), model.mulstat.reconstruct())


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_loess_agrees_with_r(degree):
    r = figures("r_loess")
    series = np.array(r["y"])[:, None]
    close(filters_math.loess(series, 15, degree, 1)[:, 0], r[f"degree{degree}"], 1e-7)
    knots = [*range(0, 60, 4), 59]
    joined = np.interp(np.arange(60), knots, np.array(r[f"degree{degree}"])[knots])
    close(filters_math.loess(series, 15, degree, 4)[:, 0], joined, 1e-7)


def test_filter_gain_by_hand():
    gain = filters_math.band_gain(24, 4, 8, False, 0.54)  # Bins 3 to 6, ends included.
    close(gain[:9], [0, 0, 0.23, 0.77, 1, 1, 0.77, 0.23, 0])
    close(filters_math.band_gain(24, 4, 8, True, 0.54), 1 - gain)
    line = np.arange(24.0)[:, None]
    for detrend in ("drift", "linear"):
        close(filters_math.windowed(line, gain, detrend), 0 * line)


def test_lanczos_keeps_slow_waves_and_the_trend():
    t = np.arange(600.0)[:, None]
    slow = t / 100 + np.cos(2 * np.pi * (t + 0.5) / 150)
    close(filters_math.lanczos(slow + np.cos(2 * np.pi * (t + 0.5) / 6), 30), slow, 0.003)


def test_smooth_diagonalises_the_differences():
    model = field(60).mulstat.eof(4)
    expected = np.linalg.eigvalsh(np.cov(np.diff(model.pc, 2, axis=0).T))
    close(model.mulstat.rotate("smooth", order=2).criterion, expected)


@pytest.mark.parametrize(
    "options", [{"method": "lfca", "cutoff": 20}, {"method": "loess", "window": 41}]
)
def test_warming_is_isolated(samples, options):
    air = xr.load_dataset(samples / "A1B_north_america.nc").air_temperature
    model = air.mulstat.eof(15, weights="coslat")
    rotated = model.mulstat.rotate(**options)
    warming = np.polynomial.Polynomial.fit(np.arange(240), air.mean(["latitude", "longitude"]), 4)(
        np.arange(240)
    )
    found, plain = (abs(np.corrcoef(m.pc[:, 0], warming)[0, 1]) for m in (rotated, model))
    assert found > max(0.99, plain) and rotated.criterion[0] > 0.98 and rotated.criterion[1] < 0.7


def test_filter_separates_oscillations_that_the_eofs_mix():
    rng, t = np.random.default_rng(0), np.arange(480)
    waves = np.sin(2 * np.pi * t[:, None] / [48, 10])
    patterns = rng.normal(size=30) + 0.5 * rng.normal(size=(2, 30))
    model = xr.DataArray(
        waves @ patterns + 0.1 * rng.normal(size=(480, 30)), dims=("time", "cell")
    ).mulstat.eof(2)
    rotated = model.mulstat.rotate("filter", min_period=30, max_period=70)
    assert abs(np.corrcoef(model.pc.T, waves.T)[:2, 2:]).max() < 0.9
    assert abs(np.corrcoef(rotated.pc.T, waves.T).diagonal(2)).min() > 0.99


@pytest.mark.parametrize("method", TIME)
def test_time_rotations_sort_time_treat_members_apart_and_refuse_holes(method):
    x = field(60)
    expected = x.mulstat.eof(3).mulstat.rotate(method, **TIME[method])
    shuffled = x[np.random.default_rng(0).permutation(60)].mulstat.eof(3)
    close(shuffled.mulstat.rotate(method, **TIME[method]).pattern, expected.pattern)
    twice = xr.concat([x, x], "member").mulstat.eof(3, ["member", "time"])
    close(twice.mulstat.rotate(method, **TIME[method]).pattern_cor, expected.pattern_cor)
    for holed in (x.drop_isel(time=20), x.where(x.time != x.time[20])):
        with pytest.raises(xmulstat.MulstatError, match="without holes"):
            holed.mulstat.eof(3).mulstat.rotate(method, **TIME[method])


def test_no_convergence_warns():
    with pytest.warns(xmulstat.MulstatWarning, match="did not converge"):
        assert not field().mulstat.eof(6).mulstat.rotate(max_iter=1).rotation_converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "verimax"}, "Did you mean 'varimax'"),
        ({"power": 3}, "no option 'power'"),
        ({"method": "lfca"}, "needs the option cutoff"),
        ({"n_modes": 9}, "has the 3 modes"),
        ({"method": "filter", "min_period": 100, "max_period": 200}, "none of those"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xmulstat.MulstatError, match=message):
        field().mulstat.eof(3).mulstat.rotate(**options)
