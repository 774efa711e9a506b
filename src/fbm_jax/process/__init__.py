"""What fBm and its measurement are: the covariance model, and how to draw from it."""
