"""Fractional Brownian motion for NumPyro."""

from fbm_jax.bayes.distributions import FractionalBrownianMotion, FractionalGaussianNoise
from fbm_jax.bayes.numpyro_model import model

__all__ = ["FractionalBrownianMotion", "FractionalGaussianNoise", "model"]
