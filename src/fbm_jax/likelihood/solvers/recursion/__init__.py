"""The Cholesky factor of T for any layout, in time linear in its length. docs/method.md derives it."""
