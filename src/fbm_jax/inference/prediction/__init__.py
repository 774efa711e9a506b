"""What was not observed, given what was: forecasts, simulated futures and smoothed values."""
