"""A released path, kept so that programs that import from it still run."""

from fbm_jax.inference.forecast import Forecast

__all__ = ["Forecast"]
