"""What a model loses when a covariate is permuted among those at risk."""
