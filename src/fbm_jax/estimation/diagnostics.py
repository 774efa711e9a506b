"""A released path, kept so that programs that import from it still run."""

from fbm_jax.inference.diagnostics import Diagnostics, TestResult

__all__ = ["Diagnostics", "TestResult"]
