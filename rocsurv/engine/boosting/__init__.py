"""Gradient boosting of a log hazard, by small trees on histograms. Time is one of their covariates."""
