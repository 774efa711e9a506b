import matplotlib.pyplot as plt
import numpy as np
import pytest
from gridded import STATIONARY, TREND, sea
from numpy.testing import assert_array_equal

import fbm_jax as fbm

SEA = sea()
WARMING = SEA + 0.1 * np.arange(120)[:, None, None] * (SEA.lon.data == 5)
RESULT = fbm.fit_dataset(WARMING, level=None, fdr=1e-4, **TREND)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_north_is_up_and_dots_mark_the_trends(order):
    hurst, _, trend = fbm.plots.maps(RESULT.transpose(*order)).axes[:3]
    assert (hurst.get_xlabel(), hurst.get_ylabel()) == ("lon", "lat")
    assert_array_equal(hurst.collections[0].get_array().filled(np.nan), RESULT.hurst.sortby("lat"))
    assert trend.lines[0].get_xydata().tolist() == [[5, 40], [5, 50], [5, 60]]
    assert sum(trend.collections[0].get_clim()) == 0


def test_one_dimension_gets_points():
    every, marked = fbm.plots.maps(RESULT.isel(lat=[1])).axes[2].lines
    assert_array_equal(every.get_ydata(), RESULT.trend[1])
    assert marked.get_xdata().tolist() == [5]


def test_names_label_the_ticks():
    ax = fbm.plots.maps(RESULT.assign_coords(lon=list("dcba"))).axes[0]
    assert [(tick.get_position()[0], tick.get_text()) for tick in ax.get_xticklabels()] == [
        *enumerate("dcba")
    ]


def test_what_a_pool_shares_fills_its_cells():
    pooled = fbm.fit_dataset(SEA, pool="lon", level=None, method="reml", **STATIONARY)
    drawn = fbm.plots.maps(pooled).axes[0].collections[0].get_array()
    assert_array_equal(drawn[:, 2], pooled.hurst[::-1])


@pytest.mark.parametrize(
    ("dataset", "message"), [(RESULT.expand_dims(depth=2), "there are 3"), (SEA.to_dataset(), "of a fit")]
)
def test_what_cannot_be_mapped(dataset, message):
    with pytest.raises(fbm.InputError, match=message):
        fbm.plots.maps(dataset)


def test_crosses_mark_the_cells_that_the_checks_reject():
    misfit = RESULT.misfit.copy(data=np.full((3, 4), "", "U12"))
    misfit[0, 1], misfit[2, 3] = "cycle", "unchecked"
    ax = fbm.plots.maps(RESULT.assign(misfit=misfit)).axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[5, 60]]
