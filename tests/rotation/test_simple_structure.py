"""The orthomax family and promax, against R's GPArotation and xeofs."""

import numpy as np
import pytest
import xarray as xr
from support import close, close_rows, field, figures, flat, same

import xmulstat


@pytest.mark.parametrize("kaiser", [True, False])
@pytest.mark.parametrize("method", ["quartimax", "varimax", "equamax"])
def test_agrees_with_r(method, kaiser):
    matrix = xr.DataArray(figures("wackernagel_tables")["mali"]["correlation"])
    model = matrix.mulstat.decompose(6)
    rotated = model.mulstat.rotate(method, 4, kaiser=kaiser)
    close_rows(rotated.pattern, figures("r_rotations")[f"{method},kaiser={kaiser}"], 1e-5)
    same(model.mulstat.rotate("orthomax", 4, kaiser=kaiser, gamma=rotated.rotation_gamma), rotated)


@pytest.mark.parametrize(("method", "power"), [("varimax", 1), ("promax", 4)])
def test_agrees_with_xeofs(winters, method, power):
    import xeofs

    x = winters["sst"].astype(float)
    peer = xeofs.single.EOF(5, use_coslat=True, solver="full").fit(x, "time")
    peer = xeofs.single.EOFRotator(5, power=power, rtol=1e-15, max_iter=9999).fit(peer)
    rotated = x.mulstat.eof(5, weights="coslat").mulstat.rotate(method)
    close(rotated.variance, peer.explained_variance(), 1e-5)
    peer_vectors = peer.components().transpose(*rotated.pattern.dims)
    close_rows(flat(rotated.eigenvector), flat(peer_vectors), 1e-5)


@pytest.mark.parametrize(("method", "power"), [("varimax", 1), ("promax", 3)])
def test_mca_agrees_with_xeofs_and_with_its_own_data(method, power):
    import xeofs

    x = field(60, rank=5, land=False)
    y = field(60, (3, 4), rank=5, land=False)
    peer = xeofs.cross.MCA(3, use_pca=False, solver="full").fit(x, y, "time")
    model = x.mulstat.mca(y, 3)
    close(model.singular_value, peer.data["singular_values"])

    peer = xeofs.cross.MCARotator(3, power=power, rtol=1e-15, max_iter=9999).fit(peer)
    options = {"power": power} if method == "promax" else {}
    rotated = model.mulstat.rotate(method, **options)
    _, peer_y_vectors = peer.components()
    close_rows(flat(rotated.y_vector), flat(peer_y_vectors.transpose("mode", ...)), 1e-5)

    close(rotated.singular_value, xr.cov(rotated.x_pc, rotated.y_pc, "time"))
    close(rotated.mulstat.project(x, y=y).y_pc, rotated.y_pc)
    close(rotated.x_heterogeneous, xr.corr(rotated.y_pc, x, "time"))
    close(rotated.y_homogeneous, xr.corr(rotated.y_pc, y, "time"))
    same(rotated.mulstat.reconstruct(), model.mulstat.reconstruct())


def test_promax_differs_from_rs_by_the_normalisation_of_its_target():
    model = xr.DataArray(figures("wackernagel_tables")["mali"]["correlation"]).mulstat.decompose(4)
    varimax = np.transpose(figures("r_rotations")["varimax,kaiser=True"])

    def oblique(fitted):
        """R's varimax, taken on to the fourth power of the loadings that are fitted."""
        fit = np.linalg.lstsq(fitted, np.sign(fitted) * fitted**4)[0]
        loadings = varimax @ fit * np.linalg.norm(np.linalg.inv(fit), axis=1)
        return loadings.T[np.argsort(-np.sum(loadings**2, axis=0))]

    ours = model.mulstat.rotate("promax").pattern.values
    close_rows(ours, oblique(varimax / np.linalg.norm(varimax, axis=1)[:, None]), 1e-4)
    assert abs(abs(ours) - abs(oblique(varimax))).max() > 0.02


def test_no_convergence_warns():
    model = field().mulstat.eof(6)
    with pytest.warns(xmulstat.MulstatWarning, match="did not converge"):
        rotated = model.mulstat.rotate(max_iter=1)
    assert not rotated.rotation_converged
