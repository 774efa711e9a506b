"""The maximum of the likelihood, intervals, tests, posteriors and predictions."""
