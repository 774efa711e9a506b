import numpy as np
import pandas as pd
from scipy import signal

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


def test_summary_says_when_the_model_does_not_fit():
    x = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=4000))
    result = fbm.fit(x, kind="increments")
    assert result.diagnostics().correlation.pvalue < 1e-6
    assert "does not fit" in result.summary()
    assert "no evidence against" in fbm.fit(Y).summary()
    rng = np.random.default_rng(1)
    assert fbm.fit(rng.standard_t(4, 2000), kind="increments").diagnostics().normality.pvalue < 1e-6
    assert (
        fbm.fit(rng.normal(size=2000) * np.linspace(1, 2, 2000), kind="increments")
        .diagnostics()
        .variance.pvalue
        < 1e-6
    )


def test_names_stay_text_in_summaries():
    summary = fbm.fit(pd.Series(Y, name="<b>\x1b[31m")).summary()
    assert "<b>" not in summary._repr_html_()
    assert "&lt;b&gt;" in summary._repr_html_()
    assert "\x1b" not in summary
