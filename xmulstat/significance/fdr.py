"""Control of the false discovery rate."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from .. import checks
from ..engine import driver
from ..engine.steps import Step
from ..errors import MulstatValueError
from ..labels import inputs, results
from ..labels.inputs import Dim
from ..numerics.arrays import Array, Dims, Sizes
from ..numerics.blocks import Block


@checks.public
def fdr(result: xr.Dataset, method: Literal["bh", "by"] = "bh", dim: Dim = None) -> xr.Dataset:
    """Add `qvalue`: the least false discovery rate at which each cell is significant.

    Parameters
    ----------
    result : Dataset
        A result of `cor` or `cor_test`. Cells whose `pvalue` is NaN do not count.
    method : {"bh", "by"}
        Benjamini and Hochberg's rule, or Benjamini and Yekutieli's, which holds under any
        dependence among the cells.
    dim : str or list of str, optional
        The dimensions of one family of tests, such as those of a map. By default all of them,
        lags and groups included. Each variable of a Dataset is a family of its own.

    Examples
    --------
    >>> maps = sst.mulstat.cor(soi).mulstat.fdr()
    >>> bool((maps.qvalue < 0.05).sum() < (maps.pvalue < 0.05).sum())
    True
    """
    results.kind_of(result, "fdr()", ("cor",))
    checks.choice("method", method, ("bh", "by"))
    named = tuple(result.dims) if dim is None else inputs.dim_names(dim)
    if unknown := [d for d in named if d not in result.dims]:
        raise MulstatValueError(
            f"There is no dimension {unknown[0]!r}: the result has {tuple(result.dims)}."
        )
    added = {}
    for name in results.list_attribute(result, "variables") or [None]:
        pvalue = results.required_variable(result, results.prefixed(name, "pvalue"))
        family, others = (
            tuple(d for d in pvalue.dims if (d in named) == flag) for flag in (True, False)
        )
        new = {d: pvalue.sizes[d] for d in family}
        found = driver.map_blocks(
            Step(FalseDiscovery(family, others, method), (inputs.operand(pvalue),), new), others
        )
        qvalue = results.output(
            found.dims, found.data, "p-value adjusted for the false discovery rate"
        )
        added[results.prefixed(name, "qvalue")] = qvalue.transpose(*pvalue.dims)
    return result.assign(added).assign_attrs(fdr_method=method)


@dataclass(frozen=True)
class FalseDiscovery:
    """q-values within each family of tests, which lies along `family`."""

    family: Dims
    others: Dims
    method: str

    def __call__(self, sizes: Sizes, pvalue: Block) -> Array:
        from scipy.stats import false_discovery_control

        tests = math.prod(sizes[d] for d in self.family)
        values = np.array(pvalue.on(self.family + self.others), np.float64).reshape(tests, -1)
        for column in values.T:
            if (valid := np.isfinite(column)).any():
                column[valid] = false_discovery_control(column[valid], method=self.method)
        return values
