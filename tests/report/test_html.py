"""What a notebook shows of each result."""

import re

import pandas as pd
import pytest

import fbm_jax as fbm

Y = fbm.simulate(80, 0.7, size=30, seed=0)
NAMED = pd.Series(Y[0], name="<b>")
TRACKS = pd.DataFrame({"track": [4] * 81 + [9] * 81, "frame": [*range(81)] * 2, "x": Y[:2].ravel()})


def rows(result):
    return [
        re.findall("<t[hd][^>]*>(.*?)</", row)
        for row in re.findall("<tr.*?</tr>", result._repr_html_(), re.S)
    ]


def test_a_fit_and_a_posterior_show_their_parameters_and_escape_names():
    fit, post = fbm.fit(NAMED), fbm.posterior(NAMED)
    assert ["hurst", f"{fit.hurst:.5g}"] in rows(fit)
    assert ["hurst", f"{post.mean('hurst'):.5g}", f"{post.sd('hurst'):.5g}"] in rows(post)
    assert "&lt;b&gt;" in fit._repr_html_()


@pytest.mark.filterwarnings("ignore:.*biases maximum likelihood")
@pytest.mark.parametrize("make", [fbm.fit, fbm.posterior])
def test_a_batch_shows_its_two_ends_and_computes_nothing(monkeypatch, make):
    result = make(Y)
    monkeypatch.delattr("fbm_jax.runtime.study.Study.map")
    assert [row[0] for row in rows(result)][10:13] == ["y[9]", "...", "y[20]"]


def test_tracks_forecasts_and_checks():
    tracks, fit = fbm.fit_tracks(TRACKS), fbm.fit(Y[0])
    header, _, second = rows(tracks)
    assert (second[0], second[header.index("alpha")]) == ("9", f"{tracks.alpha[1]:.5g}")
    assert float(rows(fit.forecast(3))[-1][1]) == pytest.approx(fit.forecast(3).mean[2], abs=1e-5)
    assert rows(fit.diagnostics())[-1][0] == "variance"
    assert isinstance(tracks, fbm.TrackResult)
    assert isinstance(fit.forecast(1), fbm.Forecast)
    assert isinstance(fit.diagnostics(), fbm.Diagnostics)
