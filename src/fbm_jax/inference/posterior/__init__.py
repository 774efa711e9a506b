"""Priors, and the posterior by integration. The confidence intervals mix over it too."""
