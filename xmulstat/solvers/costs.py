"""What each solver would cost in operations and in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine import resources
from ..errors import MemoryLimitError
from ..numerics import lanczos, regression
from ..preprocessing.scaling_math import Scaling
from .field import Field
from .truncation_math import Truncation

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
    def from_field(cls, x: Field) -> "Size":
        n, p = x.matrix.shape
        if x.passes.lazy:
            return cls(n, p, p, 0)
        return cls(n, p, int(np.sum(x.scaling.cols.std > 0)), x.scaling.gaps)


@dataclass(frozen=True)
class Option:
    """`cost` counts float64 operations. `obstacle` says why the chunks rule the solver out."""

    name: str
    cost: float
    memory: float
    obstacle: str = ""


def _dense_solve(size: int, request: Truncation, k: int) -> float:
    by_iteration = 90 * lanczos.block_width(k) * size**2
    return 6 * size**3 if request.needs_spectrum else min(4 * size**3, by_iteration)


def gap_bytes(sizes: list[Size]) -> float:
    return 32 * sizes[0].gaps * sizes[-1].gaps + sum(32 * s.n * s.gaps for s in sizes)


def in_sample_space(x: Field, k: int) -> bool:
    """Whether the Krylov basis of a field without gaps should hold series, not maps."""
    n, p = x.matrix.shape
    maps_fit = (
        x.matrix.has_room_for("samples") and 24 * 8 * p * lanczos.block_width(k) <= x.passes.limit
    )
    if x.matrix.blocks is None and maps_fit != x.matrix.has_room_for("cells"):
        return not maps_fit
    return n <= p


def options(fields: list[Field], joint: Any, request: Truncation, k: int) -> list[Option]:
    """The three solvers, for one field or for two whose cells stand side by side in `joint`."""
    sizes, x = [Size.from_field(f) for f in fields], fields[0]
    a, b, n, width = sizes[0], sizes[-1], sizes[0].n, lanczos.block_width(k)
    speed, values = 8 / np.dtype(x.dtype).itemsize, sum(n * s.active for s in sizes)
    read = values * (_READ if x.matrix.blocks is not None else _STREAM)

    def obstacle(matrix: Any, whole: str, cut: str) -> str:
        size = resources.format_bytes(3 * matrix.task_bytes(whole))
        return "" if matrix.has_room_for(whole) else f"needs {size} to join the chunks along {cut}"

    def idle(matrix: Any, whole: str) -> float:
        """How much longer a pass takes when it has fewer tasks than a cluster has threads."""
        if (cluster := x.passes.cluster) is None or matrix.blocks is not None:
            return 1
        return max(sum(cluster.nthreads().values()) * matrix.task_bytes(whole) / matrix.nbytes, 1)

    reduced = n + max(a.gaps, b.gaps)
    gram = Option(
        "gram",
        (n * values / speed + read) * idle(x.matrix, "cells") + read + 2 * n * a.gaps * b.gaps
        + _dense_solve(reduced, request, k),
        (48 + 8 * (len(fields) - 1)) * n**2 + gap_bytes(sizes),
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
        8 * width * ((6 if series else 12) * length + 8 * n) + gap_bytes(sizes),
    )
    return [gram, covariance, krylov]


def require_room(limit: int, name: str, k: int, *scalings: Scaling) -> Scaling:
    """Refuse gaps that a lazy call could not foresee, and normal matrices that cannot fit."""
    sizes = [Size(len(s.rows.present), len(s.kept), len(s.kept), s.gaps) for s in scalings]
    normal = 24 * sizes[0].n * regression.packed_size(k) * any(s.gaps for s in sizes)
    if (size := max(normal, gap_bytes(sizes) * (name == "gram"))) > limit:
        raise MemoryLimitError(
            f"{k} modes with gaps in {sum(s.gaps for s in sizes):,} cells need "
            f"{resources.format_bytes(size)}, but memory_limit is {resources.format_bytes(limit)}. "
            "Use missing='fill' or 'drop', ask for fewer modes, or raise the limit."
        )
    return scalings[0]
