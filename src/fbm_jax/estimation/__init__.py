"""Statistics on the solvers' numbers: estimates, intervals, posteriors, forecasts and checks."""
