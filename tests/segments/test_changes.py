import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from fbm_jax.segments.changes import chances_of, date_limits, taken_changes, without_rivals


def test_sharp_and_blurred_changes_are_each_taken_once():
    probability = norm.pdf(np.arange(5000), 3000, 100) + norm.pdf(np.arange(5000), 500, 4)
    probability[[100, 103, 1000]] += [1, 0.9, 0.3]
    places = taken_changes(probability)
    np.testing.assert_allclose(places, [100, 103, 500, 3000], atol=3)
    np.testing.assert_allclose(chances_of(probability, places), [1, 0.9, 1, 1], atol=0.02)


def test_a_change_with_two_likely_dates_is_one_change():
    probability = np.zeros(300)
    probability[[50, 90, 200, 205]] = 0.45, 0.55, 1, 0.5
    assert without_rivals(probability, taken_changes(probability)).tolist() == [90, 200, 205]


def test_a_dates_interval_is_that_of_its_law():
    probability = norm.pdf(np.arange(5000), 3000, 100)
    probability[100] = 1
    np.testing.assert_allclose(
        date_limits(probability, np.array([100, 3000]), 0.95), [[100, 100], [2804, 3196]], atol=6
    )


@given(st.lists(st.floats(0, 1) | st.just(0.0), max_size=60))
def test_any_probabilities_give_ordered_changes_within_their_intervals(values):
    probability = np.r_[0.0, values]
    places = taken_changes(probability)
    lower, upper = date_limits(probability, places, 0.9).T
    assert (np.diff(places, prepend=0) > 0).all()
    assert ((lower >= 1) & (lower <= places) & (places <= upper) & (upper < len(probability))).all()
    assert len(places) <= probability.sum() / 0.39
