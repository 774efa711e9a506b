import inspect

import pytest

import fbm_jax as fbm

Y = fbm.simulate(50, 0.6, seed=0)
DEFAULTS = {
    "dt": 1.0,
    "kind": "path",
    "process": "fbm",
    "origin": None,
    "drift": None,
    "reversion": False,
    "arma": None,
    "shifts": None,
    "times": None,
    "noise": False,
    "exog": None,
    "errors": None,
    "pool": None,
    "time_unit": None,
    "snap": "auto",
    "repeats": "error",
    "outliers": "keep",
    "missing": None,
    "noise_on": "path",
    "ar": 0,
    "seasonal": None,
    "trend": False,
    "exposure": 0.0,
    "dim": None,
    "axis": None,
}


@pytest.mark.parametrize(
    "name", ["fit", "rolling", "posterior", "sample_posterior", "compare", "fit_dataset"]
)
def test_every_entry_point_shows_every_option_and_refuses_others(name):
    function = getattr(fbm, name)
    parameters = inspect.signature(function).parameters
    assert {option: parameters[option].default for option in fbm.ModelOptions.__annotations__} == DEFAULTS
    assert all(f"    {option}: " in function.__doc__ for option in DEFAULTS)
    with pytest.raises(TypeError, match=f"{name}.. got an unexpected keyword argument 'knid'"):
        function(Y, knid="prices")


def test_tracks_take_only_the_options_that_apply():
    assert set(inspect.signature(fbm.fit_tracks).parameters) & set(DEFAULTS) == {
        "dt",
        "drift",
        "reversion",
        "missing",
        "outliers",
        "noise",
        "errors",
        "exposure",
    }
    with pytest.raises(TypeError, match="'kind'"):
        fbm.fit_tracks("spots.csv", kind="prices")
