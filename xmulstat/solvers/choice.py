"""What each solver would cost, and which of them fit in memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..engine import resources
from ..errors import MemoryLimitError, MulstatValueError, warn
from .costs import Option, Size, gap_bytes, options
from .field import Field
from .truncation_math import Truncation

T = TypeVar("T")

SOLVERS = ("auto", "covariance", "gram", "krylov")
MOST_STEPS = 200
# Smaller fields gain too little from float32 products to give up any digit for them.
_SINGLE_VALUES = 4_000_000


@dataclass
class Report:
    """What the model's attributes say of the solver."""

    solver: str
    residual: float = 0.0
    converged: bool = True
    more: dict[str, Any] = field(default_factory=dict)


def ranked(
    fields: list[Field], joint: Any, request: Truncation, k: int, solver: str
) -> list[Option]:
    """The solvers that may be used and that fit, the cheapest first."""
    passes, everything = fields[0].passes, request.count is None and request.fraction is None
    direct_only = "compute=False" if passes.lazy else "spectrum=True" if request.spectrum else ""
    if solver == "krylov" and direct_only:
        raise MulstatValueError(
            f"{direct_only} needs a direct solver, not solver='krylov'. Leave solver='auto'."
        )
    allowed = [o for o in options(fields, joint, request, k) if solver in ("auto", o.name)]
    allowed = [
        o
        for o in allowed
        if o.name != "krylov" or not (direct_only or (everything and solver == "auto"))
    ]
    fitting = [o for o in allowed if o.memory <= passes.limit and not o.obstacle]
    if fitting:
        return sorted(fitting, key=lambda option: option.cost)
    sizes = [Size.from_field(f) for f in fields]
    needs = "; ".join(
        f"solver={o.name!r} " + (o.obstacle or f"needs {resources.format_bytes(o.memory)}")
        for o in allowed
    )
    remedy = "Ask for fewer modes, or coarsen the grid"
    if gap_bytes(sizes) > passes.limit / 2:
        gaps = sum(s.gaps for s in sizes)
        remedy = f"The cause is the {gaps:,} cells with gaps: use missing='fill' or 'drop'"
    elif direct_only or solver != "auto":
        remedy = f"Leave out {direct_only or 'solver='} so that the Krylov solver can run"
    shapes = " and ".join(f"{s.n:,} samples × {s.cells:,} cells" for s in sizes)
    raise MemoryLimitError(
        f"No solver for {shapes} fits memory_limit, {resources.format_bytes(passes.limit)}: "
        f"{needs}. {remedy}, or raise the limit with xmulstat.set_options(memory_limit=...)."
    )


def tolerance(x: Field) -> float:
    """The relative residual at which iteration stops. Eigenvalues err by about its square."""
    return 1e-6 if x.dtype == np.float32 else 1e-10


def in_single_precision(fields: list[Field], request: Truncation) -> bool:
    if fields[0].passes.lazy or request.needs_spectrum or request.count is None:
        return False
    return sum(math.prod(f.matrix.shape) for f in fields) >= _SINGLE_VALUES and all(
        f.matrix.itemsize == 4 and 1e-9 < f.scaling.cols.factor.max() < 1e9 for f in fields
    )


def solve(
    fields: list[Field],
    joint: Any,
    request: Truncation,
    solver: str,
    attempt: Callable[[list[Field], str, int], tuple[T, np.ndarray, Report]],
) -> tuple[T, Report]:
    """Run ``attempt(fields, solver, most steps)`` until its eigenvalues can be trusted."""
    lazy = fields[0].passes.lazy
    k = request.count or 0 if lazy else request.count_for(*(f.scaling for f in fields))
    k = min(k, 10) if request.fraction else k
    single = in_single_precision(fields, request)
    tried: set[str] = set()
    while True:
        fields = [f.using(np.float32 if single else np.float64) for f in fields]
        choices = [o for o in ranked(fields, joint, request, k, solver) if o.name not in tried]
        if len(fields) > 1 and len(choices) > 1:
            # Only a direct solver knows the total squared covariance exactly.
            choices = [o for o in choices if o.name != "krylov"]
        best, *others = choices
        steps = (
            MOST_STEPS
            if not others
            else int(np.clip(12 * others[0].cost / (best.cost + 1), 14, MOST_STEPS))
        )
        found, values, report = attempt(fields, best.name, steps)
        if lazy:
            return found, report
        spread = values[-1] / values[0] if values[0] > 0 else 1
        if single and spread < 1e-3:
            single = False
        elif not report.converged and others:
            tried.add(best.name)
        elif best.name == "gram" and spread ** len(fields) < 1e-7 and _graded(fields) and not tried:
            # A Gram matrix adds small cells to large ones, and the small ones' modes drown.
            rest = [o for o in options(fields, joint, request, k) if o.name != "gram"]
            usable = [o for o in rest if o.memory <= fields[0].passes.limit and not o.obstacle]
            usable = [o for o in usable if o.name != "krylov" or not request.spectrum]
            if not usable or (len(fields) == 1 and k == fields[0].scaling.most_modes):
                return found, report
            solver, tried = min(usable, key=lambda option: option.cost).name, {"gram"}
        else:
            break
    if not report.converged:
        warn(
            f"The Krylov solver stopped after {steps} steps with a residual of "
            f"{report.residual:.1e}: the spectrum is too flat. Treat the last modes with care, or "
            "allow a direct solver with solver='auto' and a higher memory_limit."
        )
    return found, report


def _graded(fields: list[Field]) -> bool:
    factors = [f.scaling.cols.factor for f in fields]
    return any(factor[factor > 0].min() < 1e-3 * factor.max() for factor in factors)
