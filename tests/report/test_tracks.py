"""What the summary and the plot of tracks show."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from particles import tracks

import fbm_jax as fbm
from fbm_jax.series.options import ModelOptions, ProcessOptions

# Short tracks bias maximum likelihood, which may put an estimate outside its interval.
pytestmark = pytest.mark.filterwarnings("ignore:.*(biases|the bias of) maximum likelihood")
LACKING = set(ModelOptions.__annotations__) - set(ProcessOptions.__annotations__) - {"errors"}


def test_it_opens_with_the_population_and_shows_fitted_tracks_first():
    with pytest.warns(fbm.FitWarning, match="40 of 300 tracks could not be fitted"):
        result = fbm.fit_tracks(tracks(300, np.repeat([2, 8], [40, 260])))
    lines = result.summary().splitlines()
    assert lines[0].endswith(": 300 tracks")
    assert lines[4].split()[:3] == ["mean", "alpha", str(result.population().alpha.round(3))]
    assert lines[7].split()[:3] == ["tracks", "typical", "K"]
    assert lines[11].split()[:2] == ["40", "7"]
    assert "too_short" not in result._repr_html_().partition("</table>")[0]


@pytest.mark.parametrize(("hurst", "name"), [(None, "alpha"), (0.5, "diffusion")])
def test_its_rows_have_the_intervals_of_the_frame(hurst, name):
    result = fbm.fit_tracks(tracks(3, 30), hurst=hurst)
    lines = [line.split() for line in result.summary().splitlines()]
    first = next(i for i, line in enumerate(lines) if line[:1] == ["track"])
    row = dict(zip(*lines[first : first + 2], strict=True))
    assert float(row[f"{name}_upper"]) == pytest.approx(result.to_frame()[f"{name}_upper"][0], rel=1e-4)


def test_a_pool_gives_alpha_and_the_diffusion():
    result = fbm.fit_tracks(tracks(50, 20), pooled=True)
    rows = {line.split()[0]: line.split()[1:] for line in result.summary().splitlines() if line}
    assert_allclose(np.double(rows["alpha"]), 2 * np.double(rows["hurst"]), rtol=1e-4)
    assert float(rows["diffusion"][0]) == pytest.approx(result.sigma**2 / 2, rel=1e-4)


@pytest.mark.filterwarnings(
    "ignore:The pooled tracks do not share one sigma", "ignore:The motion is stretched"
)
@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("fault", ["stuck", "smooth", "cycle", "outlier", "memory"])
def test_it_never_advises_what_tracks_cannot_do(fault, pooled):
    table = tracks(6, 300, ar=[0.6] * (fault == "memory"))
    xy, frame = table[["x", "y"]].to_numpy(), table[["frame"]].to_numpy()
    table[["x", "y"]] = {
        "stuck": np.random.default_rng(0).normal(size=xy.shape),
        "smooth": table.groupby("particle")[["x", "y"]].cumsum(),
        "cycle": xy + 5 * np.sin(2 * np.pi * frame / 12),
        "outlier": xy + 80 * (frame == 100),
        "memory": xy,
    }[fault]
    text = fbm.fit_tracks(table, pooled=pooled).summary()
    assert not LACKING & set(re.findall(r"(\w+)=", text))
    assert "covariate" not in text


@pytest.mark.parametrize(("pooled", "noise"), [(False, 0.0), (True, 0.4)])
def test_the_ensemble_msd_follows_theory(pooled, noise):
    table = tracks(1500, 14, 0.3, mu=0.3, noise=noise, missing=0.1, dt=0.5)
    msd = fbm.fit_tracks(table, dt=0.5, noise=noise, pooled=pooled).msd()
    lags = msd.index.to_numpy()
    theory = 2 * (lags**0.6 + (0.3 * lags) ** 2 + 2 * noise**2)
    assert_allclose(msd.observed, theory, rtol=0.03)
    assert_allclose(msd.model, theory, rtol=0.03)


def test_the_band_of_the_ensemble_msd_covers():
    hits = []
    for seed in range(60):
        msd = fbm.fit_tracks(tracks(25, 12, seed=seed), hurst=0.5, drift=False, pooled=True).msd(0.8)
        truth = 2 * msd.index
        hits.append((msd.lower < truth) & (truth < msd.upper))
    assert 0.7 < np.mean(hits) < 0.9
    assert fbm.fit_tracks(tracks(1, 50)).msd().lower.isna().all()


def test_the_model_msd_shows_a_misfit():
    table = tracks(300, 40, noise=1.0)
    msd = fbm.fit_tracks(table, drift=False).msd()
    assert msd.model.iloc[-1] < 0.8 * msd.observed.iloc[-1]


def test_the_plots():
    result = fbm.fit_tracks(tracks(60, 12, spread=0.1))
    law, paths, msd = result.plot().axes
    x, density = law.lines[0].get_data()
    assert np.trapezoid(x * density, x) == pytest.approx(result.population().alpha, abs=0.01)
    assert_allclose(paths.collections[0].get_segments()[3], result.positions(3)[:, 1:])
    assert_allclose(msd.lines[0].get_ydata(), result.msd().observed)
    groups = result.population(np.arange(60) % 2)
    assert [text.get_text().split()[:2] for text in groups.plot().axes[0].get_legend().texts[:2]] == [
        [str(i), f"{alpha:.3g}"] for i, alpha in enumerate(groups.alpha)
    ]
    assert len(result.plot(series=2).axes) == 6
    plt.close("all")


@pytest.mark.parametrize(("options", "name"), [({}, "alpha"), ({"hurst": 0.5}, "diffusion")])
def test_the_few_rows_that_a_summary_shows_have_the_limits_of_the_whole_table(options, name):
    result = fbm.fit_tracks(tracks(25, 30), drift=False, **options)
    shown = next(line.split() for line in result.summary().splitlines() if line.startswith("9 "))
    expected = result.to_frame().loc[9, [f"{name}_lower", f"{name}_upper"]]
    place = 3 if name == "alpha" else 4
    assert [float(cell) for cell in shown[place : place + 2]] == pytest.approx(list(expected), rel=1e-4)
