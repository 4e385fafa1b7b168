"""Student's test of a correlation: its p-value and its critical value."""

import numpy as np

from .arrays import Array

# scipy's function costs as much as summing 300 samples, so long series take a quicker way. That is
# exact to rounding from this many degrees of freedom on, and up to this r².
_LEAST_DOF_FOR_SERIES = 100
_MOST_R_SQUARED_FOR_SERIES = 0.35
# Fewer values than this do not repay the series' many small steps.
_LEAST_VALUES_FOR_SERIES = 500
_N_TERMS = 9


def unexplained_fraction(cor: Array) -> Array:
    """1 - r², in the factored form that keeps its digits near |r| = 1."""
    return (1 - cor) * (1 + cor)


def _series_coefficients() -> list[float]:
    """The c[n] of (sinh(s/2) / (s/2))^(-1/2) = Σ c[n]·s^(2n), by the rule for a series' power."""
    of_sinh = [1.0]
    for n in range(1, _N_TERMS):
        of_sinh.append(of_sinh[-1] / (4 * (2 * n) * (2 * n + 1)))
    c = [1.0]
    for n in range(1, _N_TERMS):
        c.append(sum((k / 2 - n) * of_sinh[k] * c[n - k] for k in range(1, n + 1)) / n)
    return c


def _pvalue_by_series(r_squared: Array, dof: Array) -> Array:
    """The p-value for many degrees of freedom (DiDonato and Morris 1992).

    With s = -ln(1 - r²) and T = dof/2 - 1/4, the density of s is proportional to
    exp(-T·s)·s^(-1/2)·Σ c[n]·s^(2n). The integral of each term from the observed s on is an
    incomplete gamma function. p is their sum, over the same sum from s = 0.
    """
    from scipy.special import erfc

    inverse_rate = 1 / (dof / 2 - 0.25)
    s = -np.log1p(-r_squared)
    u = s / inverse_rate
    # Γ(k + 1/2, u) and Γ(k + 1/2), both over √π·T^k. Γ(a + 1, u) = a·Γ(a, u) + u^a·exp(-u).
    tail = erfc(np.sqrt(u))
    whole = np.ones_like(tail)
    edge = np.exp(-u) * np.sqrt(u / np.pi) * inverse_rate
    tail_sum = tail.copy()
    whole_sum = whole.copy()
    for n, coefficient in enumerate(_series_coefficients()[1:]):
        for k in (2 * n, 2 * n + 1):
            factor = (k + 0.5) * inverse_rate
            tail *= factor
            tail += edge
            whole *= factor
            edge *= s
        tail_sum += coefficient * tail
        whole_sum += coefficient * whole
    return tail_sum / whole_sum


def student_pvalue(cor: Array, dof: Array) -> Array:
    """The two-sided p-value of t = r·√(dof / (1 - r²)), or NaN without degrees of freedom."""
    from scipy.special import stdtr

    cor, dof = np.broadcast_arrays(cor, dof)
    pvalue = np.full(cor.shape, np.nan)
    by_series = (dof >= _LEAST_DOF_FOR_SERIES) & (cor * cor <= _MOST_R_SQUARED_FOR_SERIES)
    by_scipy = (dof > 0) & ~np.isnan(cor)
    if np.count_nonzero(by_series) >= _LEAST_VALUES_FOR_SERIES:
        pvalue[by_series] = _pvalue_by_series(cor[by_series] ** 2, dof[by_series])
        by_scipy &= ~by_series
    with np.errstate(divide="ignore"):
        t = np.abs(cor[by_scipy]) * np.sqrt(dof[by_scipy] / unexplained_fraction(cor[by_scipy]))
    pvalue[by_scipy] = 2 * stdtr(dof[by_scipy], -t)
    return pvalue


def critical_correlation(alpha: float, dof: Array) -> Array:
    """The |r| whose p-value is `alpha`: 1 / √(1 + dof / t²), where t is Student's quantile."""
    from scipy.special import stdtrit

    # The quantile is slow to find, and most cells have the same degrees of freedom.
    distinct_dof, inverse = np.unique(np.where(dof > 0, dof, np.nan), return_inverse=True)
    t = -stdtrit(distinct_dof, alpha / 2)
    critical = 1 / np.sqrt(1 + distinct_dof / t / t)
    return critical[inverse].reshape(dof.shape)
