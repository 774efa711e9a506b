"""A released path, kept so that programs that import from it still run."""

from fbm_jax.functional.paths import sample_paths

__all__ = ["sample_paths"]
