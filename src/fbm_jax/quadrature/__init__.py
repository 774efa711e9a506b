"""Priors and posteriors, by numerical integration."""
