import numpy as np
import pytest

import fbm_jax as fbm

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")


@pytest.mark.slow
def test_diagnostics_reject_five_percent_of_true_series():
    tests = fbm.fit(fbm.simulate(300, np.linspace(0.2, 0.85, 1500), seed=0)).diagnostics()
    for pvalues in (tests.pvalue, *(test.pvalue for test in tests)):
        assert 0.03 <= np.mean(pvalues < 0.05) <= 0.075
