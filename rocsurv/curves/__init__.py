"""A hazard model and covariate paths become survival, hazard and what follows from them."""
