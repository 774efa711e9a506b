"""`python -m fbm_jax`."""

from fbm_jax.cli.app import main

main()
