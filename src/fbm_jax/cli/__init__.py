"""The `fbm-jax` command: arguments in, the library called, text out."""
