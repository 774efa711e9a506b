"""Labelled input of any library gives the fit of the plain array, and its labels come out again."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from notes import warns_of
from numpy.testing import assert_allclose
from numpyro import handlers
from particles import tracks

import fbm_jax as fbm

Y = fbm.simulate(59, 0.6, mu=0.5, size=3, seed=0) + np.array([[10.0], [20.0], [30.0]])
DATES = pd.date_range("2020-01-01", periods=60, name="date")
FRAME = pd.DataFrame(Y.T, DATES, ["a", "b", "c"])
HURST, ORIGIN = [0.3, 0.5, 0.8], [9.0, 19.0, 29.0]
PLAIN = fbm.fit(Y)
BATCHES = {
    "frame": FRAME,
    "dict": dict(zip("abc", Y, strict=True)),
    "list": [FRAME[name] for name in FRAME],
    "groups": FRAME.stack().groupby(level=1),
    "polars": pl.from_pandas(FRAME[::-1].reset_index()),
    "polars columns": pl.from_pandas(FRAME).get_columns(),
    "arrow": pa.table(dict(zip("abc", Y, strict=True))),
    "arrow with dates": pa.table({"day": DATES.date[::-1], **dict(zip("abc", Y[:, ::-1], strict=True))}),
}


def shuffled(values):
    return pd.Series([*values, 0.9], [*"abcd"]).iloc[[2, 3, 0, 1]]


@pytest.mark.parametrize("name", BATCHES)
def test_series_are_matched_by_label(name):
    y, expected = BATCHES[name], fbm.fit(Y, HURST, origin=ORIGIN)
    with warns_of("The newest row came first" if name in ("polars", "arrow with dates") else None):
        result = fbm.fit(y, shuffled(HURST), origin=shuffled(ORIGIN))
    assert list(result.to_frame().index) == [*"abc"]
    assert_allclose([result.mu, result.sigma], [expected.mu, expected.sigma])
    assert_allclose(result.forecast(2).to_frame()["mean"]["b"], expected.forecast(2).mean[1])
    if name not in ("dict", "groups"):
        estimate = fbm.mle(y, shuffled(HURST), origin=shuffled(ORIGIN))
        assert_allclose([estimate.mu, estimate.sigma2], [expected.mu, expected.sigma**2], rtol=1e-6)


@pytest.mark.parametrize("option", ["hurst", "origin"])
@pytest.mark.parametrize(
    ("labels", "message"), [([*"abx"], "none for c"), (range(3), "none for a"), ([*"aab"], "several")]
)
def test_other_labels_are_refused(option, labels, message):
    for y in (FRAME, BATCHES["dict"]):
        with pytest.raises(fbm.InputError, match=message):
            fbm.fit(y, **{option: pd.Series(HURST, labels)})


def test_tracks_and_simulations_match_labels_too():
    table, hurst = tracks(3, 20).drop(columns="hurst"), pd.Series(HURST)
    expected = fbm.fit_tracks(table, hurst=HURST, method="reml").sigma
    for source in (table, pl.from_pandas(table), pa.table(table)):
        assert_allclose(fbm.fit_tracks(source, hurst=hurst[::-1], method="reml").sigma, expected)
    drawn = fbm.simulate(9, hurst, mu=pd.Series(ORIGIN)[::-1], seed=0)
    assert_allclose(drawn, fbm.simulate(9, HURST, mu=ORIGIN, seed=0))


def test_rows_in_another_order_are_matched():
    rng = np.random.default_rng(0)
    given = {
        "times": np.cumsum(rng.uniform(1, 2, 60)),
        "exog": rng.normal(size=60),
        "errors": rng.uniform(0.1, 0.3, 60),
    }
    mixed = {name: pd.Series(values).sample(frac=1, random_state=0) for name, values in given.items()}
    expected = pytest.approx(fbm.fit(Y[0], 0.6, **given).loglik)
    with pytest.warns(fbm.FitWarning, match="matched by it"):
        assert fbm.fit(pd.Series(Y[0]), 0.6, **mixed).loglik == expected
    unlabelled = {name: pl.Series(values) for name, values in given.items()}
    assert fbm.fit(pd.Series(Y[0], rng.permutation(60)), 0.6, **unlabelled).loglik == expected


INDEXES = {
    "dates": DATES,
    "ticker and date": pd.MultiIndex.from_product([["A"], DATES]),
    "date and ticker": pd.MultiIndex.from_product([DATES, ["A"]]),
    "date and hour": pd.MultiIndex.from_product([DATES[:5], range(12)]),
    "week and date": pd.MultiIndex.from_arrays([np.arange(60) // 7, DATES]),
    "year and month": pd.MultiIndex.from_product([range(2000, 2005), range(1, 13)], names=["Year", "Month"]),
}


@pytest.mark.parametrize("name", INDEXES)
@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_row_may_come_first(name, order):
    y = pd.Series(Y[0], INDEXES[name]).iloc[::order]
    with warns_of("The newest row came first" if order == -1 else None):
        result = fbm.fit(y)
    found = [result.mu, fbm.joint_mle(y).mu, fbm.joint_mle(y.to_frame()).mu[0], fbm.joint_mle([y]).mu[0]]
    assert_allclose(found, PLAIN.mu[0], rtol=1e-4)
    site = handlers.trace(handlers.seed(fbm.bayes.generative_model, 0)).get_trace(y)["y"]
    assert_allclose(site["value"], Y[0, 1:] - Y[0, 0], rtol=1e-5)


def test_the_generative_model_names_a_ragged_list():
    with pytest.raises(fbm.InputError, match="different lengths"):
        fbm.bayes.generative_model([[1.0, 2.0], [3.0]])


def test_an_index_of_several_series_is_refused():
    numbered = FRAME.set_axis(pd.Index([1, 2, 3], name="station"), axis=1)
    for y in (FRAME.stack(), FRAME.unstack(), numbered.stack()):
        with pytest.raises(fbm.InputError, match="several series"):
            fbm.fit(y)


def test_masks_inside_lists_are_gaps():
    holed = np.where(np.arange(60) % 13 == 5, np.nan, Y)
    masked, expected = np.ma.array(np.nan_to_num(holed, nan=1e3), mask=np.isnan(holed)), fbm.fit(holed).hurst
    for y in (list(masked), [masked], [list(masked)], [list(row) for row in masked]):
        assert_allclose(fbm.fit(y).hurst.ravel(), expected)
    assert np.isnan(fbm.mle(list(masked), 0.5).mu).all()
    assert_allclose(fbm.joint_mle(fbm.compress([masked], gaps=True)).hurst[0], expected, atol=1e-3)
    with pytest.raises(fbm.InputError, match="nan at index 5"):
        fbm.fit(Y[0], exog=list(masked[:2].T))
    with pytest.raises(fbm.InputError, match="origin has masked"):
        fbm.fit(Y, origin=np.ma.masked_less(ORIGIN, 10))


@pytest.mark.parametrize("labels", [[7203, 6758, 9984], DATES[:3], [0.5, 1.5, 2.5]])
def test_labels_keep_their_types(labels):
    y = FRAME.set_axis(labels, axis=1)
    law = pickle.loads(pickle.dumps(fbm.fit(y).forecast(2)))
    assert list(law.to_frame().index.unique("series")) == list(labels)
    assert len(law) == 4
    hurst = fbm.posterior(y).to_arviz().posterior["hurst"]
    assert list(hurst.indexes["series"]) == list(labels)


def test_forecasts_of_plain_arrays_are_numbered_and_those_of_tracks_named():
    assert list(fbm.fit([Y, Y], method="reml").forecast(1).to_frame().index.unique("series")) == list(
        range(6)
    )
    table = tracks(2, 20).eval("particle = particle + 7")
    assert fbm.fit_tracks(table, method="reml").forecast(1).to_frame().index[1] == ((7, "y"), 1)
