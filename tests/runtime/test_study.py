import numpy as np
import pytest

import fbm_jax as fbm
from fbm_jax.inference import search
from fbm_jax.runtime import study

Y = fbm.simulate(199, 0.6, size=2, seed=0)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(study, "_CHUNK_VALUES", 2000)
    monkeypatch.setattr(study, "_KEPT_VALUES", 0)


def test_a_mapped_batch_is_read_again_and_a_change_is_noticed(tmp_path, small_chunks):
    np.save(tmp_path / "y.npy", fbm.simulate(150_000, 0.6, size=15, seed=0))
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r+")
    fitted = fbm.fit(mapped)
    assert fitted.conf_int("hurst")[0][9] == pytest.approx(fbm.fit(mapped[9]).conf_int("hurst")[0])
    mapped[3, 7] += 1
    with pytest.raises(fbm.InputError, match="changed"):
        fitted.conf_int("mu")


def test_an_interrupt_stops_the_remaining_chunks(monkeypatch, small_chunks):
    calls = []

    def interrupted(*_):
        calls.append(1)
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "estimate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fbm.fit(np.tile(Y, (500, 1)))
    assert len(calls) < 12
