"""A released path, kept so that programs that import from it still run."""

from fbm_jax.functional.compression import Compressed, compress

__all__ = ["Compressed", "compress"]
