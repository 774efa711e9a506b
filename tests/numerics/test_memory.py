"""A result that is too large for memory gets an error that says what to do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions as dist

import fbm_jax as fbm
from fbm_jax.inference.posterior import draws
from fbm_jax.numerics import memory

Y = fbm.simulate(200, 0.6, size=2, seed=0)


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: fbm.simulate(1000, 0.6, size=10**6), "fewer or shorter series"),
        (lambda: fbm.simulate(1, 0.6, size=10**7), "fewer or shorter series"),
        (lambda: fbm.simulate(10, 0.6, ar=[0.99998]), "fewer or shorter series"),
        (lambda: fbm.posterior(Y).to_arviz(10**9), "fewer draws"),
        (lambda: fbm.sample_posterior(Y[0], draws=10**9), "fewer draws"),
        (lambda: fbm.fit(np.tile(Y, (500, 1)), 0.6).forecast(5000), "fewer steps"),
    ],
)
def test_it_is_refused_beforehand(monkeypatch, call, remedy):
    monkeypatch.setattr(memory, "usable_bytes", lambda: 10**8)
    monkeypatch.setattr(memory, "_SURELY_FITS", 0)
    with pytest.raises(fbm.InputError, match=f"GB of memory, and 0.1 are free.*{remedy}"):
        call()


def test_a_failed_allocation_gets_the_remedy_and_is_still_a_memory_error(monkeypatch):
    monkeypatch.setattr(memory, "usable_bytes", lambda: np.inf)  # as on a system that reports nothing
    with pytest.raises(fbm.InputError, match=r"not enough memory.*fewer draws") as raised:
        fbm.posterior(Y).to_arviz(10**16)
    assert isinstance(raised.value, MemoryError)


@pytest.mark.parametrize("options", [{"seasonal": 4}, {"prior": {"mu": dist.Normal()}}, {"drift": False}])
def test_draws_do_not_depend_on_how_many_are_made_at_once(monkeypatch, options):
    post = fbm.posterior(Y, **options)
    whole = post.to_arviz(25).posterior
    monkeypatch.setattr(draws, "_DRAWS_AT_ONCE", 60)
    in_pieces = post.to_arviz(25).posterior
    for name in whole.data_vars:
        assert_allclose(in_pieces[name], whole[name], rtol=1e-7)
