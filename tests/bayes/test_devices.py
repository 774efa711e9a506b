from types import SimpleNamespace

import jax
import pytest
from numpyro import distributions as dist

import fbm_jax as fbm
from fbm_jax.bayes import nuts

Y = fbm.simulate(60, 0.6, seed=0)
GPUS = [SimpleNamespace(platform="gpu", id=i) for i in range(3)]


@pytest.mark.parametrize(
    ("asked", "expected"), [(None, None), ([], None), (GPUS, GPUS[:2]), (GPUS[2], GPUS[2:])]
)
def test_the_chains_run_on_the_cpu_unless_a_gpu_is_asked_for(monkeypatch, asked, expected):
    def stop(*_, devices, **__):
        raise StopIteration(list(devices))

    cpu = jax.local_devices(backend="cpu")[:1]
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpu if backend == "cpu" else GPUS)
    monkeypatch.setattr(nuts, "run", stop)
    with pytest.raises(StopIteration) as stopped:
        fbm.sample_posterior(Y, devices=asked)
    assert stopped.value.value == (expected or cpu)


@pytest.mark.slow
@pytest.mark.device
@pytest.mark.filterwarnings("ignore:.*R-hat")
def test_nuts_on_the_default_device_agrees_with_quadrature():
    prior = {"hurst": dist.Beta(8.0, 8.0)}
    draws = fbm.sample_posterior(Y, prior=prior, draws=500, warmup=200, devices=jax.devices()[:1])
    exact = fbm.posterior(Y, prior=prior)
    assert float(draws.posterior["hurst"].mean()) == pytest.approx(
        exact.mean("hurst"), abs=0.15 * exact.sd("hurst")
    )
