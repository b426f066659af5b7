"""Direct estimates from survey records, and variance smoothing."""
