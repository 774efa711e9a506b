"""Intervals, tests, forecasts and model checks."""
