"""What fractional Brownian motion is: its covariance, its spectrum, and how to draw it."""
