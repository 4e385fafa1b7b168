"""The passes of the three EOF solvers, after the first one that found the scaling.

    gram          Z·Zᵀ, whose eigenvectors are the PCs; then Aᵀ·PCs for the maps
    covariance    Aᵀ·A, whose weighted eigenvectors are the maps; then a regression for the PCs
    krylov        one pass for each step of the iteration; then the same last passes

The last passes are always in float64. The algebra between the passes is in `eof_math`, and runs
through `Passes.call`, so that the two direct solvers can also build one lazy graph.
"""

import functools

import numpy as np

from ..engine.passes import MaybeDelayed
from ..numerics.arrays import Array
from ..numerics.regression import Scores
from ..solvers import choice, costs, krylov, products_math
from ..solvers.choice import Attempt, Report
from ..solvers.field import Field
from ..solvers.krylov import CovarianceOperator
from ..solvers.truncation_math import GUESSED_MODES, Truncation
from . import eof_math
from .eof_math import GramSolution, Modes

# Eigenvalues below these shares of the largest are null. Without gaps they are squares of
# singular values, and reach down to the square of `eof_math.NULL_RATIO`. With gaps they come
# from a covariance, and drown in its rounding.
_NULL_RATIO_COMPLETE = 1e-26
_NULL_RATIO_GAPPY = 1e-15


def solve(field: Field, truncation: Truncation, solver: str) -> tuple[MaybeDelayed[Modes], Report]:
    """The field's modes, by the solver that is named or else the cheapest."""

    def run(fields: list[Field], name: str, max_steps: int) -> Attempt[MaybeDelayed[Modes]]:
        (field,) = fields
        report = Report(solver=name)
        if name == "gram":
            modes = _by_gram(field, truncation)
        elif name == "covariance":
            modes = _by_covariance(field, truncation)
        else:
            modes, report = _by_krylov(field, truncation, max_steps)
        return Attempt(solution=modes, values=modes.variance, report=report)

    attempt = choice.solve(
        [field], joint=field.matrix, truncation=truncation, solver=solver, run=run
    )
    return attempt.solution, attempt.report


def regress_samples(field: Field, vectors: MaybeDelayed[Array]) -> MaybeDelayed[Scores]:
    """The regression of each sample's valid cells on orthonormal vectors, in one pass."""
    field = _for_last_pass(field)

    def scores() -> MaybeDelayed[Scores]:
        sums = field.run_pass(
            products_math.normal_equations,
            vectors=vectors,
            merges={"rows": products_math.add_ragged},
        )
        return field.passes.call(eof_math.solve_normal_equations, field.scaling, vectors, sums)

    return field.passes.evaluate(scores)


def _for_last_pass(field: Field) -> Field:
    """The last pass has all digits, and finds the norms of the samples on its way."""
    return field.using(np.float64, row_norms=True)


def _with_pc(field: Field, modes: MaybeDelayed[Modes]) -> MaybeDelayed[Modes]:
    scores = regress_samples(field, modes.nonzero_vectors)
    return field.passes.call(eof_math.with_pc, field.scaling, modes, scores)


def _by_gram(field: Field, truncation: Truncation) -> MaybeDelayed[Modes]:
    passes = field.passes
    solve_gram = functools.partial(eof_math.solve_gram, truncation, field.precision)

    def gram_solution() -> MaybeDelayed[GramSolution]:
        sums = field.run_pass(products_math.gram, whole="cells")
        return passes.call(solve_gram, field.scaling, sums)

    solution = passes.evaluate(gram_solution)
    sums = _for_last_pass(field).rmatmat(solution.series)
    return passes.call(eof_math.modes_from_gram, solution, field.scaling, sums)


def _by_covariance(field: Field, truncation: Truncation) -> MaybeDelayed[Modes]:
    passes = field.passes
    solve_covariance = functools.partial(eof_math.modes_from_cross_products, truncation)

    def covariance_modes() -> MaybeDelayed[Modes]:
        sums = field.run_pass(products_math.cross_products, whole="samples")
        return passes.call(solve_covariance, field.scaling, sums)

    return _with_pc(field, passes.evaluate(covariance_modes))


def _by_krylov(field: Field, truncation: Truncation, max_steps: int) -> tuple[Modes, Report]:
    """Iterate on series or on maps, and then refine the result in float64."""
    scaling = field.scaling
    max_modes = truncation.count_for(scaling)
    on_series = costs.iterates_on_series(field, min(max_modes, truncation.count or GUESSED_MODES))
    operator = CovarianceOperator.from_fields(field, field)

    def gram_operator(series: Array) -> Array:
        return field.gram_matmat(series) / scaling.divisor

    found, n_modes = krylov.iterate(
        gram_operator if on_series else operator,
        used=scaling.rows.present if on_series else scaling.cols.factor > 0,
        field=field,
        truncation=truncation,
        max_modes=max_modes,
        max_steps=max_steps,
        total=lambda found: scaling.total_variance,
        null_ratio=_NULL_RATIO_GAPPY if scaling.n_gappy else _NULL_RATIO_COMPLETE,
    )
    if on_series:
        modes = _refine_series(field, found.vectors, n_modes)
    elif not scaling.n_gappy:
        modes = _refine_maps(field, found.vectors, n_modes)
    else:
        # Each eigenvalue is found again in float64, as the Rayleigh quotient vᵀ·C·v.
        product = operator.in_float64().product(found.vectors)
        quotients = np.einsum("ij,i,ij->j", found.vectors, scaling.cols.factor, product)
        eigenvalues = np.where(found.values == 0, 0.0, quotients)
        n_modes = truncation.count_without_negatives(eigenvalues, n_modes)
        modes = _with_pc(field, eof_math.modes_from_product(scaling, eigenvalues, product, n_modes))
    return modes, Report(solver="krylov", residual=found.residual, converged=found.converged)


def _refine_series(field: Field, series: Array, n_modes: int) -> Modes:
    """The modes of a field without gaps, from approximate PCs."""
    sums = _for_last_pass(field).rmatmat(series)
    return eof_math.modes_from_series(
        field.scaling, series, products=sums.cols, n_modes=n_modes, row_norms=sums.norms
    )


def _refine_maps(field: Field, vectors: Array, n_modes: int) -> Modes:
    """The same from approximate EOFs V, whose series are Z·V."""
    sums = _for_last_pass(field).matmat_then_rmatmat(vectors * field.scaling.cols.factor[:, None])
    return eof_math.modes_from_series(
        field.scaling, sums.rows, products=sums.cols[:, :-1], n_modes=n_modes, row_norms=sums.norms
    )
