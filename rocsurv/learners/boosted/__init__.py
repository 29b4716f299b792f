"""Gradient-boosted trees, as a part of a blend."""
