"""A released path, kept so that programs that import from it still run."""

from fbm_jax.results.fit import FitResult

__all__ = ["FitResult"]
