"""The solvers' numbers as functions of the shape parameters. See docs/method.md."""
