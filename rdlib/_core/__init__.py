"""What every method shares: the design, its cells, the fit, the variance and the result."""
