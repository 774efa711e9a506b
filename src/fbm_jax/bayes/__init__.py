"""Fractional Brownian motion for NumPyro."""

import sys

from fbm_jax.bayes.distributions import FractionalBrownianMotion, FractionalGaussianNoise
from fbm_jax.bayes.generative import generative_model
from fbm_jax.bayes.numpyro_model import model
from fbm_jax.bayes.reparam import NonCentered

__all__ = ["FractionalBrownianMotion", "FractionalGaussianNoise", "NonCentered", "generative_model", "model"]

# ArviZ 1 registers NumPyro as a lazy module. On Python 3.13, whoever then imports a subpackage first
# runs it twice, and the second copy lacks its submodules, without which `numpyro.factor` fails.
for _name, _module in list(sys.modules.items()):
    _parent, _, _child = _name.rpartition(".")
    if _parent.startswith("numpyro.") and _parent in sys.modules:
        vars(sys.modules[_parent]).setdefault(_child, _module)
