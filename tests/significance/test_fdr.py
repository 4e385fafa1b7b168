"""`fdr` against the definition of a q-value."""

import numpy as np
import pytest
from support import close, field, index, nothing_computes


def qvalues_by_definition(pvalues, method):
    """The least m·p / rank(p) over all p at least as large, and at most 1."""
    n_tests = len(pvalues)
    factor = n_tests
    if method == "by":
        factor *= np.sum(1 / np.arange(1, n_tests + 1))
    rates = np.array([factor * p / np.sum(pvalues <= p) for p in pvalues])
    return [min(1, rates[pvalues >= p].min()) for p in pvalues]


@pytest.mark.parametrize("method", ["bh", "by"])
def test_fdr_follows_its_definition(method):
    maps = field(gaps=0.1).mulstat.cor(index(field(seed=4)))
    expected = qvalues_by_definition(maps.pvalue.values[np.isfinite(maps.pvalue)], method)
    with nothing_computes():
        qvalue = maps.chunk(lat=2).mulstat.fdr(method).qvalue
    close(qvalue.values[np.isfinite(qvalue)], expected)


def test_fdr_families():
    maps = field().to_dataset().mulstat.cor(index(field()), lags=1)
    each_map_a_family = maps.mulstat.fdr(dim=["lat", "lon"])
    one_map = maps.sel(lag=1).mulstat.fdr()
    close(each_map_a_family.t_qvalue.sel(lag=1), one_map.t_qvalue)
