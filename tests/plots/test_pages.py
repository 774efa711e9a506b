from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

Y = fbm.simulate(120, 0.7, sigma=0.1, size=3, seed=0)
DATED = pd.Series(np.exp(Y[0]), pd.date_range("2020-01-01", periods=121, tz="UTC"), name=r"$\bad{$")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("make", "panels"),
    [
        (lambda: fbm.fit(DATED, kind="prices"), 6),
        (lambda: fbm.fit(np.where(np.arange(120) == 9, np.nan, np.diff(Y[0])), 0.7, kind="increments"), 6),
        (lambda: fbm.fit(Y, pool=0, times=np.arange(121) ** 1.1, exog=np.arange(121) > 9), 6),
        (lambda: fbm.fit(Y), 2),
        (lambda: fbm.rolling(DATED, 60, step=10, kind="prices"), 1),
        (lambda: fbm.posterior(Y[0], noise=True), 4),
        (lambda: fbm.posterior(fbm.datasets.load("gdp"), kind="prices"), 3),
        (lambda: fbm.fit(np.diff(Y[0]), kind="increments", ar=1, seasonal=4, trend=True, method="reml"), 6),
    ],
)
def test_overviews_have_labelled_axes_and_nothing_collides(make, panels):
    figure = make().plot()
    figure.canvas.draw()
    assert len(figure.axes) == panels
    for ax in figure.axes:
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        low, high = ax.get_xlim()
        ticks = [one for one in ax.get_xticklabels(which="both") if low <= one.get_position()[0] <= high]
        boxes = [one.get_window_extent() for one in ticks if one.get_text()]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        if legend := ax.get_legend():
            covered = [*figure.axes, ax.xaxis.label]
            assert not any(legend.get_window_extent().overlaps(one.get_window_extent()) for one in covered)


def test_prices_go_on_a_log_axis():
    assert fbm.fit(DATED, kind="prices").plot().axes[0].get_yscale() == "log"
    assert fbm.fit(Y[0]).plot().axes[0].get_yscale() == "linear"


@pytest.mark.parametrize("plot", [fbm.plots.periodogram, fbm.plots.msd])
def test_the_model_curve_follows_the_data_on_the_callers_axes(plot):
    y, ax = fbm.simulate(50_000, 0.3, sigma=3, dt=0.1, seed=0), plt.subplots()[1]
    assert plot(fbm.fit(y, dt=0.1), ax) is ax
    (x, data), model = ax.lines[0].get_data(), ax.lines[1].get_data()
    precise = slice(-6, None) if plot is fbm.plots.periodogram else slice(6)
    assert_allclose(data[precise], np.interp(x, *model)[precise], rtol=0.08)
