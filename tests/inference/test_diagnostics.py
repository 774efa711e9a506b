import numpy as np
import pytest
from rates import assert_rate

import fbm_jax as fbm


@pytest.mark.slow
def test_diagnostics_reject_five_percent_of_true_series():
    tests = fbm.fit(fbm.simulate(300, np.linspace(0.2, 0.85, 1500), seed=0)).diagnostics()
    for test in tests:
        assert_rate(test.pvalue < 0.05, 0.05)
    # The p-values are asymptotic, so together they reject too often. docs/accuracy.md has 7% at N = 100.
    assert_rate(tests.pvalue < 0.05, 0.05, over=0.005)
