"""Where H or σ changes along a series."""
