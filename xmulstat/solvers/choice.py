"""What each solver would cost, and which of them fit in memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..engine import resources
from ..engine.field import Field
from ..errors import MemoryLimitError, MulstatValueError, warn
from ..numerics import eigen, regression
from ..numerics.anomalies import Scaling
from ..numerics.modes import Request

T = TypeVar("T")

SOLVERS = ("auto", "covariance", "gram", "krylov")
MOST_STEPS = 200
# Smaller fields gain too little from float32 products to give up any digit for them.
_SINGLE_VALUES = 4_000_000
# The cost of reading one value, in float64 operations: from memory, and through dask.
_READ, _STREAM = 60, 600


@dataclass(frozen=True)
class Size:
    """A field as the solvers see it. A lazy call knows only its shape."""

    n: int
    cells: int
    active: int
    gaps: int

    @classmethod
    def of(cls, x: Field) -> "Size":
        n, p = x.matrix.shape
        if x.passes.lazy:
            return cls(n, p, p, 0)
        return cls(n, p, int(np.sum(x.scaling.cols.spread > 0)), x.scaling.gaps)


@dataclass(frozen=True)
class Option:
    """`cost` counts float64 operations. `obstacle` says why the chunks rule the solver out."""

    name: str
    cost: float
    memory: float
    obstacle: str = ""


@dataclass
class Report:
    """What the model's attributes say of the solver."""

    solver: str
    residual: float = 0.0
    converged: bool = True
    more: dict[str, Any] = field(default_factory=dict)


def _dense_solve(size: int, request: Request, k: int) -> float:
    by_iteration = 90 * eigen.block_width(k) * size**2
    return 6 * size**3 if request.needs_spectrum else min(4 * size**3, by_iteration)


def _gap_bytes(sizes: list[Size]) -> float:
    return 32 * sizes[0].gaps * sizes[-1].gaps + sum(32 * s.n * s.gaps for s in sizes)


def in_sample_space(x: Field, k: int) -> bool:
    """Whether the Krylov basis of a field without gaps should hold series, not maps."""
    n, p = x.matrix.shape
    maps_fit = (
        x.matrix.has_room_for("samples") and 24 * 8 * p * eigen.block_width(k) <= x.passes.limit
    )
    if x.matrix.panel is None and maps_fit != x.matrix.has_room_for("cells"):
        return not maps_fit
    return n <= p


def options(fields: list[Field], joint: Any, request: Request, k: int) -> list[Option]:
    """The three solvers, for one field or for two whose cells stand side by side in `joint`."""
    sizes, x = [Size.of(f) for f in fields], fields[0]
    a, b, n, width = sizes[0], sizes[-1], sizes[0].n, eigen.block_width(k)
    speed, values = 8 / np.dtype(x.dtype).itemsize, sum(n * s.active for s in sizes)
    read = values * (_READ if x.matrix.panel is not None else _STREAM)

    def obstacle(matrix: Any, whole: str, cut: str) -> str:
        size = resources.format_bytes(3 * matrix.task_bytes(whole))
        return "" if matrix.has_room_for(whole) else f"needs {size} to join the chunks along {cut}"

    def idle(matrix: Any, whole: str) -> float:
        """How much longer a pass takes when it has fewer tasks than a cluster has threads."""
        if (cluster := x.passes.cluster) is None or matrix.panel is not None:
            return 1
        return max(sum(cluster.nthreads().values()) * matrix.task_bytes(whole) / matrix.nbytes, 1)

    reduced = n + max(a.gaps, b.gaps)
    gram = Option(
        "gram",
        (n * values / speed + read) * idle(x.matrix, "cells") + read + 2 * n * a.gaps * b.gaps
        + _dense_solve(reduced, request, k),
        (48 + 8 * (len(fields) - 1)) * n**2 + _gap_bytes(sizes),
        max(obstacle(f.matrix, "cells", "the samples") for f in fields),
    )  # fmt: skip
    pairs = a.active * b.active * len(fields)
    covariance = Option(
        "covariance",
        (n * pairs / speed + n * a.gaps * b.gaps / 2 + read) * idle(joint, "samples") + read
        + _dense_solve(min(a.active, b.active), request, k),
        48 * a.active * b.active + 24 * a.gaps * b.gaps,
        obstacle(joint, "samples", "the cells"),
    )  # fmt: skip
    series = len(fields) == 1 and not a.gaps and in_sample_space(x, k)
    fused = len(fields) == 1 and x.matrix.has_room_for("cells" if series else "samples")
    # Thin products run at half the speed of square ones, and maps are costly to orthogonalise.
    step = 8 * width * values * (2 if a.gaps or b.gaps else 1) / speed + read * (1 if fused else 2)
    length = max(s.cells for s in sizes)
    step += 40 * width**2 * (n if series else length)
    krylov = Option(
        "krylov",
        (8 if speed > 1 else 11) * step + read + 3 * n * a.gaps * b.gaps,
        8 * width * ((6 if series else 12) * length + 8 * n) + _gap_bytes(sizes),
    )
    return [gram, covariance, krylov]


def ranked(fields: list[Field], joint: Any, request: Request, k: int, solver: str) -> list[Option]:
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
    sizes = [Size.of(f) for f in fields]
    needs = "; ".join(
        f"solver={o.name!r} " + (o.obstacle or f"needs {resources.format_bytes(o.memory)}")
        for o in allowed
    )
    remedy = "Ask for fewer modes, or coarsen the grid"
    if _gap_bytes(sizes) > passes.limit / 2:
        gaps = sum(s.gaps for s in sizes)
        remedy = f"The cause is the {gaps:,} cells with gaps: use missing='fill' or 'drop'"
    elif direct_only or solver != "auto":
        remedy = f"Leave out {direct_only or 'solver='} so that the Krylov solver can run"
    shapes = " and ".join(f"{s.n:,} samples × {s.cells:,} cells" for s in sizes)
    raise MemoryLimitError(
        f"No solver for {shapes} fits memory_limit, {resources.format_bytes(passes.limit)}: "
        f"{needs}. {remedy}, or raise the limit with xmulstat.set_options(memory_limit=...)."
    )


def require_room(limit: int, name: str, k: int, *scalings: Scaling) -> Scaling:
    """Refuse gaps that a lazy call could not foresee, and normal matrices that cannot fit."""
    sizes = [Size(len(s.rows.present), len(s.kept), len(s.kept), s.gaps) for s in scalings]
    normal = 24 * sizes[0].n * regression.packed_size(k) * any(s.gaps for s in sizes)
    if (size := max(normal, _gap_bytes(sizes) * (name == "gram"))) > limit:
        raise MemoryLimitError(
            f"{k} modes with gaps in {sum(s.gaps for s in sizes):,} cells need "
            f"{resources.format_bytes(size)}, but memory_limit is {resources.format_bytes(limit)}. "
            "Use missing='fill' or 'drop', ask for fewer modes, or raise the limit."
        )
    return scalings[0]


def tolerance(x: Field) -> float:
    """The relative residual at which iteration stops. Eigenvalues err by about its square."""
    return 1e-6 if x.dtype == np.float32 else 1e-10


def in_single_precision(fields: list[Field], request: Request) -> bool:
    if fields[0].passes.lazy or request.needs_spectrum or request.count is None:
        return False
    return sum(math.prod(f.matrix.shape) for f in fields) >= _SINGLE_VALUES and all(
        f.matrix.itemsize == 4 and 1e-9 < f.scaling.cols.factor.max() < 1e9 for f in fields
    )


def solve(
    fields: list[Field],
    joint: Any,
    request: Request,
    solver: str,
    attempt: Callable[[list[Field], str, int], tuple[T, np.ndarray, Report]],
) -> tuple[T, Report]:
    """Run ``attempt(fields, solver, most steps)`` until its eigenvalues can be trusted."""
    lazy = fields[0].passes.lazy
    k = request.count or 0 if lazy else request.of(*(f.scaling for f in fields))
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
