"""The pure JAX functions. Start at `closed_forms.py`."""
