"""The passes of the three MCA solvers, and of the maps that follow."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.matrix import BlockMatrix
from ..numerics import lanczos
from ..numerics.arrays import padded
from ..solvers import choice, costs, krylov, products_math
from ..solvers.choice import Report
from ..solvers.field import Field
from ..solvers.truncation_math import Truncation
from . import eof_passes, mca_math
from .mca_math import Coupled, SingularVectors

_PROBES = 24


def _direct(x: Field, y: Field, joint: BlockMatrix, request: Truncation, name: str) -> Any:
    passes = x.passes

    def build() -> Any:
        if name == "gram":
            sums = [side.run_pass(products_math.gram, whole="cells") for side in (x, y)]
            solve = functools.partial(mca_math.from_grams, request, x.precision)
        else:
            cross = functools.partial(products_math.cross, x.matrix.shape[1])
            sums = [x.beside(y, joint).run_pass(cross, whole="samples")]
            solve = functools.partial(mca_math.from_covariance, request)
        return passes.call(solve, x.scaling, y.scaling, *sums)

    return passes.evaluate(build)


def _estimated_total(operator: krylov.Operator, found: lanczos.Krylov) -> tuple[float, float]:
    """The squared norm of the matrix, and its standard error (Hutchinson 1990).

    Only the remainder, after the modes that were found, is estimated.
    """
    used = operator.y.scaling.cols.factor > 0
    size, probes = int(used.sum()), np.zeros((len(used), _PROBES))
    if size <= _PROBES:
        probes[used] = np.eye(size, _PROBES)
        return float(np.sum(operator(probes) ** 2)), 0.0
    probes[used] = np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES))
    probes -= found.vectors @ (found.vectors.T @ probes)
    image = operator(probes)
    squares = np.einsum("ij,ij->j", image, image)
    return float(found.values.sum() + squares.mean()), float(squares.std(ddof=1) / _PROBES**0.5)


def _by_krylov(
    x: Field, y: Field, joint: BlockMatrix, request: Truncation, steps: int
) -> tuple[Coupled, Report]:
    k, operator = request.count_for(x.scaling, y.scaling), krylov.Operator.from_fields(x, y)
    swapped = x.matrix.shape[1] < y.matrix.shape[1]
    operator = operator.T if swapped else operator
    direct = [
        option for option in costs.options([x, y], joint, Truncation(1), 1)
        if option.name != "krylov" and option.memory <= x.passes.limit and not option.obstacle
    ]  # fmt: skip
    totals: dict[int, tuple[float, float]] = {}

    def total(found: lanczos.Krylov) -> float:
        if not direct:
            totals[0] = _estimated_total(operator, found)
        elif not totals:
            totals[0] = (
                _direct(x, y, joint, Truncation(1), min(direct, key=lambda o: o.cost).name).total,
                0.0,
            )
        return totals[0][0]

    found, k = krylov.iterate(
        lambda block: operator.T(operator(block)), operator.y.scaling.cols.factor > 0,
        operator.y, request, k, steps, total, 1e-28,
    )  # fmt: skip
    if not totals:
        total(found)
    u, values, turn = np.linalg.svd(operator.exactly()(found.vectors), full_matrices=False)
    live = mca_math.live_count(values)
    halves = [SingularVectors(u[:, :live]), SingularVectors(found.vectors @ turn[:live].T)][
        :: -1 if swapped else 1
    ]
    report = Report("krylov", found.residual, found.converged, {"total_error": totals[0][1]})
    return Coupled(padded(values[:live], k), totals[0][0], halves[0], halves[1]), report


def solve(
    x: Field, y: Field, joint: BlockMatrix, request: Truncation, solver: str
) -> tuple[Any, Report]:
    """The outputs by name, which are delayed in a lazy call."""
    passes = x.passes

    def attempt(fields: list[Field], name: str, steps: int) -> tuple[Any, Any, Report]:
        x, y = fields
        k = request.count or (10 if request.fraction else request.count_for(x.scaling, y.scaling))
        room = functools.partial(costs.require_room, passes.limit, name, k)
        x, y = (
            replace(a, scaling=passes.call(room, a.scaling, b.scaling)) for a, b in ((x, y), (y, x))
        )
        if name == "krylov":
            found, report = _by_krylov(x, y, joint, request, steps)
        else:
            found, report = _direct(x, y, joint, request, name), Report(name)
        return found, found.values, report

    found, report = choice.solve([x, y], joint, request, solver, attempt)
    halves, k = (found.x, found.y), passes.call(len, found.values)
    scores = [
        (half.scores if report.solver == "gram" else eof_passes.scores(side, half.vectors)).values
        for side, half in zip((x, y), halves, strict=True)
    ]

    def maps(side: Field, half: Any, own: Any, other: Any) -> Any:
        series = passes.call(mca_math.series_for_maps, side.scaling, half, own, other)
        sums = passes.evaluate(lambda: side.run_pass(products_math.counted_left, series))
        return passes.call(mca_math.side_outputs, side.scaling, half, k, own, series, sums)

    sides = maps(x, halves[0], *scores), maps(y, halves[1], *scores[::-1])
    return passes.call(mca_math.outputs, found, x.scaling.rules.center, *sides), report
