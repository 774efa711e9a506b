"""A fit on JAX's devices."""
