"""Student's p-value, whichever way it is found."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from xmulstat.numerics.student import student_pvalue


def test_the_pvalue_is_the_incomplete_beta_function():
    cor = np.concatenate([[0, 1], np.geomspace(1e-9, 0.99, 300), -np.linspace(0.3, 0.62, 100)])
    dof = np.array([7, 99, 100, 100.5, 150, 1798, 1e5, 1e7])[:, None]
    expected = special.betaincc(0.5, dof / 2, cor**2)
    # A relative error of r of 1e-16 is magnified by t², which is up to 1,400 before p underflows.
    assert_allclose(student_pvalue(cor, dof), expected, rtol=1e-12, atol=1e-300)


def test_it_is_nan_without_a_correlation_or_degrees_of_freedom():
    assert np.isnan(student_pvalue(np.array([np.nan, 0.5]), np.array([200, 0]))).all()
