"""`fit` on JAX's devices."""
