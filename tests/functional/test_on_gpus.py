"""What a GPU does differently, checked without one: by the CUDA lowering, and by watching the FFTs."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro import handlers, sample
from numpyro.infer.util import log_density, potential_energy

import fbm_jax as fbm
from fbm_jax.bayes import FractionalBrownianMotion, FractionalGaussianNoise, NonCentered

KEY, N = jax.random.key(0), 200


def numpyro_model(y, hurst):
    z = {"hurst_z": hurst, "sigma_z": hurst, "mu_z": hurst[None]}
    return potential_energy(fbm.bayes.model, (y,), {}, z)


def generative_model(y, hurst):
    return log_density(fbm.bayes.generative_model, (y,), {}, {"hurst": hurst, "sigma": 1.0, "mu": 0.1})[0]


def non_centred(y, hurst):
    def model():
        sample("path", FractionalBrownianMotion(hurst=hurst, n=len(y)))

    seeded = handlers.seed(handlers.reparam(model, {"path": NonCentered()}), KEY)
    return (handlers.trace(seeded).get_trace()["path"]["value"] * y).sum()


# Each takes one series and one H, and returns a number.
FUNCTIONS = {
    "compress": lambda y, h: fbm.compress(y).table.sum(),
    "joint_mle": lambda y, h: fbm.joint_mle(y).hurst,
    "log_likelihood": lambda y, h: fbm.log_likelihood(y, 0.0, 1.0, h),
    "mle": lambda y, h: fbm.mle(y, h).sigma2,
    "profile_log_likelihood": lambda y, h: fbm.profile_log_likelihood(y, h),
    "sample_paths": lambda y, h: (fbm.sample_paths(KEY, len(y) - 1, h) * y).sum(),
    "standard_errors": lambda y, h: fbm.standard_errors(y, fbm.mle(y, h)).hurst,
    "FractionalBrownianMotion": lambda y, h: FractionalBrownianMotion(hurst=h, n=len(y)).log_prob(y),
    "FractionalGaussianNoise": lambda y, h: (
        FractionalGaussianNoise(hurst=h, n=len(y)).sample(KEY) * y
    ).sum(),
    "model": numpyro_model,
    "generative_model": generative_model,
    "NonCentered": non_centred,
}


def measured(y):
    """Every option that has kernels of its own."""
    return {"exposure": 0.5, "exog": jnp.stack([jnp.roll(y, 5), jnp.roll(y, 9) ** 2], axis=1)}


MEASURED = {
    "joint_mle": lambda y, h: fbm.joint_mle(y, noise=True, **measured(y)).noise,
    "log_likelihood": lambda y, h: fbm.log_likelihood(y, 0.0, 1.0, h, noise=h, beta=y[:2], **measured(y)),
    "standard_errors": lambda y, h: fbm.standard_errors(y, fbm.mle(y, h, noise=h), noise=h).sigma2,
    "sample_paths": lambda y, h: (fbm.sample_paths(KEY, N - 1, h, noise=h, process="arfima") * y).sum(),
    "pointwise_log_prob": lambda y, h: FractionalGaussianNoise(hurst=h, n=N, noise=h).pointwise_log_prob(y)[
        3
    ],
}


def with_gradient(function):
    return jax.value_and_grad(function, argnums=(0, 1))


def mapped(function):
    return lambda y, hurst: jax.lax.map(lambda pair: function(*pair), (y, hurst), batch_size=2)


TRANSFORMS = {
    "vmap": jax.vmap,
    "map": pytest.param(mapped, marks=pytest.mark.slow),
    "vmap of grad": pytest.param(lambda f: jax.vmap(with_gradient(f)), marks=pytest.mark.slow),
    "grad of vmap": pytest.param(
        lambda f: with_gradient(lambda y, h: jax.vmap(f)(y, h).sum()), marks=pytest.mark.slow
    ),
}


def test_every_public_jax_function_is_listed():
    traced = {name for name, home in fbm._HOMES.items() if home.startswith("functional.")}
    assert {*FUNCTIONS, "conf_int"} == traced | set(fbm.bayes.__all__)


def products_for_cuda(function):
    """Return the matrix products of a function's lowering, after checking that it has no callback."""
    shapes = jax.ShapeDtypeStruct((5, N), np.float32), jax.ShapeDtypeStruct((5,), np.float32)
    with jax.enable_x64(False):
        module = jax.export.export(jax.jit(function), platforms=["cuda"])(*shapes).mlir_module()
    assert "callback" not in "".join(re.findall(r"custom_call @\w+", module))
    return re.findall(r"stablehlo\.(?:dot_general|convolution).*", module)


def in_tf32(products):
    return [product for product in products if "[HIGHEST, HIGHEST]" not in product]


@pytest.mark.parametrize("transform", TRANSFORMS.values(), ids=TRANSFORMS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_cuda_lowering_has_no_tf32_product_and_no_callback(name, transform):
    products = products_for_cuda(transform(FUNCTIONS[name]))
    assert in_tf32(products) == []
    assert products or name in ("sample_paths", "FractionalGaussianNoise", "NonCentered")


@pytest.mark.simulation
@pytest.mark.parametrize("name", MEASURED)
def test_nor_has_that_with_noise_blur_and_covariates_or_its_gradient(name):
    assert in_tf32(products_for_cuda(jax.vmap(with_gradient(MEASURED[name])))) == []


@pytest.mark.simulation
def test_nor_has_that_of_the_intervals():
    products = products_for_cuda(jax.vmap(lambda y, _: fbm.conf_int(y, noise=True, **measured(y))))
    assert products
    assert in_tf32(products) == []


def test_float32_is_kept_when_float64_is_enabled():
    y, hurst = jax.ShapeDtypeStruct((N,), np.float32), jax.ShapeDtypeStruct((), np.float32)
    for name in set(FUNCTIONS) - set(fbm.bayes.__all__):
        assert jax.eval_shape(FUNCTIONS[name], y, hurst).dtype == np.float32


@pytest.fixture
def ffts(monkeypatch):
    """The type, length and input of every FFT that JAX runs."""
    seen, run = [], jax.lax.fft_p.impl

    def watched(x, *, fft_type, fft_lengths):
        seen.append((fft_type, fft_lengths[-1], np.asarray(x)))
        return run(x, fft_type=fft_type, fft_lengths=fft_lengths)

    monkeypatch.setattr(jax.lax.fft_p, "impl", watched)
    with jax.disable_jit():
        yield seen


@pytest.mark.slow
@pytest.mark.parametrize("n", [8, 9])
@pytest.mark.parametrize("name", ["sample_paths", "FractionalGaussianNoise", "compress"])
def test_every_inverse_fft_gets_a_spectrum_with_real_ends(ffts, name, n):
    """cuFFT needs that. The gradient of a forward FFT is an inverse one, so it counts too."""
    with_gradient(FUNCTIONS[name])(jnp.sin(jnp.arange(n + 1.0) ** 2), jnp.array(0.9))
    inverses = [(length, x) for kind, length, x in ffts if kind == jax.lax.FftType.IRFFT]
    assert inverses
    for length, x in inverses:
        assert x.any()
        assert not x[..., [0] if length % 2 else [0, -1]].imag.any()


@pytest.mark.slow
def test_no_nan_enters_a_batched_fft(ffts):
    y = np.sin(np.arange(30.0).reshape(3, 10) ** 2)
    y[0, 4], y[1, 2] = np.nan, np.inf
    fbm.compress(jnp.asarray(y))
    fbm.sample_paths(KEY, 8, jnp.array([np.nan, 7.0, 0.6]))
    assert len(ffts) == 3
    assert all(np.isfinite(x).all() for _, _, x in ffts)


@pytest.mark.device
@pytest.mark.parametrize("n", [255, 4096])
def test_draws_equal_numpys_from_the_same_random_numbers(n):
    half, hurst = {255: 256, 4096: 4096}[n], 0.9
    lag = np.arange(half + 1.0)
    row = (abs(lag - 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + (lag + 1) ** (2 * hurst)) / 2
    eigenvalues = np.fft.fft(np.r_[row, row[-2:0:-1]]).real
    real, imag = np.asarray(jax.random.normal(KEY, (2, 3, half + 1)))
    inner = (real + 1j * imag)[:, 1:-1] / np.sqrt(2)
    whole = np.c_[real[:, 0], inner, real[:, -1], inner[:, ::-1].conj()]
    expected = np.fft.ifft(np.sqrt(eigenvalues) * whole, norm="ortho").real[:, :n]
    assert_allclose(fbm.sample_paths(KEY, n, hurst, size=3, kind="increments"), expected, atol=1e-6)


def constants_of(jaxpr):
    yield from getattr(jaxpr, "consts", ())
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield from (variable.val for variable in equation.invars if hasattr(variable, "val"))
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                yield from constants_of(inner)


@pytest.mark.simulation
@pytest.mark.parametrize("known", [{}, {"hurst": 0.7}])
def test_no_64_bit_array_is_shared_between_traces(known):
    """A device works in float64 while the user's JAX is in float32, and JAX converts an array only once."""

    def wide_constants():
        jax.clear_caches()
        jaxpr = jax.make_jaxpr(lambda y: fbm.conf_int(y, noise=True, **measured(y), **known))(np.ones(N, "f"))
        return {id(one): one for one in constants_of(jaxpr) if np.ndim(one) and one.dtype.itemsize == 8}

    first, second = wide_constants(), wide_constants()
    assert first
    assert [first[shared] for shared in first.keys() & second.keys()] == []
