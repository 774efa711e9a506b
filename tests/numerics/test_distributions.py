import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fbm_jax.numerics.distributions import (
    FEWEST_DF,
    chi_square_score,
    chi_square_tail,
    student_cdf,
    student_score,
)


@pytest.mark.parametrize("df", [5, 100, 10**6])
def test_fast_distribution_functions(df):
    p = np.linspace(1e-4, 1 - 1e-4, 200)[None]
    assert_allclose(student_cdf(stats.t.ppf(p, df), np.array([df])), p, atol=3e-6, rtol=0)
    assert_allclose(chi_square_tail(stats.chi2.isf(p, df), np.array([df])), p, atol=3e-6, rtol=0)


@pytest.mark.parametrize("df", [FEWEST_DF, 7, 30, 99, 100, 5000])
def test_scores_are_the_normal_deviates_of_the_same_probability(df):
    z = np.linspace(-3.3, 3.3, 133)
    p, df = stats.norm.cdf(z), np.array(float(df))
    assert_allclose(student_score(stats.t.ppf(p, df), df), z, atol=0.005, rtol=0)
    assert_allclose(
        chi_square_score(np.log(stats.chi2.ppf(p, df) / df), df), z, atol=0.04 / (df / 2) ** 1.5, rtol=0
    )
