"""Increments and H in, the numbers of generalised least squares out. See docs/method.md."""
