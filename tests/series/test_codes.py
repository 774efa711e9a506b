"""`missing`, and the warning about a code that it does not name."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fbm_jax as fbm

X = fbm.simulate(500, 0.8, kind="increments", seed=0)
ROWS = np.isin(np.arange(500), [7, 123])


@pytest.mark.parametrize(
    ("code", "dtype", "text"),
    [
        (-999, float, "-999"),
        (-99.99, np.float32, "-99.99"),
        (9.96921e36, np.float32, r"9.96921e\+36"),
        (-32768, np.int16, "-32768"),
    ],
)
def test_a_code_is_found_and_naming_it_makes_it_a_gap(code, dtype, text):
    clean = (X * (100 if dtype is np.int16 else 1)).astype(dtype)
    y = np.where(ROWS, code, clean).astype(dtype)
    with pytest.warns(fbm.FitWarning, match=f"at index 7 and at index 123.*missing={text}\\.") as caught:
        summary = fbm.fit(y, kind="increments").summary()
    assert len(caught) == 1
    assert "consistent with" not in summary
    named = fbm.fit(y, kind="increments", missing=code)
    holed = fbm.fit(np.where(ROWS, np.nan, clean.astype(float)), kind="increments")
    assert_allclose([named.hurst, named.loglik, named.gaps], [holed.hurst, holed.loglik, 2])
    assert y[7] == dtype(code)  # the caller's array is as it was


def test_the_advice_keeps_the_codes_that_are_named_already():
    y = np.r_[X, -999, 0.5, 9999, 0.1]
    with pytest.warns(fbm.FitWarning, match=r"missing=\[-999,9999\]"):
        fbm.fit(y, kind="increments", missing=-999)
    assert fbm.fit(y, kind="increments", missing=[-999, 9999]).gaps == 2


@pytest.mark.parametrize("y", [np.minimum(np.round(950 + 20 * X), 999), X * 1e20, X * 1e36])
def test_a_value_that_belongs_to_its_series_is_no_code(y):
    assert fbm.fit(y, kind="increments").notes == []


@pytest.mark.parametrize("container", [np.asarray, list, jnp.asarray, lambda y: pd.DataFrame(y.T)])
def test_in_a_batch(container):
    y = np.array([X, np.where(ROWS, -999, X), np.where(ROWS, -999, -X)])
    with pytest.warns(fbm.FitWarning, match="So is 1 more series"):
        fbm.fit(container(y), kind="increments")
    assert_allclose(
        fbm.fit(container(y), kind="increments", missing=-999).hurst,
        fbm.fit(np.where(y == -999, np.nan, y), kind="increments").hurst,
        atol=1e-6,
    )


def test_every_entry_point_takes_it():
    def answers(path, **options):
        tracks = pd.DataFrame({"track": 0, "frame": np.arange(500), "x": path, "y": path[::-1]})
        return [
            fbm.fit(path, kind="prices", **options).hurst,
            *fbm.rolling(path, 250, step=125, **options).hurst,
            fbm.posterior(path, **options).mean("hurst"),
            *fbm.compare(path, **options)["probability"],
            *fbm.fit_tracks(tracks, **options).hurst,
        ]

    path = 500 + X.cumsum()
    assert_allclose(answers(np.where(ROWS, -9, path), missing=-9), answers(np.where(ROWS, np.nan, path)))


@pytest.mark.parametrize("missing", ["-999", True, [1, None]])
def test_only_numbers_are_codes(missing):
    with pytest.raises(fbm.InputError, match="missing must be a number"):
        fbm.fit(X, missing=missing)
