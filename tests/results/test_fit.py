import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fbm_jax as fbm

Y = fbm.simulate(200, 0.7, mu=0.3, seed=0)


def test_the_wrong_kind_is_named():
    walk = np.random.default_rng(0).normal(size=100).cumsum()
    with pytest.warns(fbm.FitWarning, match='kind="path"'):
        assert 'kind="path"' in fbm.fit(walk, kind="increments").summary()
    with pytest.warns(fbm.FitWarning, match='kind="increments"'):
        fbm.fit(np.diff(walk))


def test_a_result_outlives_its_input_and_pickles():
    y = Y.copy()
    result = fbm.fit(y)
    y[:] = 0
    assert_array_equal(pickle.loads(pickle.dumps(result)).forecast(3), fbm.fit(Y).forecast(3))


def test_notes_are_a_list_that_a_program_may_add_to():
    result = fbm.fit(fbm.simulate(200, 0.6, seed=0))
    result.notes.append("checked")
    assert result.notes == ["checked"]
    result.notes = []
    assert result.notes == []
