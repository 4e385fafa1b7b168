"""The passes of the three EOF solvers."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..solvers import choice, costs, krylov, products_math
from ..solvers.choice import Report
from ..solvers.field import Field
from ..solvers.truncation_math import Truncation
from . import eof_math
from .eof_math import GramSolution


def scores(x: Field, vectors: Any) -> Any:
    """The regression of each sample on orthonormal vectors."""
    merges, passes, x = (
        {"rows": products_math.add_ragged},
        x.passes,
        x.using(np.float64, row_norms=True),
    )

    def build() -> Any:
        sums = x.run_pass(products_math.normal_equations, None, vectors, merges=merges)
        return passes.call(eof_math.regressed, x.scaling, vectors, sums)

    return passes.evaluate(build)


def _with_pc(x: Field, found: Any) -> Any:
    return x.passes.call(eof_math.with_scores, x.scaling, found, scores(x, found.live))


def _by_gram(x: Field, request: Truncation) -> Any:
    passes, solve = x.passes, functools.partial(GramSolution.from_sums, request, x.precision)
    found = passes.evaluate(
        lambda: passes.call(solve, x.scaling, x.run_pass(products_math.gram, whole="cells"))
    )
    sums = x.using(np.float64, row_norms=True).left(found.series)
    return passes.call(GramSolution.modes, found, x.scaling, sums)


def _by_covariance(x: Field, request: Truncation) -> Any:
    passes, solve = x.passes, functools.partial(eof_math.from_covariance, request)
    cross = functools.partial(products_math.cross, None)
    return _with_pc(
        x,
        passes.evaluate(lambda: passes.call(solve, x.scaling, x.run_pass(cross, whole="samples"))),
    )


def _by_krylov(x: Field, request: Truncation, steps: int) -> tuple[eof_math.Modes, Report]:
    scaling, exact = x.scaling, x.using(np.float64, row_norms=True)
    k, factor = request.count_for(scaling), scaling.cols.factor
    series = not scaling.gaps and costs.in_sample_space(x, min(k, request.count or 10))
    operator = krylov.Operator.from_fields(x, x)
    found, k = krylov.iterate(
        (lambda block: x.left_then_right(block) / scaling.divisor) if series else operator,
        scaling.rows.present if series else factor > 0,
        x, request, k, steps, lambda _: scaling.total_variance, 1e-15 if scaling.gaps else 1e-26,
    )  # fmt: skip
    if series:
        sums = exact.left(found.vectors)
        result = eof_math.from_series(scaling, found.vectors, sums.cols, k, sums.norms)
    elif not scaling.gaps:
        sums = exact.right_then_left(found.vectors * factor[:, None])
        result = eof_math.from_series(scaling, sums.rows, sums.cols[:, :-1], k, sums.norms)
    else:
        image = operator.exactly().image(found.vectors)
        values = np.einsum("ij,i,ij->j", found.vectors, factor, image) * (found.values != 0)
        result = _with_pc(
            x, eof_math.from_image(scaling, values, image, request.positive(values, k))
        )
    return result, Report("krylov", found.residual, found.converged)


def solve(x: Field, request: Truncation, solver: str) -> tuple[Any, Report]:
    """The `Modes`, which are delayed in a lazy call."""

    def attempt(fields: list[Field], name: str, steps: int) -> tuple[Any, Any, Report]:
        (x,) = fields
        k = request.count or (10 if request.fraction else x.scaling.most_modes)
        room = functools.partial(costs.require_room, x.passes.limit, name, k)
        x = replace(x, scaling=x.passes.call(room, x.scaling))
        if name == "krylov":
            found, report = _by_krylov(x, request, steps)
        else:
            found, report = (
                (_by_gram if name == "gram" else _by_covariance)(x, request),
                Report(name),
            )
        return found, found.variance, report

    return choice.solve([x], x.matrix, request, solver, attempt)
