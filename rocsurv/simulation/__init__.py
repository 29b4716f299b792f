"""Simulated cohorts with their true curves."""
