"""The entry points, given a process that has more shape parameters than H."""

import pytest
from processes import CASES

import fbm_jax as fbm
from fbm_jax.kernels.model import PROCESSES


@pytest.mark.parametrize(("name", "others"), [("rough_floor", "level"), ("two_powers", "level, rough")])
def test_simulate_names_the_parameters_that_it_cannot_be_given(monkeypatch, name, others):
    monkeypatch.setitem(PROCESSES, name, CASES[name].process)
    with pytest.raises(fbm.InputError, match=f'process="{name}" also has {others}\\.'):
        fbm.simulate(20, 0.7, process=name)
