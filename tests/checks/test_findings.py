"""Findings as records: their codes, their places, and remedies that a program can follow."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from particles import tracks
from scipy import signal

import fbm_jax as fbm

X = fbm.simulate(400, 0.7, size=4, kind="increments", seed=0)
WHITE = np.random.default_rng(0).normal(size=400)
STATIONARY = {"kind": "increments"}


def codes(findings):
    return [finding.code for finding in findings]


def wave(period):
    return np.sin(2 * np.pi * np.arange(400) / period)


def replaced(values, where, by):
    values = values.copy()
    values[where] = by
    return values


def test_a_clean_series_has_none():
    result = fbm.fit(X[0], **STATIONARY)
    assert result.findings == result.check() == []


@pytest.mark.parametrize(
    ("y", "options", "code", "remedy"),
    [
        (WHITE, {}, "wrong_kind", {"kind": "increments"}),
        (replaced(X[0], [5, 9], [-999, -99.9]), STATIONARY, "missing_code", {"missing": (-999, -99.9)}),
        (3 * wave(12) + WHITE, STATIONARY, "cycle", {"seasonal": 12}),
        (X.reshape(40, 40), STATIONARY, "bias", {"method": "reml"}),
        (X.cumsum(axis=1).T, {"hurst": 0.7, "drift": False}, "transposed", {"axis": 0}),
    ],
)
def test_the_first_remedy_is_an_option_that_removes_the_finding(y, options, code, remedy):
    with pytest.warns(fbm.FitWarning) as caught:
        result = fbm.fit(y, **options)
    (finding,) = result.findings
    assert isinstance(finding, fbm.Finding)
    assert finding.code == code
    assert {finding.remedies[0].option: finding.remedies[0].value} == remedy
    assert result.notes == [str(finding)] == [str(one.message) for one in caught]
    assert fbm.fit(y, **options | remedy).findings == []


def test_a_finding_of_the_data_names_its_series_and_rows():
    y = replaced(replaced(X, ([1, 1, 3], [7, 30, 2]), -999), 2, 1.0)
    with pytest.warns(fbm.FitWarning, match="could not be fitted.*is -999"):
        unfitted, coded = fbm.fit(y, **STATIONARY).findings
    assert (unfitted.code, unfitted.series) == ("unfitted", (2,))
    assert (coded.code, coded.series, coded.rows) == ("missing_code", (1, 3), (7, 30))


def test_the_place_of_a_track_is_that_of_its_coordinates():
    with pytest.warns(fbm.FitWarning, match="1 of 3 tracks could not be fitted"):
        result = fbm.fit_tracks(tracks(3, np.array([200, 2, 200])))
    assert (result.findings[0].code, result.findings[0].series) == ("unfitted", (2, 3))


@pytest.mark.parametrize(
    ("y", "code", "rows"),
    [
        (replaced(X[0], [40, 200], 30), "outlier", (40, 200)),
        (replaced(X[0], slice(100, 120), 1.25), "stuck", tuple(range(100, 120))),
        (signal.lfilter([1], [1, 0.7], WHITE), "correlation", ()),
        (WHITE * np.repeat([1, 2], 200), "variance", ()),
    ],
)
def test_the_residual_checks_wait_to_be_asked_and_the_summary_words_them(y, code, rows):
    result = fbm.fit(y, **STATIONARY)
    assert result.findings == []
    finding = result.check()[0]
    assert (finding.code, finding.series, finding.rows) == (code, (0,), rows)
    assert str(finding) in " ".join(result.summary().split())


def test_a_batch_counts_its_failures_and_then_takes_one():
    overall, example = fbm.fit(replaced(X, ([1, 2, 3], 50), 30), **STATIONARY).check()
    assert (overall.code, overall.series) == ("misfit", (1, 2, 3))
    assert (example.code, example.series, example.rows) == ("outlier", (1,), (50,))


@pytest.mark.parametrize(("hurst", "method"), [(None, "population"), (0.7, None)])
def test_a_population_is_advised_only_if_hurst_is_free(hurst, method):
    with pytest.warns(fbm.FitWarning, match="do not share one sigma"):
        (finding,) = fbm.fit(X * np.c_[[1, 2, 4, 8]], hurst, pool=0, **STATIONARY).findings
    assert (finding.code, finding.remedies[0].method) == ("pool_sigma", method)


def test_posteriors_and_populations_have_them_too():
    with pytest.warns(fbm.FitWarning, match="is -999"):
        assert codes(fbm.posterior(replaced(X[0], 5, -999), **STATIONARY).findings) == ["missing_code"]
    result = fbm.fit(fbm.simulate(200, 0.6, size=12, seed=0))
    with pytest.warns(fbm.FitWarning, match="no result for b"):
        assert codes(result.population(["a"] * 11 + ["b"]).findings) == ["small_group"]


def test_a_finding_cannot_change_and_travels_with_its_warning():
    with pytest.warns(fbm.FitWarning, match="kind=") as caught:
        (finding,) = fbm.fit(WHITE).findings
    with pytest.raises(dataclasses.FrozenInstanceError):
        finding.code = "other"
    assert set(pickle.loads(pickle.dumps(caught[0].message)).parts) == {finding}


def test_the_docs_list_every_code():
    source = "".join(path.read_text("utf-8") for path in Path(fbm.__file__).parent.rglob("*.py"))
    page = (Path(__file__).parents[2] / "docs" / "findings.md").read_text("utf-8")
    used = set(re.findall(r'Finding\(\s*"(\w+)"', source))
    assert len(used) > 20
    assert used <= set(re.findall(r"`(\w+)`", page))


def test_increments_on_a_straight_line_draw_no_warning_from_numpy():
    with pytest.warns(fbm.FitWarning) as caught:
        fbm.fit(np.arange(40.0) ** 2)
    assert [warning.category for warning in caught] == [fbm.FitWarning]
