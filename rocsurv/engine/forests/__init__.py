"""Filling the leaves of many trees, and summing over them."""
