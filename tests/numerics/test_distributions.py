import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fbm_jax.numerics.distributions import chi_square_tail, student_cdf


@pytest.mark.parametrize("df", [5, 100, 10**6])
def test_fast_distribution_functions(df):
    p = np.linspace(1e-4, 1 - 1e-4, 200)[None]
    assert_allclose(student_cdf(stats.t.ppf(p, df), np.array([df])), p, atol=3e-6, rtol=0)
    assert_allclose(chi_square_tail(stats.chi2.isf(p, df), np.array([df])), p, atol=3e-6, rtol=0)
