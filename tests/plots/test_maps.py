import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cartopy.crs import PlateCarree, Robinson
from gridded import STATIONARY, TREND, sea
from numpy.testing import assert_allclose, assert_array_equal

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
    assert sum(hurst.collections[0].get_clim()) == pytest.approx(1)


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


def test_squares_mark_the_cells_that_the_checks_reject():
    misfit = RESULT.misfit.copy(data=np.full((3, 4), "", "U12"))
    misfit[0, 1], misfit[2, 3] = "cycle", "unchecked"
    ax = fbm.plots.maps(RESULT.assign(misfit=misfit)).axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[5, 60]]


def test_the_colours_of_hurst_stay_in_its_range_and_no_boundary_fit_is_thinned_out():
    shape, dims = (200, 300), ("lat", "lon")
    hurst, status = np.full(shape, 0.6), np.full(shape, "ok", "U8")
    hurst[101, 203], status[101, 203] = 0.999, "boundary"
    ax = fbm.plots.field_map(xr.Dataset({"hurst": (dims, hurst), "status": (dims, status)}))
    assert ax.collections[0].get_clim() == pytest.approx((0.001, 0.999))
    (marks,) = ax.lines
    assert marks.get_xydata().tolist() == [[203, 101]]
    assert {marks.get_markerfacecolor(), marks.get_markeredgecolor()} == {"black", "white"}


def test_xarrays_options_are_passed_on():
    options = {"cmap": "magma", "vmin": 0.1, "vmax": 0.8, "cbar_kwargs": {"label": "H"}}
    ax, bar = fbm.plots.maps(RESULT, "hurst", **options).axes
    mesh = ax.collections[0]
    assert (mesh.cmap.name, mesh.get_clim(), bar.get_ylabel()) == ("magma", (0.1, 0.8), "H")


@pytest.mark.parametrize("options", [{}, {"transform": PlateCarree()}])
def test_on_a_projection_the_marks_lie_at_their_longitudes_and_latitudes(options):
    ax = fbm.plots.maps(RESULT, "trend", subplot_kws={"projection": Robinson()}, **options).axes[0]
    (marks,) = ax.lines
    drawn = (marks.get_transform() - ax.transData).transform(marks.get_xydata())
    assert_allclose(
        drawn, [Robinson().transform_point(5, lat, PlateCarree()) for lat in (40, 50, 60)], rtol=1e-6
    )


def test_marks_follow_coordinates_of_two_dimensions():
    sheared = RESULT.assign_coords(east=RESULT.lon + RESULT.lat, north=RESULT.lat + 0 * RESULT.lon)
    ax = fbm.plots.field_map(sheared, "trend", x="east", y="north")
    assert sorted(ax.lines[0].get_xydata().tolist()) == [[45, 40], [55, 50], [65, 60]]


def test_masked_cells_get_no_marks_and_marks_can_be_left_out():
    hurst, trend = fbm.plots.maps(RESULT.where(RESULT.lat < 45), ["hurst", "trend"]).axes[:2]
    assert trend.lines[0].get_xydata().tolist() == [[5, 40]]
    assert all(lat == 40 for lat in hurst.lines[0].get_ydata())
    assert not fbm.plots.maps(RESULT, marks=False).axes[2].lines


def test_a_region_across_the_date_line_stays_in_one_piece():
    ax = fbm.plots.field_map(RESULT.assign_coords(lon=[170, 180, -170, -160]))
    assert ax.get_xlim() == (165, 205)


def test_a_narrow_figure_stacks_its_maps():
    top, bottom = fbm.plots.maps(RESULT, ["hurst", "trend"], figsize=(3.4, 4.5)).axes[:2]
    assert top.get_position().y0 > bottom.get_position().y1


def test_a_maps_options_are_refused_for_points():
    with pytest.raises(fbm.InputError, match="cmap is an option of a map"):
        fbm.plots.maps(RESULT.isel(lat=1), cmap="magma")
