"""Answers from JAX's devices, of which the host checks some and does the rest. Start at `questions.py`."""
