"""Lanczos iteration, against numpy's eigh and matrices of known spectrum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xmulstat.numerics import lanczos, orthogonal

SIZE = 150


def with_spectrum(values):
    axes, _ = np.linalg.qr(np.random.default_rng(1).normal(size=(SIZE, len(values))))
    return (axes * values) @ axes.T


def solve(matrix, k, **changes):
    options = {
        "used": np.ones(len(matrix), bool),
        "tolerance": 1e-10,
        "max_steps": 100,
        "max_vectors": SIZE,
    }
    return lanczos.lanczos(lambda block: matrix @ block, k=k, **(options | changes))


@pytest.mark.parametrize("max_vectors", [SIZE, 0], ids=["whole basis", "restarts"])
def test_the_leading_pairs_are_those_of_eigh(max_vectors):
    matrix = with_spectrum(np.linspace(1, 2, SIZE))
    values, vectors = np.linalg.eigh(matrix)
    found = solve(matrix, 4, max_vectors=max_vectors)
    assert found.converged
    assert found.residual <= 1e-10
    assert_allclose(found.values, values[::-1][:4], rtol=1e-12)
    assert_allclose(np.abs(found.vectors.T @ vectors[:, ::-1][:, :4]), np.eye(4), atol=1e-7)


def test_unused_coordinates_are_left_out():
    matrix = with_spectrum(0.8 ** np.arange(SIZE))
    used = np.arange(SIZE) % 3 > 0
    found = solve(matrix, 3, used=used)
    expected = np.linalg.eigvalsh(matrix[np.ix_(used, used)])[::-1]
    assert_allclose(found.values, expected[:3], rtol=1e-12)
    assert_array_equal(found.vectors[~used], 0)


def test_small_eigenvalues_keep_their_digits_beside_large_ones():
    diagonal = 0.8 ** np.arange(SIZE)
    diagonal[:2] *= 1e12
    found = solve(np.diag(diagonal), 5)
    assert found.converged
    assert_allclose(found.values, diagonal[:5], rtol=1e-10)


def test_eigenvalues_beyond_the_rank_are_zero():
    found = solve(with_spectrum([3.0, 2.0]), 4, null=1e-14)
    assert found.converged
    assert_allclose(found.values, [3, 2, 0, 0], rtol=1e-12)
    assert_allclose(found.vectors.T @ found.vectors, np.eye(4), atol=1e-12)


def test_running_out_of_steps_reports_the_true_residual():
    matrix = with_spectrum(np.linspace(1, 2, SIZE))
    found = solve(matrix, 4, max_steps=2)
    residuals = np.linalg.norm(matrix @ found.vectors - found.vectors * found.values, axis=0)
    assert not found.converged
    assert_allclose(found.residual, np.max(residuals / found.values))


@pytest.mark.parametrize("independence", [1, 1e-7], ids=["Cholesky", "Householder"])
def test_orthonormal_is_gram_schmidt(independence):
    block = np.random.default_rng(0).normal(size=(20, 4))
    block[:, 3] = block[:, 0] + independence * block[:, 3]
    found = orthogonal.orthonormal(block)
    triangle = found.T @ block
    assert_allclose(found.T @ found, np.eye(4), atol=1e-14)
    assert_allclose(np.tril(triangle, -1), 0, atol=1e-14)
    assert (triangle.diagonal() > 0).all()


def test_a_block_inside_the_basis_still_gives_new_directions():
    basis = np.eye(20)[:, :5]
    found = orthogonal.new_directions(basis[:, :3].copy(), [basis], np.random.default_rng(0))
    assert_allclose(found.T @ found, np.eye(3), atol=1e-14)
    assert_allclose(basis.T @ found, 0, atol=1e-14)


@pytest.mark.parametrize(
    ("values", "converges"), [(0.8 ** np.arange(SIZE), True), (np.linspace(1, 2, SIZE), False)]
)
def test_a_hopeless_iteration_gives_up_early(values, converges):
    matrix = with_spectrum(values)
    steps = []

    def apply(block):
        steps.append(block.shape[1])
        return matrix @ block

    options = {"tolerance": 1e-10, "max_steps": 14, "max_vectors": SIZE, "width": 8}
    found = lanczos.lanczos(apply, np.ones(SIZE, bool), 4, **options, may_give_up=True)
    assert found.converged == converges
    assert converges or len(steps) == 4


def test_byproducts_and_products_follow_the_vectors_through_restarts():
    matrix = with_spectrum(np.linspace(1, 2, SIZE))
    other = np.random.default_rng(2).normal(size=(7, SIZE))
    byproducts = lanczos.Byproducts(max_bytes=1 << 20)

    def apply(block):
        byproducts.add(other @ block)
        return matrix @ block

    options = {"tolerance": 1e-4, "max_steps": 100, "max_vectors": 0, "byproducts": byproducts}
    found = lanczos.lanczos(apply, np.ones(SIZE, bool), 4, **options)
    assert_allclose(byproducts.arrays(4)[0], other @ found.vectors, atol=1e-12)
    assert_allclose(found.products, matrix @ found.vectors, atol=1e-12)


def test_tiny_units_do_not_pass_for_convergence():
    values = np.linspace(1, 2, SIZE)
    found = solve(1e-200 * with_spectrum(values), 4)
    assert_allclose(found.values, 1e-200 * values[::-1][:4], rtol=1e-12)
