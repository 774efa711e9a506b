"""The pure JAX functions. Start at `estimators.py`."""
